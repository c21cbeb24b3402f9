"""The ways in which an action can stand for a dose."""

import math
from numbers import Real
from typing import Any

import numpy as np
from gymnasium import spaces

from dose_env.engine import Status
from dose_env.support import (
    Bools,
    Floats,
    OwnsArrays,
    Records,
    check_choice,
    clip,
    in_place,
    kernel,
)
from dose_env.trial import STOP, TrialProtocol

DISCRETE_ACTIONS = 5

# For each mode that spreads over the admissible interval, the actions that stand for its ends.
_ENDS = {"continuous": (-1.0, 1.0), "discrete": (0.0, DISCRETE_ACTIONS - 1.0)}
_MODES = *_ENDS, "dose", "levels"


def as_dose(value: object, protocol: TrialProtocol) -> float:
    """What a policy gave: a finite number, or an array of just one; or `STOP`, if it may stop."""
    number: Any = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    is_number = isinstance(number, Real) and not isinstance(number, bool)
    if not is_number or not are_doses(np.float64(number), protocol):
        raise ValueError(f"a dose must be a finite number, got {value!r}{stop_hint(number)}")
    return float(number)


def are_doses(numbers: Any, protocol: TrialProtocol) -> Any:
    return np.isfinite(numbers) | ((numbers == STOP) & (protocol.estimate == "chosen"))


def stop_hint(value: object) -> str:
    """The end of a message about something that is no dose."""
    return ". STOP needs estimate='chosen'" if isinstance(value, float) and value == STOP else ""


class Actions(OwnsArrays):
    """Translates between actions and requested doses. The engine then admits the request."""

    def __init__(self, mode: str, protocol: TrialProtocol) -> None:
        self.mode = check_choice("actions", mode, _MODES)
        self._bottom, self._top = _ENDS.get(mode, (0.0, 0.0))
        self._whole = mode in ("discrete", "levels")
        # What each of the level actions asks for.
        self._listed = np.empty(0)
        self.space: spaces.Space
        if mode == "levels":
            if protocol.dose_levels is None:
                raise ValueError("actions='levels' needs a protocol with dose_levels")
            stop = [STOP] if protocol.estimate == "chosen" else []
            self._listed = np.array([*protocol.dose_levels, *stop])
            self.space = spaces.Discrete(len(self._listed))
        elif mode == "discrete":
            self.space = spaces.Discrete(DISCRETE_ACTIONS)
        elif mode == "continuous":
            self.space = spaces.Box(-1, 1, (1,), np.float32)
        else:
            self.space = spaces.Box(protocol.min_dose, protocol.max_dose, (1,), np.float64)

    def shapes(self, *lanes: int) -> tuple[tuple[int, ...], ...]:
        """The shapes that an action, or one for each of `lanes`, may have. The space's is first."""
        bare, boxed = lanes, (*lanes, 1)
        return (bare, boxed) if self._whole else (boxed, bare)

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
        lane = _spread(requests, statuses, self._bottom, self._top, self._whole, self._listed)
        if lane >= 0:
            wanted = "a finite whole number" if self._whole else "finite, and not NaN"
            where = f" in lane {lane}" if len(statuses) > 1 else ""
            raise ValueError(f"an action must be {wanted}: got {given.flat[lane]}{where}")

    def to_doses(self, actions: Floats, statuses: Records[Status]) -> int:
        """Turn an array of ours into doses. Return the first lane that holds no action, or −1."""
        return _spread(actions, statuses, self._bottom, self._top, self._whole, self._listed)

    def masks(self, statuses: Records[Status]) -> Bools:
        """Which actions are admissible. Shape (lanes, actions). Every lane has at least one."""
        if not self._whole:
            raise ValueError(f"actions={self.mode!r} has no masks: use actions='levels'")
        if self.mode == "discrete":
            return np.ones((len(statuses), DISCRETE_ACTIONS), bool)
        return _masks(self._listed, statuses)

    def nearest(self, doses: Floats, low: Floats, high: Floats) -> Floats:
        """The action that gives each admissible dose, or comes nearest to it."""
        stops = doses == STOP
        if self.mode == "levels":
            levels = self._listed[self._listed > STOP]
            return np.where(stops, len(levels), abs(levels - doses[:, None]).argmin(axis=1))
        if stops.any():
            raise ValueError("of the kinds of action, only actions='levels' can stop")
        if self.mode == "dose":
            return doses
        bottom, top, below = self._bottom, self._top, doses < high
        rises = (top - bottom) * (doses - low) / np.where(below, high - low, 1.0)
        actions = np.where(below, bottom + rises, top)
        return actions.round() if self._whole else actions

    def action_for(self, dose: float, low: float, high: float) -> Any:
        """`nearest` for one dose, as a member of the space."""
        actions = self.nearest(*np.array([[dose], [low], [high]]))
        return int(actions[0]) if self._whole else actions

    def doses_among(self, masks: Bools) -> Bools:
        """`masks`, less the action that stops."""
        return masks & (self._listed > STOP) if self.mode == "levels" else masks


@in_place
def _spread(
    actions: Floats,
    statuses: Records[Status],
    bottom: float,
    top: float,
    whole: bool,
    listed: Floats,
) -> int:
    """Turn actions into doses, in place. Return the first lane that holds no action, or −1."""
    for lane in range(len(actions)):
        status, action = statuses[lane], actions[lane]
        if not status.done and (
            not math.isfinite(action) or (whole and action != np.floor(action))
        ):
            return lane
        if len(listed):
            actions[lane] = listed[0 if status.done else int(clip(action, 0, len(listed) - 1))]
        elif top > bottom:
            share = (action - bottom) / (top - bottom)
            # The top must be EWOC's dose to the last bit, which the sum does not promise.
            spread = status.low + share * (status.high - status.low)
            actions[lane] = status.high if share == 1 else spread
    return -1


@kernel
def _masks(listed: Floats, statuses: Records[Status]) -> Bools:
    masks = np.empty((len(statuses), len(listed)), np.bool_)
    for lane, status in enumerate(statuses):
        held = 0  # a history may hold a trial between two levels, and then the lower stands for it
        for k, dose in enumerate(listed):
            masks[lane, k] = status.n > 0 if dose == STOP else status.low <= dose <= status.high
            held = k if STOP < dose <= status.high else held
        masks[lane, held] = True
    return masks
