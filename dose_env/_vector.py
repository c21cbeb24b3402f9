"""The native vector environment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from dose_env._engine import STOP_REASONS
from dose_env._episodes import Episodes
from dose_env._jit import in_place
from dose_env._settings import check_choice
from dose_env._spec import PlainSpec
from dose_env._state import TrialState
from dose_env._streams import SEED_LIMIT, as_seed, lane_seeds
from dose_env._task import ModelLike, ProtocolLike, ScenarioLike, Task, WeightsLike, as_protocol
from dose_env._types import Bools, Floats, Ints, Records
from dose_env.rendering import RENDER_METADATA, Renderer

_STOP_REASONS = np.array(STOP_REASONS, dtype=object)
_INFO_TYPES = {
    "dose": float,
    "dlts": np.int64,
    "overruled": bool,
    "infeasible": bool,
    "cost": float,
}


class DoseFindingVectorEnv(PlainSpec, VectorEnv):
    """`num_envs` lanes of `DoseFindingEnv`, stepped together in compiled code.

    It takes the single env's arguments, and `autoreset_mode`: an `AutoresetMode` or its value.
    Given a list of seeds it equals `SyncVectorEnv` step for step. Given one integer it spawns a
    seed for each lane, so that runs seeded 0 and 1 share no trial.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        model: ModelLike = "1pld",
        scenario: ScenarioLike = "prior",
        protocol: ProtocolLike = None,
        weights: WeightsLike = "balanced",
        actions: str = "continuous",
        reward: str = "realized",
        observation: str = "belief",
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
        self._episodes = Episodes(task, lanes, actions, reward, observation)
        self._renderer = Renderer(render_mode)
        self._action_shapes = ((lanes,), (lanes, 1))[:: 1 if actions == "discrete" else -1]
        self._started = False
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {
            **RENDER_METADATA,
            "render_modes": ["ansi", "rgb_array"],
            "autoreset_mode": self.autoreset_mode,
        }
        self.render_mode = render_mode
        self.single_action_space = self._episodes.actions.space
        self.single_observation_space = self._episodes.observer.space
        self.action_space = batch_space(self.single_action_space, lanes)
        self.observation_space = batch_space(self.single_observation_space, lanes)
        self.feature_names = self._episodes.observer.names

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start a trial in every lane, or in those of `options["reset_mask"]`.

        `options["noise"]` fixes the patients: shape (patients,), or (num_envs, patients).
        """
        episodes = self._episodes
        noise = episodes.read_noise(options, "reset_mask")
        mask = self._read_mask((options or {}).get("reset_mask"))
        episodes.upcoming[mask] = self._read_seeds(seed)[mask]
        episodes.restart(np.flatnonzero(mask), None if noise is None else noise[mask])
        self._started = True
        return episodes.observe(), {}

    def step(self, actions: Any) -> tuple[NDArray[np.float32], Floats, Bools, Bools, dict]:
        episodes, mode = self._episodes, self.autoreset_mode
        self._check_started()
        done = episodes.trials.states.records["done"]  # a view, which the step changes
        stepping = ~done
        if mode is AutoresetMode.DISABLED and done.any():
            raise ResetNeeded(
                f"the trial in lane {done.argmax()} has ended. "
                f"Call reset(options={{'reset_mask': ...}}) first"
            )
        rewards = 0.0 - episodes.step(actions, self._action_shapes)
        ended = done & stepping

        if mode is AutoresetMode.SAME_STEP and ended.any():
            infos = self._infos(~ended) | self._final_infos(ended)
            episodes.restart(np.flatnonzero(ended))
        else:
            infos = self._infos(stepping) | self._outcomes(ended)
            if not stepping.all():
                episodes.restart(np.flatnonzero(~stepping))
        return episodes.observe(), rewards, ended, np.zeros(self.num_envs, bool), infos

    @property
    def states(self) -> list[TrialState]:
        """A snapshot of each lane's trial."""
        self._check_started()
        states = self._episodes.trials.states
        return [TrialState._of(states, lane) for lane in range(self.num_envs)]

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

    def _read_seeds(self, seed: Any) -> NDArray[np.int64]:
        """Each lane's next seed: the one given, or else the one that follows its last."""
        if seed is not None and not np.ndim(seed):
            seeds = lane_seeds(as_seed(seed), self.num_envs)
            super().reset(seed=int(seed))
            return seeds
        if self._started:
            seeds = self._episodes.upcoming.copy()
        else:
            seeds = self.np_random.integers(SEED_LIMIT, size=self.num_envs)
        if seed is not None:
            if len(seed) != self.num_envs:
                raise ValueError(f"seed must list {self.num_envs} seeds, got {len(seed)}")
            for lane, chosen in enumerate(seed):
                if chosen is not None:
                    seeds[lane] = as_seed(chosen)
        return seeds

    def _infos(self, lanes: Bools) -> dict[str, Any]:
        """What the last step did in `lanes`, in Gymnasium's form: each key has a mask."""
        if not lanes.any():
            return {}
        trials = self._episodes.trials
        infos = {key: np.zeros(self.num_envs, kind) for key, kind in _INFO_TYPES.items()}
        _fill_infos(trials.cohorts, trials.states.records, lanes, *infos.values())
        return _with_masks(infos, lanes)

    def _outcomes(self, ended: Bools) -> dict[str, Any]:
        lanes = np.flatnonzero(ended)
        if not len(lanes):
            return {}
        trials = self._episodes.trials
        outcomes = {key: trials.scores[key][lanes] for key in trials.outcomes}
        outcomes["stop_reason"] = _STOP_REASONS[outcomes["stop_reason"]]
        infos = {}
        for key, values in outcomes.items():
            blank = np.empty if values.dtype == object else np.zeros  # `None` in other lanes
            infos[key] = blank(self.num_envs, values.dtype)
            infos[key][lanes] = values
        return _with_masks(infos, ended)

    def _final_infos(self, ended: Bools) -> dict[str, Any]:
        observations = np.empty(self.num_envs, object)
        observations[ended] = np.fromiter(self._episodes.observe()[ended], object)
        final_info = self._infos(ended) | self._outcomes(ended)
        return _with_masks({"final_obs": observations, "final_info": final_info}, ended)


@in_place
def _fill_infos(
    cohorts: Records,
    states: Records,
    lanes: Bools,
    doses: Floats,
    dlts: Ints,
    overruled: Bools,
    infeasible: Bools,
    costs: Floats,
) -> None:
    for lane in range(len(lanes)):
        if lanes[lane]:
            cohort = cohorts[lane]
            doses[lane], dlts[lane] = cohort.dose, states[lane].dlts
            overruled[lane] = cohort.overruled
            infeasible[lane] = costs[lane] = cohort.infeasible


def _with_masks(infos: dict[str, Any], lanes: Bools) -> dict[str, Any]:
    return infos | {f"_{key}": lanes.copy() for key in infos}
