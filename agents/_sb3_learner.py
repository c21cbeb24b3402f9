"""A plan's Stable-Baselines3 model, trained in rounds. Importing this imports torch."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from dose_env.agents._bridge import make_vec_env
from dose_env.agents._learner import ACTIVATIONS, Learner, dense_weights
from dose_env.agents._network import Arrays
from dose_env.agents._plan import Plan
from dose_env.agents._settings import SB3Training
from dose_env.engine import DEFAULT_ID
from dose_env.support import subkey

_REPLAYED = "observations", "next_observations", "actions", "rewards", "dones"
_NOT_FOR_SB3 = {"steps", "n_envs", "evaluations", "evaluation_trials", "reward_scale"}


class SB3Learner(Learner):
    def __init__(self, plan: Plan) -> None:
        self.plan, self.settings = plan, cast(SB3Training, plan.training)
        self.env = make_vec_env(DEFAULT_ID, self.settings.n_envs, **plan.task | plan.modes)
        self.feature_names = self.env.get_attr("feature_names", 0)[0]
        self.model = self._build()

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    def learn(self, stop: int, advance: Callable[[int], object] = lambda steps: None) -> None:
        model = self.model
        model.set_random_seed(subkey(self.plan.seed, self.steps) % 2**32)
        model.set_env(model.env, force_reset=True)

        def go_on(*_: object) -> bool:
            advance(model.n_envs)
            return True

        model.learn(stop - self.steps, go_on, log_interval=None, reset_num_timesteps=False)

    def log(self, logger: Logger) -> None:
        self.model.set_logger(logger)
        if self.steps:
            self.model.dump_logs()
        else:
            logger.dump(0)

    def weights(self) -> Arrays:
        policy = self.model.policy
        if self.plan.algorithm == "ppo":
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        elif self.plan.algorithm == "sac":
            modules = [*policy.actor.latent_pi, policy.actor.mu]
        else:
            modules = list(policy.q_net.q_net)
        return dense_weights(modules)

    def state(self) -> Arrays:
        """With any replay buffer."""
        arrays = super().state()
        if self.plan.algorithm != "ppo":
            buffer = self.model.replay_buffer
            arrays |= {name: getattr(buffer, name)[: buffer.size()] for name in _REPLAYED}
        return arrays

    def restore(self, arrays: Arrays, steps: int) -> None:
        super().restore(arrays, steps)
        model, calls = self.model, steps // self.settings.n_envs
        model.num_timesteps = steps
        if self.plan.algorithm != "ppo":
            buffer = model.replay_buffer
            buffer.pos, buffer.full = calls % buffer.buffer_size, calls >= buffer.buffer_size
            for name in _REPLAYED:
                getattr(buffer, name)[: buffer.size()] = arrays[name]
        if self.plan.algorithm == "dqn":
            model._n_calls = calls
            model.exploration_rate = model.exploration_schedule(0) if steps else 0.0

    def _build(self) -> Any:
        arguments = self.settings.model_dump(mode="json", exclude=_NOT_FOR_SB3)
        activation = ACTIVATIONS[arguments.pop("activation")]
        network = {"net_arch": arguments.pop("layers"), "activation_fn": activation}
        network["optimizer_kwargs"] = {"fused": True}
        if self.plan.algorithm == "ppo":
            network["log_std_init"] = arguments.pop("log_std_init")
            network["optimizer_kwargs"]["eps"] = 1e-5

        # SB3's schedules would follow one call of `learn`, which is only a round.
        total = self.settings.stops[-1]

        def remaining() -> float:
            return 1 - max(model.num_timesteps - self.settings.stride, 0) / total

        peak, env = arguments.pop("learning_rate"), _Scaled(self.env, self.settings.reward_scale)
        kind, seed = getattr(sb3, self.plan.algorithm.upper()), self.plan.seed % 2**32
        model = kind(
            "MlpPolicy", env, peak, policy_kwargs=network, seed=seed, device="cpu", **arguments
        )
        model.set_logger(Logger(None, []))
        model.lr_schedule = lambda _: peak * remaining()
        if self.plan.algorithm == "dqn":
            explore = model.exploration_schedule
            model.exploration_schedule = lambda _: explore(remaining())
        return model

    def _tensors(self) -> Iterator[tuple[str, torch.Tensor]]:
        yield from self.model.policy.state_dict().items()
        if getattr(self.model, "log_ent_coef", None) is not None:
            yield "log_ent_coef", self.model.log_ent_coef

    def _optimisers(self) -> Iterator[tuple[str, torch.optim.Optimizer]]:
        model = self.model
        if self.plan.algorithm != "sac":
            yield "optimiser", model.policy.optimizer
            return
        yield "actor_optimiser", model.actor.optimizer
        yield "critic_optimiser", model.critic.optimizer
        if model.ent_coef_optimizer is not None:
            yield "entropy_optimiser", model.ent_coef_optimizer


class _Scaled(VecEnvWrapper):
    """Losses are about 0.01, and networks learn values of order one best."""

    def __init__(self, env: VecEnv, scale: float) -> None:
        super().__init__(env)
        self._scale = np.float32(scale)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        return observations, rewards * self._scale, ended, infos
