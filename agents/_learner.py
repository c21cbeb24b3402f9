"""A plan's Stable-Baselines3 model, trained in rounds. Importing this imports torch."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from dose_env.agents._bridge import make_vec_env
from dose_env.agents._network import Arrays
from dose_env.agents._plan import Plan
from dose_env.support import subkey

_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU, "silu": torch.nn.SiLU}
_REPLAYED = "observations", "next_observations", "actions", "rewards", "dones"
_NOT_FOR_SB3 = {"steps", "n_envs", "evaluations", "evaluation_trials", "reward_scale"}


class Learner:
    """Each round starts from new seeds and new trials.

    So what `state` returns between rounds is all there is, and a run that is resumed from it
    goes on exactly as one that never stopped.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.settings = plan, plan.training
        modes: dict[str, Any] = {
            "actions": plan.actions,
            "reward": plan.reward,
            "observation": plan.observation,
        }
        self.env = make_vec_env("DoseFinding-v0", self.settings.n_envs, **plan.task | modes)
        stride = self.settings.stride
        strides = -(-self.settings.steps // stride)
        rounds = min(self.settings.evaluations, strides)
        #: The count of steps at which each round ends.
        self.stops = [stride * (strides * k // rounds) for k in range(1, rounds + 1)]
        self.model = self._build()

    def learn(self, stop: int, callback: BaseCallback | None = None) -> None:
        """Train until `stop` steps have been taken in all."""
        model = self.model
        model.set_random_seed(subkey(self.plan.seed, model.num_timesteps) % 2**32)
        model.set_env(model.env, force_reset=True)
        steps = stop - model.num_timesteps
        model.learn(steps, callback, log_interval=None, reset_num_timesteps=False)

    def weights(self) -> Arrays:
        """The layers that lead from an observation to the deterministic action."""
        policy = self.model.policy
        if self.plan.algorithm == "ppo":
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        elif self.plan.algorithm == "sac":
            modules = [*policy.actor.latent_pi, policy.actor.mu]
        else:
            modules = list(policy.q_net.q_net)
        layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
        return {
            f"{name}{k}": tensor.numpy().copy()
            for k, layer in enumerate(layers)
            for name, tensor in layer.state_dict().items()
        }

    def state(self) -> Arrays:
        """The networks, their optimisers' moments, and any replay buffer."""
        arrays = {name: tensor.detach().numpy() for name, tensor in self._tensors()}
        for owner, optimiser in self._optimisers():
            for index, moments in optimiser.state_dict()["state"].items():
                arrays |= {f"{owner}/{index}/{key}": item.numpy() for key, item in moments.items()}
        if self.plan.algorithm != "ppo":
            buffer = self.model.replay_buffer
            arrays |= {name: getattr(buffer, name)[: buffer.size()] for name in _REPLAYED}
        return arrays

    def restore(self, arrays: Arrays, steps: int) -> None:
        """Take up the `state` of a learner with this plan, which had taken `steps`."""
        model, calls = self.model, steps // self.settings.n_envs
        model.num_timesteps = steps
        for name, tensor in self._tensors():
            tensor.detach().copy_(torch.tensor(arrays[name]))
        for owner, optimiser in self._optimisers():
            moments: dict[int, dict[str, torch.Tensor]] = {}
            for name in [name for name in arrays if name.startswith(f"{owner}/")]:
                _, index, key = name.split("/")
                moments.setdefault(int(index), {})[key] = torch.tensor(arrays[name])
            optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})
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
        activation = _ACTIVATIONS[arguments.pop("activation")]
        network = {"net_arch": arguments.pop("layers"), "activation_fn": activation}
        network["optimizer_kwargs"] = {"fused": True}
        if self.plan.algorithm == "ppo":
            network["log_std_init"] = arguments.pop("log_std_init")
            network["optimizer_kwargs"]["eps"] = 1e-5

        # SB3's schedules would follow one call of `learn`, which is only a round.
        def remaining() -> float:
            return 1 - max(model.num_timesteps - self.settings.stride, 0) / self.stops[-1]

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


@contextmanager
def one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and results would depend on the count."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
