"""The one place where responses, in a user's own units, become toxicity, and back."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dose_env.support import Floats

# Past this a double overflows.
_LARGEST_LOG = 700.0


class ResponseScale(NamedTuple):
    """Toxicity is the distance from the baseline toward the threshold, on the chosen scale."""

    baseline: float
    threshold: float
    log: bool

    @property
    def falls(self) -> bool:
        """Whether toxicity lowers the response."""
        return self.threshold < self.baseline

    @property
    def is_plain(self) -> bool:
        """Whether a response is its own toxicity."""
        return self.baseline == 0 and not self.falls

    def toxicity(self, responses: ArrayLike) -> Floats:
        values = np.asarray(responses, np.float64)
        if self.log and (values <= 0).any():
            raise ValueError(
                f"the log scale takes only responses above zero, got {np.nanmin(values):g}"
            )
        distance = np.log(values / self.baseline) if self.log else values - self.baseline
        return 0.0 - distance if self.falls else distance

    def response(self, toxicities: ArrayLike) -> Floats:
        values = np.asarray(toxicities, np.float64)
        distance = -values if self.falls else values
        if self.log:
            responses = self.baseline * np.exp(distance.clip(-_LARGEST_LOG, _LARGEST_LOG))
        else:
            responses = self.baseline + distance
        # A response on the threshold is a DLT, so rounding must not move it.
        return np.where(values == self.toxicity(self.threshold), self.threshold, responses)
