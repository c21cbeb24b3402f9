"""All that fixes a training run. A saved agent and a checkpoint both carry it."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator

from dose_env.agents._settings import SETTINGS, EpisodicPPO, Training
from dose_env.engine import Task, Trials
from dose_env.envs import OBSERVATIONS
from dose_env.models import FiniteCurves, OnePLD
from dose_env.scenarios import Prior
from dose_env.support import Integer, Settings, as_seed, check_choice

Algorithm = Literal[
    "ppo", "sac", "dqn", "episodic-ppo", "recurrent-ppo", "lagrangian-ppo", "universal-ppo"
]
Reward = Literal["expected", "realized"]


class Plan(Settings):
    algorithm: Algorithm
    task: dict[str, Any]
    observation: str
    reward: Reward
    settings: dict[str, Any]
    seed: Annotated[Integer, Field(ge=0)]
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
        values = _defaults(algorithm, task, reward) | dict(changes or {})
        return cls(
            algorithm=algorithm,
            task=task.to_json(),
            observation=observation,
            reward=reward,
            settings=SETTINGS[algorithm](**values).to_json(),
            seed=as_seed(seed),
            command=command,
        )

    @property
    def actions(self) -> str:
        if isinstance(self.training, EpisodicPPO) and self.task["protocol"].get("dose_levels"):
            return "levels"
        return "discrete" if self.algorithm == "dqn" else "continuous"

    @property
    def modes(self) -> dict[str, Any]:
        """The env's arguments, besides the task."""
        return {"actions": self.actions, "reward": self.reward, "observation": self.observation}

    @property
    def training(self) -> Training:
        return SETTINGS[self.algorithm](**self.settings)


def _defaults(algorithm: Algorithm, task: Task, reward: Reward) -> dict[str, Any]:
    """The tables of `defaults.toml` that apply, each laid over those before it."""
    tables = tomllib.loads((files("dose_env.agents") / "defaults.toml").read_text("utf-8"))
    episodic = issubclass(SETTINGS[algorithm], EpisodicPPO)
    names = ["shared", "episodic-ppo", algorithm] if episodic else ["shared", algorithm]
    model = task.design.model
    cases = {
        "always": True,
        "realized": reward == "realized",
        "levels": task.design.protocol.dose_levels is not None,
        "slow_model": not isinstance(model, (OnePLD, FiniteCurves) if episodic else OnePLD),
    }
    values: dict[str, Any] = {}
    for case in [case for case, applies in cases.items() if applies]:
        for name in names:
            values |= (tables if case == "always" else tables[case]).get(name, {})
    return values


def knows_mtd(task: Task) -> bool:
    return Trials.start(task, np.zeros(1, np.int64)).mtd_known


def _best_reward(task: Task) -> Reward:
    """The belief's expectation has less noise, but is right only if truths come from the prior."""
    return "realized" if knows_mtd(task) and not isinstance(task.scenario, Prior) else "expected"
