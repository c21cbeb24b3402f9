"""What the single env and the vector env share: the engine, spoken to in Gymnasium's terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dose_env._actions import Actions
from dose_env._engine import Trials
from dose_env._jit import in_place
from dose_env._observations import Observer
from dose_env._settings import check_choice
from dose_env._streams import next_seed
from dose_env._task import Task
from dose_env._types import Floats, Ints
from dose_env.models._belief import MAX_RESPONSE

# Past this many patients in all lanes together, the histories alone would take over 2 GB.
MAX_LANE_PATIENTS = 100_000_000


class Episodes:
    """A series of trials in each lane.

    Attributes:
        upcoming: The seed of each lane's next trial. Set it to seed a lane.
    """

    def __init__(self, task: Task, lanes: int, actions: str, reward: str, observation: str) -> None:
        if lanes * task.design.protocol.patients > MAX_LANE_PATIENTS:
            raise ValueError(f"num_envs × patients may be at most {MAX_LANE_PATIENTS:,}")
        self.task = task
        self.actions = Actions(actions, task.design.protocol)
        self.observer = Observer(observation, task.design, lanes)
        self.upcoming = np.zeros(lanes, np.int64)
        self.trials = Trials.start(task, self.upcoming)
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
        self.actions.read(action, shapes, trials.states.records, trials.requests)
        return trials.step(expected=self._expected)

    def observe(self) -> NDArray[np.float32]:
        return self.observer(self.trials.states)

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
