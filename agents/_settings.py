"""Each algorithm's settings. `defaults.toml` gives their values, and explains them."""

from abc import ABC, abstractmethod
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dose_env.support import Count, Integer, Number, Positive, Settings

# The most steps that a rollout or replay buffer may hold.
MAX_BUFFER = 10_000_000

_Share = Annotated[Number, Field(ge=0, le=1)]
_Weight = Annotated[Number, Field(ge=0)]


class Training(Settings, ABC):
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
    def stops(self) -> list[int]:
        """The count of steps at which each round ends."""


class SB3Training(Training):
    @property
    @abstractmethod
    def stride(self) -> int:
        """The steps that all lanes together take between updates."""

    @property
    def stops(self) -> list[int]:
        strides = -(-self.steps // self.stride)
        rounds = min(self.evaluations, strides)
        return [self.stride * (strides * k // rounds) for k in range(1, rounds + 1)]


class PPO(SB3Training):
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


class OffPolicy(SB3Training):
    buffer_size: Annotated[Count, Field(le=MAX_BUFFER)]
    learning_starts: Annotated[Integer, Field(ge=0)]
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


class EpisodicPPO(Training):
    """Our own PPO, which learns from whole trials. `batch_size` counts trials."""

    memory: Annotated[Integer, Field(ge=0, le=1024)]
    n_epochs: Count
    gae_lambda: _Share
    clip_range: Positive
    ent_coef: _Weight
    mtd_coef: _Weight
    noise: tuple[Positive, Positive]
    optimiser: Literal["adam", "muon"]
    privileged: bool

    @property
    def stops(self) -> list[int]:
        """Even rounds, and short ones before them, so that a curve can have a log scale."""
        even = {-(-self.steps * k // self.evaluations) for k in range(1, self.evaluations + 1)}
        early = [first * 10**power for power in range(4, 10) for first in (1, 3)]
        return [stop for stop in early if 2 * stop <= min(even)] + sorted(even)

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if not self.layers:
            raise ValueError("layers must hold at least one")
        if self.n_envs % self.batch_size:
            raise ValueError(f"batch_size ({self.batch_size}) must divide n_envs ({self.n_envs})")
        return self


class LagrangianPPO(EpisodicPPO):
    cost_limit: Positive
    cost_aim: Annotated[Positive, Field(le=1)]
    multiplier: Positive
    multiplier_rate: Positive
    damping: Annotated[_Weight, Field(le=20)]


class UniversalPPO(EpisodicPPO):
    tasks: Annotated[Count, Field(le=256)]
    evaluation_tasks: Annotated[Count, Field(le=1000)]


SETTINGS: dict[str, type[Training]] = {
    "ppo": PPO,
    "sac": SAC,
    "dqn": DQN,
    "episodic-ppo": EpisodicPPO,
    "recurrent-ppo": EpisodicPPO,
    "lagrangian-ppo": LagrangianPPO,
    "universal-ppo": UniversalPPO,
}
