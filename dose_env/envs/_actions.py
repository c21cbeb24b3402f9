"""The three ways in which an action can stand for a dose."""

import math
from numbers import Real
from typing import Any

import numpy as np
from gymnasium import spaces

from dose_env.engine import Status
from dose_env.support import Floats, Records, check_choice, in_place
from dose_env.trial import TrialProtocol

DISCRETE_ACTIONS = 5

# For each mode, the actions that stand for the two ends of the admissible interval.
_ENDS = {"continuous": (-1.0, 1.0), "discrete": (0.0, DISCRETE_ACTIONS - 1.0), "dose": (0.0, 0.0)}


def as_dose(value: object) -> float:
    """The dose that a policy gave: a finite number, or an array that holds just one."""
    number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if not isinstance(number, Real) or isinstance(number, bool) or not math.isfinite(number):
        raise ValueError(f"a dose must be a finite number, got {value!r}")
    return float(number)


class Actions:
    """Translates between actions and requested doses. The engine then admits the request."""

    def __init__(self, mode: str, protocol: TrialProtocol) -> None:
        self.mode = check_choice("actions", mode, _ENDS)
        (self._bottom, self._top), self._whole = _ENDS[mode], mode == "discrete"
        self.space: spaces.Space
        if mode == "discrete":
            self.space = spaces.Discrete(DISCRETE_ACTIONS)
        elif mode == "continuous":
            self.space = spaces.Box(-1, 1, (1,), np.float32)
        else:
            self.space = spaces.Box(protocol.min_dose, protocol.max_dose, (1,), np.float64)

    def shapes(self, *lanes: int) -> tuple[tuple[int, ...], ...]:
        """The shapes that an action, or one for each of `lanes`, may have. The space's is first."""
        bare, boxed = lanes, (*lanes, 1)
        return (bare, boxed) if self.mode == "discrete" else (boxed, bare)

    def read(
        self,
        action: Any,
        shapes: tuple[tuple[int, ...], ...],
        statuses: Records[Status],
        requests: Floats,
    ) -> None:
        """Fill in the dose that each action asks for. A lane that is done may hold any number."""
        try:
            given = np.asarray(action)
        except ValueError:
            raise ValueError(f"an action must have shape {shapes[0]}, got {action!r}") from None
        if given.dtype.kind not in "fiu":
            raise ValueError(f"an action must be a number, got {action!r}")
        if given.shape not in shapes:
            raise ValueError(f"an action must have shape {shapes[0]}, got shape {given.shape}")
        requests[:] = given if given.ndim < 2 else given[:, 0]
        lane = _spread(requests, statuses, self._bottom, self._top, self._whole)
        if lane >= 0:
            wanted = "a finite whole number" if self._whole else "finite, and not NaN"
            where = f" in lane {lane}" if len(statuses) > 1 else ""
            raise ValueError(f"an action must be {wanted}: got {given.flat[lane]}{where}")

    def to_doses(self, actions: Floats, statuses: Records[Status]) -> int:
        """Turn an array of ours into doses. Return the first lane that holds no action, or −1."""
        return _spread(actions, statuses, self._bottom, self._top, self._whole)

    def action_for(self, dose: float, low: float, high: float) -> Any:
        """The action that gives an admissible dose, or comes nearest to it."""
        if self.mode == "dose":
            return np.array([dose])
        bottom, top = self._bottom, self._top
        action = bottom + (top - bottom) * (dose - low) / (high - low) if dose < high else top
        return round(action) if self.mode == "discrete" else np.array([action])


@in_place
def _spread(
    actions: Floats, statuses: Records[Status], bottom: float, top: float, whole: bool
) -> int:
    """Turn actions into doses, in place. Return the first lane that holds no action, or −1."""
    for lane in range(len(actions)):
        status, action = statuses[lane], actions[lane]
        if not status.done and (
            not math.isfinite(action) or (whole and action != np.floor(action))
        ):
            return lane
        if top > bottom:
            share = (action - bottom) / (top - bottom)
            # The top must be EWOC's dose to the last bit, which the sum does not promise.
            spread = status.low + share * (status.high - status.low)
            actions[lane] = status.high if share == 1 else spread
    return -1
