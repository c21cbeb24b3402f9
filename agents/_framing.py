"""How episodic PPO's network meets the env: what it reads, and what its output means.

It reads the observation, and a few numbers made from it that magnify what a small network would be
slow to resolve: how near the trial is to its end, how near the last response was to the threshold,
and, with a memory, how the dose and the response have just changed.

A continuous output is a step from the last dose. The env's action spreads evenly over the
admissible interval, so with no cap the small steps that matter would lie in a sliver of it.

Where the estimate is chosen, the choice has outputs of its own. Otherwise learning not to stop
early would teach the network never to answer "none".
"""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import NDArray

from dose_env.envs import Actions, Interface
from dose_env.support import Floats

# An output x is a step of UNIT × sinh(GROWTH × x) of the dose range. REACH spans all of it.
_UNIT, _GROWTH, _REACH = 0.02, 3.0, 2.0
_FEATURES = "n", "last_dose", "admissible_low", "admissible_high"
_RESPONSE = "response_mean", "response_sd"


class Framing:
    """For an env with this interface.

    Attributes:
        width: How many inputs the network has.
        carried: How many numbers are carried from one step to the next.
        choices: How many level actions there are, or 1 for a continuous action.
        outputs: How many outputs the network has.
    """

    def __init__(self, interface: Interface, remembers: bool) -> None:
        names, protocol = interface.feature_names, interface.protocol
        if not set(_FEATURES) <= set(names):
            raise ValueError(f"this algorithm needs an observation with {', '.join(_FEATURES)}")
        self._enrolled, *self._columns = (names.index(name) for name in _FEATURES)
        self._cohorts = protocol.cohorts
        self._choosing = names.index("choosing") if "choosing" in names else None
        self._gap = names.index("level_gap") if "level_gap" in names else None
        space = Actions(interface.actions, protocol).space
        self._response = [names.index(name) for name in _RESPONSE if name in names]
        self._tracked = [self._columns[0], *self._response[:1]] if remembers else []
        self.carried = len(self._tracked)
        self.width = len(names) + 2 + self.carried + len(self._response)
        self.choices = int(space.n) if isinstance(space, Discrete) else 1
        self.outputs = self.choices * (1 if self._choosing is None else 2)

    def inputs(
        self, observations: NDArray[np.float32], before: np.ndarray
    ) -> tuple[NDArray[np.float32], np.ndarray]:
        """The network's inputs, and what to give as `before` in the next step: zeros in the first.

        The other methods take these inputs in place of observations too.
        """
        left = (1 - observations[..., self._enrolled, None]) * self._cohorts
        urgency, now = 1 / np.maximum(left, 1), observations[..., self._tracked]
        parts: list[np.ndarray] = [
            observations,
            urgency,
            urgency**4,
            np.arcsinh(50 * (now - before)),
        ]
        if self._response:
            mean, spread = (observations[..., column, None] for column in self._response)
            parts += [np.arcsinh(15 * (1 - mean)), np.log(0.03 + spread)]
        return np.concatenate(parts, axis=-1, dtype=np.float32), now

    def in_force(self, outputs: Any, inputs: Any) -> Any:
        """The outputs that count in this step. Both are NumPy's arrays, or both are torch's."""
        if self._choosing is None:
            return outputs
        choosing = inputs[..., self._choosing, None]
        treating, naming = outputs[..., : self.choices], outputs[..., self.choices :]
        return (1 - choosing) * treating + choosing * naming

    def actions(self, outputs: np.ndarray, observations: np.ndarray) -> Floats:
        """The env's continuous action for each output."""
        (origin, unit), (_, low, high) = self._scale(observations), self._positions(observations)
        wanted = origin + unit * np.sinh(_GROWTH * outputs.clip(-_REACH, _REACH))
        return (2 * (wanted - low) / np.maximum(high - low, 1e-12) - 1).clip(-1, 1)

    def bounds(self, observations: np.ndarray) -> list[Floats]:
        """The outputs that reach each end of the admissible interval."""
        _, low, high = self._positions(observations)
        return [self.output_for(end, observations) for end in (low, high)]

    def output_for(self, position: np.ndarray, observations: np.ndarray) -> Floats:
        """The output that would step to a position in the range, if nothing held it back."""
        origin, unit = self._scale(observations)
        return np.arcsinh((position - origin) / unit) / _GROWTH

    def _scale(self, observations: np.ndarray) -> tuple[Floats, Floats | float]:
        """Where a step starts from, and its unit.

        The protocol rounds a dose down to a level. So where there are levels, a step counts in
        their spacing and starts halfway to the next: otherwise no small one would ever arrive.
        """
        last, _, _ = self._positions(observations)
        if self._gap is None:
            return last, _UNIT
        gap = observations[..., self._gap].astype(float)
        return last + gap / 2, np.maximum(gap, _UNIT)

    def _positions(self, observations: np.ndarray) -> list[Floats]:
        return [observations[..., column].astype(float) for column in self._columns]
