"""What the single env and the vector env share: the engine, spoken to in Gymnasium's terms."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from dose_env.engine import Task, Trials, TrialState, ewoc_doses
from dose_env.envs._actions import Actions
from dose_env.envs._footprint import check_lanes
from dose_env.envs._info import INFOS
from dose_env.envs._options import NO_OPTIONS, ResetOptions
from dose_env.envs.observations import Observer, as_observer
from dose_env.support import Bools, Floats, Ints, OwnsArrays, check_choice, in_place, next_seed
from dose_env.trial import TrialProtocol, error_floor

# Past this many patients in all lanes together, the histories alone would take over 2 GB.
MAX_LANE_PATIENTS = 100_000_000

REWARDS = "realized", "expected", "vector"


class Interface(NamedTuple):
    """What a network that trains on an env comes to rely on."""

    observation: str | Observer
    feature_names: tuple[str, ...]
    actions: str
    protocol: TrialProtocol
    model: str  # its name


class Episodes(OwnsArrays):
    """A series of trials in each lane.

    Attributes:
        upcoming: The seed of each lane's next trial. Set it to seed a lane.
        reward_space: That of the vector reward, if the reward is that.
    """

    def __init__(
        self,
        task: Task,
        lanes: int,
        *,
        actions: str,
        reward: str,
        observation: str | Observer,
        info: str,
        cost: str,
        privileged: bool,
    ) -> None:
        protocol = task.design.protocol
        if lanes * protocol.patients > MAX_LANE_PATIENTS:
            raise ValueError(f"num_envs × patients may be at most {MAX_LANE_PATIENTS:,}")
        modes: dict[str, Any] = {"actions": actions, "reward": reward, "observation": observation}
        modes |= {"info": info, "cost": cost, "privileged": privileged}
        check_lanes(task.design, lanes, lambda few: _try_out(Episodes(task, few, **modes)))
        self.task = task
        self.actions = Actions(actions, protocol)
        self.observer = as_observer(observation, protocol)
        self.upcoming = np.zeros(lanes, np.int64)
        self.trials = Trials.start(task, self.upcoming)
        self.infos = INFOS[check_choice("info", info, INFOS)](self.trials, cost, privileged)
        self._expected = check_choice("reward", reward, REWARDS) == "expected"
        if not (self._expected or self.trials.mtd_known):
            raise ValueError(
                "this scenario has no known MTD to score against: use reward='expected'"
            )

        names = tuple(self.observer.feature_names(self.trials.batch))
        self.interface = Interface(observation, names, actions, protocol, task.design.model.name)
        self.observation_space = spaces.Box(*self.observer.bounds, (len(names),), np.float32)
        self.reward_space = _reward_space(protocol) if reward == "vector" else None

    def restart(self, lanes: Ints, options: ResetOptions = NO_OPTIONS) -> None:
        """Start the next trial in each of `lanes`."""
        if options.states is None:
            self.trials.restart(self.task, lanes, self.upcoming[lanes])
        else:
            self._resume(lanes, options.states)
        _advance_seeds(self.upcoming, lanes)
        if options.noise is not None:
            self.trials.noise[lanes] = options.noise[lanes]

    def step(self, action: Any, shapes: tuple[tuple[int, ...], ...]) -> Floats:
        """Check `action` against `shapes`, take it, and return what it cost each lane."""
        trials = self.trials
        self.actions.read(action, shapes, trials.batch.statuses, trials.requests)
        return trials.step(expected=self._expected)

    def vector_rewards(self, stepped: Bools) -> Floats:
        """Minus the last step's DLTs, overdosed patients and error. Shape (lanes, 3)."""
        return np.where(stepped[:, None], 0.0 - self.trials.cost_parts(), 0.0)

    def observe(self) -> NDArray[np.float32]:
        return self.observer.observe(self.trials.batch)

    def _resume(self, lanes: Ints, states: Sequence[TrialState | None]) -> None:
        groups: dict[TrialState | None, list[int]] = {}
        for lane in lanes.tolist():
            groups.setdefault(states[lane], []).append(lane)
        for state, listed in groups.items():
            group = np.array(listed, np.int64)
            if state is None:
                self.trials.restart(self.task, group, self.upcoming[group])
            else:
                self.trials.resume(self.task, group, self.upcoming[group], state)


def _try_out(episodes: Episodes) -> None:
    """Take two steps, and hold what a training loop would: the spaces, and two steps' results."""
    trials = episodes.trials
    held: list[object] = [batch_space(episodes.observation_space, len(trials.batch))]
    every = np.ones(len(trials.batch), bool)
    for _ in range(2):
        trials.requests[:] = ewoc_doses(trials.batch)
        trials.step()
        held.append((episodes.observe(), episodes.infos.of_lanes(every, ~every, every)))


def _reward_space(protocol: TrialProtocol) -> spaces.Box:
    size = min(protocol.cohort_size, protocol.patients)
    worst = np.array(
        [size, size, max(protocol.dose_range / (protocol.min_dose or error_floor(protocol)), 1)]
    )
    return spaces.Box(-worst, np.zeros(3), dtype=np.float64)


@in_place
def _advance_seeds(upcoming: Ints, lanes: Ints) -> None:
    for lane in lanes:
        upcoming[lane] = next_seed(upcoming[lane])
