"""Naming what is wrong with a model, once a check has shown that something is."""

import math
from dataclasses import dataclass, field

import numpy as np

from dose_env.engine import TrialState, design_of
from dose_env.experiments.recommend._caution import Caution, counted
from dose_env.experiments.recommend._checks import LEVEL, Checks, known_sigma, prior_curves
from dose_env.experiments.recommend._figures import show_risk
from dose_env.experiments.recommend._sample import FreeLine, Sample
from dose_env.trial import scale_of

# A misfit that the checks have found takes a name on this much evidence. It adds no warnings.
_NAMING_LEVEL = 0.05


@dataclass(frozen=True)
class Misfits:
    """The warnings, and a baseline in the user's units if the data point to another."""

    cautions: list[Caution] = field(default_factory=list)
    baseline: float | None = None


def find_misfits(state: TrialState) -> Misfits:
    if state.n == 0:
        return Misfits()
    checks = Checks(state, Sample.of(state))
    if state.protocol.outcome == "binary":
        return Misfits(_falling_dlts(checks) or _dlts(checks))

    falls, is_scattered, dlts = checks.fall() < LEVEL, checks.scatter() < 2 * LEVEL, _dlts(checks)
    is_far = min(checks.size(), checks.top(), checks.outlier()) < LEVEL
    has_pattern = min(checks.trend(), checks.means()) < LEVEL
    if not (falls or is_scattered or is_far or has_pattern or dlts):
        return Misfits()

    noise = [_noise(checks)] if is_scattered else []
    if falls or is_far or has_pattern:
        if found := _direction(checks, falls):
            return found
        if found := _baseline(checks):
            return Misfits(found.cautions + noise, found.baseline)
        if _misses_curve(checks) or not (is_far or noise):
            return Misfits([*noise, _shape(checks), *dlts])
        noise = noise or [_far(checks)]
    return Misfits(noise + dlts)


def _direction(checks: Checks, falls: bool) -> Misfits | None:
    from scipy.special import stdtr

    state, sample = checks.state, checks.sample
    line = sample.line(state.protocol.min_dose, len(sample.doses))
    if line is None or stdtr(line.degrees, line.slope / line.slope_error) >= _NAMING_LEVEL:
        line = None
        if not falls:
            return None
    first, last = (_response(state, mean) for mean in sample.means[[0, -1]])
    lowers = scale_of(state.protocol).falls
    seen, assumed, side = ("rise", "lowers", "above") if lowers else ("fall", "raises", "below")
    message = (
        f"The responses {seen} with the dose, from {first:.4g} at {sample.doses[0]:g} to "
        f"{last:.4g} at {sample.doses[-1]:g}, but toxicity is assumed to be what {assumed} them. "
        f"If it does the opposite, give the untreated response as --baseline, with a --threshold "
        f"{side} it."
    )
    # A baseline turns the direction round only if it lies beyond the threshold.
    if line is None or line.intercept <= state.belief.protocol.threshold:
        return Misfits([Caution("direction", message)])
    baseline = _rounded_intercept(state, line)
    message += f" A line through them starts at {baseline:.10g}."
    return Misfits([Caution("direction", message)], baseline)


def _baseline(checks: Checks) -> Misfits | None:
    """The line through the lower doses starts where the prior has no curves."""
    from scipy.special import stdtr

    state, sample, min_dose = checks.state, checks.sample, checks.state.protocol.min_dose
    line = sample.line(min_dose, max(len(sample.doses) // 2, 2))
    line = line or sample.line(min_dose, len(sample.doses))
    if line is None:
        return None
    starts = np.quantile(prior_curves(design_of(state)).mean(min_dose), [0.025, 0.975])
    gap = line.intercept - np.clip(line.intercept, *starts)
    # A curve that bends gives a line an intercept too, but its lowest dose stays near the baseline.
    is_shown = gap * (sample.means[0] - np.clip(sample.means[0], *starts)) > 0
    if not is_shown or 2 * stdtr(line.degrees, -abs(gap) / line.intercept_error) >= _NAMING_LEVEL:
        return None
    baseline = _rounded_intercept(state, line)
    message = (
        f"The responses point to a baseline near {baseline:.10g} at dose {min_dose:g}, but it is "
        f"assumed to be {_response(state, 0):g}. "
    )
    if line.intercept >= state.belief.protocol.threshold:
        message += "That is past the threshold: check --threshold, --baseline and --min-dose."
        return Misfits([Caution("baseline", message)])
    message += "Give the untreated response as --baseline."
    return Misfits([Caution("baseline", message)], baseline)


def _misses_curve(checks: Checks) -> bool:
    """Whether the fitted curve is off by more than the data's own scatter explains."""
    from scipy.special import fdtrc

    sample, scatter = checks.sample, checks.sample.scatter
    if not scatter.degrees:
        return True
    misses = sample.toxicities - checks.fitted.mean(axis=0)[sample.group]
    degrees = len(sample) - scatter.degrees
    excess = max(misses @ misses - scatter.degrees * scatter.sd**2, 0) / degrees
    variance = max(scatter.sd, sample.rounding, 1e-100) ** 2
    return fdtrc(degrees, scatter.degrees, excess / variance) < _NAMING_LEVEL


def _noise(checks: Checks) -> Caution:
    state, design = checks.state, design_of(checks.state)
    if (sigma := known_sigma(design)) is not None:
        assumed = f"assumes σ = {sigma:.3g}"
    else:
        assumed = f"expects σ below {np.quantile(prior_curves(design).sigma, 0.95):.3g}"
    message = (
        f"The noise is greater than assumed: patients on the same dose differ with an SD of "
        f"{checks.sample.pooled.sd:.3g}, but {state.model.name} {assumed}."
    )
    return Caution("noise", message)


def _far(checks: Checks) -> Caution:
    state, sample = checks.state, checks.sample
    patient = abs(checks.residuals.mean(axis=0)).argmax()
    fitted = _response(state, checks.fitted[:, sample.group[patient]].mean())
    message = (
        f"The noise is greater than {state.model.name} allows, with σ = "
        f"{np.median(checks.curves.sigma):.3g}. The furthest response is "
        f"{state.responses[patient]:.4g} at dose {state.doses[patient]:g}, where its curve is at "
        f"{fitted:.4g}."
    )
    return Caution("noise", message)


def _shape(checks: Checks) -> Caution:
    state, sample, fitted = checks.state, checks.sample, checks.fitted.mean(axis=0)
    worst = (sample.counts * (sample.means - fitted) ** 2).argmax()
    message = (
        f"The responses do not follow the shape of {state.model.name}'s curve: at dose "
        f"{sample.doses[worst]:g} they average {_response(state, sample.means[worst]):.4g}, where "
        f"it is at {_response(state, fitted[worst]):.4g}."
    )
    if len(sample.doses) == 1 or len(sample) < 3:
        message += f" If the untreated response is not {_response(state, 0):g}, give --baseline."
    return Caution("shape", message)


def _dlts(checks: Checks) -> list[Caution]:
    sample, p_values = checks.sample, checks.dlts()
    worst = p_values.argmin()
    if p_values[worst] >= LEVEL:
        return []
    message = (
        f"Dose {sample.doses[worst]:g} had {counted(sample.dlt_counts[worst], 'DLT')} in "
        f"{counted(sample.counts[worst], 'patient')}, but {checks.state.model.name} puts its risk "
        f"at {show_risk(checks.risks[worst])}."
    )
    return [Caution("dlts", message)]


def _falling_dlts(checks: Checks) -> list[Caution]:
    if checks.dlts_fall() >= LEVEL:
        return []
    message = (
        "DLTs fall with the dose, but their risk is assumed to rise. Check that 1 stands for a "
        "DLT, and not for its absence."
    )
    return [Caution("direction", message)]


def _response(state: TrialState, toxicity: float) -> float:
    return float(state.protocol.response(toxicity))


def _rounded_intercept(state: TrialState, line: FreeLine) -> float:
    """In the user's units, to the digit that its standard error reaches."""
    value = _response(state, line.intercept)
    error = abs(_response(state, line.intercept + line.intercept_error) - value)
    # Two digits at least, so that a positive baseline stays so.
    place = min(max(error, 1e-6 * abs(value)), abs(value) / 10)
    return round(value, -math.floor(math.log10(place))) if place else value
