"""What the single env and the vector env share: the engine, spoken to in Gymnasium's terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dose_env.engine import Task, Trials
from dose_env.envs._actions import Actions
from dose_env.envs._info import Infos
from dose_env.envs.observations import as_observer
from dose_env.models import MAX_RESPONSE
from dose_env.support import Floats, Ints, OwnsArrays, check_choice, in_place, next_seed

# Past this many patients in all lanes together, the histories alone would take over 2 GB.
MAX_LANE_PATIENTS = 100_000_000


class Episodes(OwnsArrays):
    """A series of trials in each lane.

    Attributes:
        upcoming: The seed of each lane's next trial. Set it to seed a lane.
    """

    def __init__(self, task: Task, lanes: int, actions: str, reward: str, observation: str) -> None:
        if lanes * task.design.protocol.patients > MAX_LANE_PATIENTS:
            raise ValueError(f"num_envs × patients may be at most {MAX_LANE_PATIENTS:,}")
        self.task = task
        self.actions = Actions(actions, task.design.protocol)
        self.observer = as_observer(observation)
        self.upcoming = np.zeros(lanes, np.int64)
        self.trials = Trials.start(task, self.upcoming)
        self.infos = Infos(self.trials)
        self.feature_names = tuple(self.observer.feature_names(self.trials.batch))
        low, high = self.observer.bounds
        self.observation_space = spaces.Box(low, high, (len(self.feature_names),), np.float32)
        self._expected = check_choice("reward", reward, ("realized", "expected")) == "expected"
        if not (self._expected or self.trials.mtd_known):
            raise ValueError(
                "this scenario has no known MTD to score against: use reward='expected'"
            )

    def restart(self, lanes: Ints, noise: Floats | None = None) -> None:
        """Start the next trial in each of `lanes`, with the given patients if any."""
        seeds = self.upcoming[lanes]
        self.trials.restart(self.task, lanes, seeds)
        _advance_seeds(self.upcoming, lanes)
        if noise is not None:
            self.trials.noise[lanes] = noise

    def step(self, action: Any, shapes: tuple[tuple[int, ...], ...]) -> Floats:
        """Check `action` against `shapes`, take it, and return what it cost each lane."""
        trials = self.trials
        self.actions.read(action, shapes, trials.batch.statuses, trials.requests)
        return trials.step(expected=self._expected)

    def observe(self) -> NDArray[np.float32]:
        return self.observer.observe(self.trials.batch)

    def read_noise(self, options: Mapping[str, Any] | None, *others: str) -> Floats | None:
        """Check the options of `reset`, and return the patients that they fix, if any."""
        if not options:
            return None
        for key in options:
            check_choice("reset option", key, ("noise", *others))
        if options.get("noise") is None:
            return None
        shape = self.trials.noise.shape
        problem = f"noise must hold one finite number for each of the {shape[1]} patients"
        try:
            noise = np.array(options["noise"], dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{problem}: {error}") from None
        if noise.shape not in (shape, shape[1:]):
            raise ValueError(f"{problem}, got shape {noise.shape}")
        if not (abs(noise) <= MAX_RESPONSE).all():
            raise ValueError(f"{problem}, got {noise.flat[np.argmax(abs(noise))]}")
        return np.broadcast_to(noise, shape)


@in_place
def _advance_seeds(upcoming: Ints, lanes: Ints) -> None:
    for lane in lanes:
        upcoming[lane] = next_seed(upcoming[lane])
