"""All that fixes a training run. A saved agent and a checkpoint both carry it."""

import tomllib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from importlib.resources import files
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from dose_env.engine import Task, Trials
from dose_env.envs import OBSERVATIONS
from dose_env.models import OnePLD
from dose_env.scenarios import Prior
from dose_env.support import Count, Integer, Number, Positive, Settings, as_seed, check_choice

Algorithm = Literal["ppo", "sac", "dqn"]
Reward = Literal["expected", "realized"]

# The most steps that a rollout or replay buffer may hold.
MAX_BUFFER = 10_000_000

_Share = Annotated[Number, Field(ge=0, le=1)]
_Whole = Annotated[Integer, Field(ge=0)]


class Training(Settings, ABC):
    """The settings that all algorithms share. `defaults.toml` explains them."""

    steps: Annotated[Count, Field(le=10**10)]
    n_envs: Annotated[Count, Field(le=65_536)]
    evaluations: Annotated[Count, Field(le=1000)]
    evaluation_trials: Annotated[Count, Field(ge=2, le=1_000_000)]
    reward_scale: Positive
    layers: Annotated[tuple[Annotated[Count, Field(le=1024)], ...], Field(max_length=8)]
    activation: Literal["tanh", "relu", "silu"]
    learning_rate: Positive
    gamma: _Share
    batch_size: Annotated[Count, Field(ge=2, le=1_000_000)]

    @property
    @abstractmethod
    def stride(self) -> int:
        """The steps that all lanes together take between updates."""


class PPO(Training):
    n_steps: Annotated[Count, Field(ge=2, le=4096)]
    n_epochs: Count
    gae_lambda: _Share
    clip_range: Positive
    ent_coef: Number
    vf_coef: Positive
    max_grad_norm: Positive
    log_std_init: Number

    @property
    def stride(self) -> int:
        return self.n_envs * self.n_steps

    @model_validator(mode="after")
    def _check_rollout(self) -> Self:
        if self.stride > MAX_BUFFER:
            raise ValueError(f"n_envs × n_steps may be at most {MAX_BUFFER:,}")
        if self.stride % self.batch_size:
            raise ValueError(
                f"batch_size ({self.batch_size}) must divide n_envs × n_steps ({self.stride})"
            )
        return self


class OffPolicy(Training):
    buffer_size: Annotated[Count, Field(le=MAX_BUFFER)]
    learning_starts: _Whole
    train_freq: Count
    gradient_steps: Count
    tau: _Share

    @property
    def stride(self) -> int:
        return self.n_envs * self.train_freq


class SAC(OffPolicy):
    ent_coef: Positive | Annotated[str, Field(pattern=r"^auto(_\d*\.?\d*[1-9]\d*)?$")]
    target_entropy: Number


class DQN(OffPolicy):
    target_update_interval: Count
    exploration_fraction: Annotated[Positive, Field(le=1)]
    exploration_final_eps: _Share


_SETTINGS: dict[str, type[Training]] = {"ppo": PPO, "sac": SAC, "dqn": DQN}


class Plan(Settings):
    algorithm: Algorithm
    task: dict[str, Any]
    observation: str
    reward: Reward
    settings: dict[str, Any]
    seed: _Whole
    command: str

    @field_validator("observation")
    @classmethod
    def _check_observation(cls, mode: str) -> str:
        return check_choice("observation", mode, OBSERVATIONS)

    @classmethod
    def of(
        cls,
        algorithm: Algorithm,
        task: Task,
        *,
        observation: str = "belief",
        reward: Reward | None = None,
        changes: Mapping[str, Any] | None = None,
        seed: int = 0,
        command: str = "",
    ) -> Self:
        """The tuned defaults for `task`, with `changes` laid over them."""
        reward = reward or _best_reward(task)
        tables = tomllib.loads((files("dose_env.agents") / "defaults.toml").read_text("utf-8"))
        values = tables["shared"] | tables[algorithm]
        if reward == "realized":
            values |= tables["realized"].get(algorithm, {})
        if not isinstance(task.design.model, OnePLD):
            values |= tables["slow_model"]["shared"] | tables["slow_model"][algorithm]
        return cls(
            algorithm=algorithm,
            task=task.to_json(),
            observation=observation,
            reward=reward,
            settings=_SETTINGS[algorithm](**values | dict(changes or {})).to_json(),
            seed=as_seed(seed),
            command=command,
        )

    @property
    def actions(self) -> str:
        return "discrete" if self.algorithm == "dqn" else "continuous"

    @property
    def training(self) -> Training:
        return _SETTINGS[self.algorithm](**self.settings)


def _best_reward(task: Task) -> Reward:
    """The belief's expectation has less noise, but is right only if truths come from the prior."""
    scorable = Trials.start(task, np.zeros(1, np.int64)).mtd_known
    return "realized" if scorable and not isinstance(task.scenario, Prior) else "expected"
