"""The paper's O6-benzylguanine case: measured responses, resampled.

The 24 tumour AGT measurements are from the trial of Friedman et al. (1998), as given by Lee (2023)
and tabulated in the paper. The response is 60 − AGT, in fmol/mg, and doses are in mg/m². It
measures the drug's activity and not its toxicity, and the true MTD is unknown.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dose_env.models import Belief
from dose_env.scenarios._base import BaseScenario, Sampler
from dose_env.support import Floats, Ints, Records, in_place, subkey, uniform
from dose_env.trial import Cohort, CompiledCurves, Curves, TrialProtocol, scale_of

MEASURED_AGT = {
    40: (26.35, 42.00, 15.00),
    60: (23.00, 13.50, 11.00),
    80: (31.67, 8.00, 9.00, 14.50, 11.50, 7.00, 11.70, 9.03, 8.00),
    100: (4.07, 5.00, 8.70, 2.50, 4.07, 6.13, 3.60, 5.00, 5.00),
}
_DOSES = np.array(list(MEASURED_AGT), np.float64)
_JITTERS = np.array([8.0, 6.0, 4.0, 2.0])  # the half-widths of the uniform noise at those doses
_POOLS = [60 - np.array(pool) for pool in MEASURED_AGT.values()]
_SIZES = np.array([len(pool) for pool in _POOLS])
_PADDED_POOLS = np.array([np.resize(pool, _SIZES.max()) for pool in _POOLS])

POOLED_SD = float(np.sqrt(sum(len(pool) * pool.var() for pool in _POOLS) / (_SIZES - 1).sum()))

AGT_PROTOCOL: dict[str, Any] = {
    "min_dose": 20.0,
    "max_dose": 140.0,
    "start_dose": 40.0,
    "threshold": 55.0,
    "target_risk": 0.4,
    "patients": 30,
    "max_step": 20.0,
    "dlt_limit": None,
    "dose_levels": _DOSES.tolist(),
    "rounding": "up",
}

# The paper calibrates 1PLD and the trees on the response over 60. These are the same priors.
_TREE_PRIOR = {"response_range": [0.0, 60.0], "sigma_reference": 12.0}
AGT_MODELS: dict[str, dict[str, Any]] = {
    "1pld": {"name": "1pld", "slope_mean": 0.3, "slope_sd": 0.15, "sigma": round(POOLED_SD, 6)},
    "2pld": {"name": "2pld"},
    "3pnd": {"name": "3pnd", "delta": 0.5},
    "ibart": {"name": "ibart", **_TREE_PRIOR},
    "mbart": {"name": "mbart", **_TREE_PRIOR},
}


class AGT(BaseScenario):
    """A cohort draws from its dose's measurements without replacement, and adds uniform noise.

    Two policies that give one cohort the same dose see the same responses: the paper's shared bank.
    """

    name: ClassVar[str] = "agt"

    def sampler(self, protocol: TrialProtocol, prior: Belief) -> Sampler:
        levels, most = protocol.dose_levels, _SIZES.min()
        if not levels or not set(levels) <= set(MEASURED_AGT) or protocol.cohort_size > most:
            raise ValueError(
                f"the agt scenario needs dose_levels among {list(MEASURED_AGT)} and cohorts of at "
                f"most {most}, as in DoseFinding-AGT-v0"
            )
        if not scale_of(protocol).is_plain:
            raise ValueError("the agt scenario's responses rise from a baseline of zero")
        return _measurements


def _measurements(keys: Ints) -> Curves:
    return _Measurements(mtd=np.full(len(keys), np.nan), sigma=np.full(len(keys), POOLED_SD))


@dataclass(frozen=True, eq=False)
class _Measurements(CompiledCurves):
    def mean(self, dose: Any) -> Floats:
        """The measured means, joined by straight lines."""
        return np.interp(dose, _DOSES, [pool.mean() for pool in _POOLS]) + np.zeros(len(self))

    def treat_in_kernel(self, cohorts: Records[Cohort], noise: Floats, responses: Floats) -> None:
        _resample(cohorts, noise, responses)


@in_place
def _resample(cohorts: Records[Cohort], noise: Floats, responses: Floats) -> None:
    for lane, cohort in enumerate(cohorts):
        level, first, end = 0, cohort.first, cohort.first + cohort.patients
        while _DOSES[level] < cohort.dose:
            level += 1
        # The patients' normal values key the draw, so that they fix the trial here as elsewhere.
        key = subkey(first, level)
        for patient in range(first, end):
            key = subkey(key, int(np.float64(noise[lane, patient]).view(np.int64)))
        taken = position = 0
        for patient in range(first, end):
            while True:
                position += 1
                choice = int(uniform(key, position) * _SIZES[level])
                if not taken >> choice & 1:
                    break
            taken |= 1 << choice
            position += 1
            jitter = _JITTERS[level] * (2 * uniform(key, position) - 1)
            responses[lane, patient] = _PADDED_POOLS[level, choice] + jitter
