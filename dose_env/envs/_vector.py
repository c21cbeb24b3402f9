"""The native vector environment."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from dose_env.engine import ID_MODEL, ProtocolLike, Task, TrialState, WeightsLike, as_protocol
from dose_env.envs._answers import KnownAnswers, check_cost_limit
from dose_env.envs._episodes import Episodes
from dose_env.envs._info import with_masks
from dose_env.envs._options import read_options
from dose_env.envs._spec import PlainSpec
from dose_env.envs.observations import Observer
from dose_env.models import ModelLike
from dose_env.rendering import RENDER_METADATA, Renderer
from dose_env.scenarios import ScenarioLike
from dose_env.support import SEED_LIMIT, Bools, Floats, as_seed, check_choice, lane_seeds


class DoseFindingVectorEnv(PlainSpec, KnownAnswers, VectorEnv):
    """`num_envs` lanes of `DoseFindingEnv`, stepped together in compiled code.

    It takes the single env's arguments, and `autoreset_mode`: an `AutoresetMode` or its value.
    Given a list of seeds it equals `SyncVectorEnv` step for step. Given one integer it spawns a
    seed for each lane, so that runs seeded 0 and 1 share no trial.

    `np_random_seed` is the integer, or the tuple of lanes' seeds, that replays the run. A generator
    assigned to `np_random` gives the seeds of each lane's next trial.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        model: ModelLike = ID_MODEL,
        scenario: ScenarioLike = "prior",
        protocol: ProtocolLike = None,
        weights: WeightsLike = "balanced",
        actions: str = "continuous",
        reward: str = "realized",
        observation: str | Observer = "belief",
        info: str = "full",
        cost: str = "infeasible",
        cost_limit: float | None = None,
        privileged: bool = False,
        render_mode: str | None = None,
        base_protocol: Mapping[str, Any] | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise ValueError(f"num_envs must be a positive integer, got {num_envs!r}")
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        if render_mode == "human":
            raise ValueError("a vector env has no render_mode 'human': use 'rgb_array' or 'ansi'")
        task = Task(model, scenario, as_protocol(protocol, base_protocol), weights)
        self.num_envs = lanes = int(num_envs)
        self._episodes = Episodes(
            task,
            lanes,
            actions=actions,
            reward=reward,
            observation=observation,
            info=info,
            cost=cost,
            privileged=privileged,
        )
        self._renderer = Renderer(render_mode)
        self._action_shapes = self._episodes.actions.shapes(lanes)
        self._started = self._seeded = False
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {
            **RENDER_METADATA,
            "render_modes": ["ansi", "rgb_array"],
            "autoreset_mode": self.autoreset_mode,
        }
        self.render_mode = render_mode
        self.cost_limit = check_cost_limit(cost_limit)
        self.single_action_space = self._episodes.actions.space
        self.single_observation_space = self._episodes.observation_space
        self.action_space = batch_space(self.single_action_space, lanes)
        self.observation_space = batch_space(self.single_observation_space, lanes)
        self.interface = self._episodes.interface
        self.feature_names = self.interface.feature_names
        if (space := self._episodes.reward_space) is not None:
            self.reward_space, self.reward_dim = space, space.shape[0]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start a trial in every lane, or in those of `options["reset_mask"]`.

        `options["noise"]` fixes the patients: shape (patients,), or (num_envs, patients).
        `options["state"]` is a `TrialState` to go on from, or a list with one for each lane.
        """
        episodes = self._episodes
        chosen = read_options(options, episodes.trials.batch, "reset_mask")
        mask = self._read_mask((options or {}).get("reset_mask"))
        self._seed(seed, mask)
        episodes.restart(np.flatnonzero(mask), chosen)
        self._started = True
        no_lane = np.zeros(self.num_envs, bool)
        return episodes.observe(), episodes.infos.of_lanes(no_lane, mask, no_lane)

    def step(self, actions: Any) -> tuple[NDArray[np.float32], Floats, Bools, Bools, dict]:
        episodes, mode = self._episodes, self.autoreset_mode
        self._check_started()
        is_done = episodes.trials.batch.statuses["done"]
        done = is_done.copy()
        stepping = ~done
        if mode is AutoresetMode.DISABLED and done.any():
            raise ResetNeeded(
                f"the trial in lane {done.argmax()} has ended. "
                f"Call reset(options={{'reset_mask': ...}}) first"
            )
        rewards = 0.0 - episodes.step(actions, self._action_shapes)
        if episodes.reward_space is not None:
            rewards = episodes.vector_rewards(stepping)
        ended, no_lane = is_done.copy() & stepping, np.zeros(self.num_envs, bool)

        if mode is AutoresetMode.SAME_STEP and ended.any():
            final = self._final_infos(ended)
            episodes.restart(np.flatnonzero(ended))
            infos = episodes.infos.of_lanes(~ended, ended, no_lane) | final
        else:
            if len(lanes := done.nonzero()[0].copy()):
                episodes.restart(lanes)
            infos = episodes.infos.of_lanes(stepping, done, ended)
        return episodes.observe(), rewards, ended, no_lane, infos

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._episodes.upcoming[:] = generator.integers(SEED_LIMIT, size=self.num_envs)
        self._np_random, self._np_random_seed, self._seeded = generator, -1, True

    @property
    def states(self) -> list[TrialState]:
        """A snapshot of each lane's trial."""
        self._check_started()
        return list(self._episodes.trials.batch)

    def action_masks(self) -> Bools:
        """Which of the level actions are admissible. Shape (num_envs, actions)."""
        return self._episodes.actions.masks(self._episodes.trials.batch.statuses)

    def render(self) -> tuple[Any, ...]:
        truths = self._episodes.trials.truths
        return tuple(
            self._renderer.render(state, truths.take(np.array([lane])))
            for lane, state in enumerate(self.states)
        )

    def _check_started(self) -> None:
        if not self._started:
            raise ResetNeeded("there are no trials yet. Call reset() first")

    def _read_mask(self, mask: Any) -> Bools:
        if mask is None:
            return np.ones(self.num_envs, bool)
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, got {mask!r}")
        if not mask.all():
            self._check_started()
        return mask

    def _seed(self, seed: Any, mask: Bools) -> None:
        """Set the next seed of the lanes in `mask`. One that is given none follows on its last."""
        upcoming, listed = self._episodes.upcoming, np.ndim(seed) > 0
        if listed and len(seed) != self.num_envs:
            raise ValueError(f"seed must list {self.num_envs} seeds, got {len(seed)}")
        if seed is not None and not listed:
            upcoming[mask] = lane_seeds(as_seed(seed), self.num_envs)[mask]
            super().reset(seed=int(seed))
        elif not self._seeded:
            upcoming[:] = lane_seeds(as_seed(self.np_random_seed), self.num_envs)
        if listed:
            pairs = zip(seed, upcoming.tolist(), strict=True)
            seeds = [own if given is None else as_seed(given) for given, own in pairs]
            upcoming[mask] = np.array(seeds)[mask]
            self._np_random = np.random.default_rng(seeds)
            self._np_random_seed = cast(int, tuple(seeds))  # as `SyncVectorEnv` reports them
        self._seeded = True

    def _final_infos(self, ended: Bools) -> dict[str, Any]:
        observations = np.empty(self.num_envs, object)
        observations[ended] = np.fromiter(self._episodes.observe()[ended], object)
        final_info = self._episodes.infos.of_lanes(ended, np.zeros_like(ended), ended)
        return with_masks({"final_obs": observations, "final_info": final_info}, ended)
