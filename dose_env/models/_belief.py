"""What a model must provide: a prior, which is a belief that can be questioned and updated."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dose_env.support import SQRT_2PI, Floats, Ints, NamedSettings
from dose_env.trial import (
    Curves,
    TrialProtocol,
    join_curves,
    on_toxicity_scale,
    scale_of,
    toxicity_threshold,
)

# Past these a posterior would lose its precision. The second is in thresholds.
MAX_RESPONSE, MIN_RELATIVE_RESPONSE = 1e12, -1e6

_PREDICTIVE_DRAWS = 1000


class SamplingWarning(RuntimeWarning):
    """A sampled belief's Monte Carlo error is too large for its answers to be trusted."""


class Belief(ABC):
    """An immutable posterior over the dose–toxicity curve and its noise.

    It sees only toxicity, and so does its `protocol`. The built-in beliefs also take arrays of
    doses or probabilities.
    """

    #: The names of the numbers that `features` returns.
    feature_names: ClassVar[tuple[str, ...]] = ("mtd_q25", "mtd_q75", "mtd_q95")

    def __init__(self, protocol: TrialProtocol) -> None:
        self.protocol = on_toxicity_scale(protocol)

    @abstractmethod
    def mtd_quantile(self, u: float) -> float:
        """The lowest dose at which `mtd_cdf` reaches `u`."""

    @abstractmethod
    def mtd_cdf(self, dose: float) -> float:
        """P(MTD ≤ dose)."""

    @abstractmethod
    def dlt_probability(self, dose: float) -> float:
        """The paper's ρ: the predictive probability of a DLT in one patient."""

    @abstractmethod
    def excess_risk_probability(self, dose: float) -> float:
        """The paper's r: the probability that the DLT risk at `dose` exceeds the target."""

    @abstractmethod
    def overdose_probability(self, dose: float) -> float:
        """The paper's o: P(MTD < dose)."""

    @abstractmethod
    def expected_error(self, dose: float) -> float:
        """E(|dose − MTD| / MTD)."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Curves:
        """Draw `size` curves, each with its own noise level and MTD."""

    @abstractmethod
    def update(self, dose: float, responses: ArrayLike) -> Self:
        """The belief after a cohort at `dose` has shown `responses`, as toxicities."""

    def features(self) -> Floats:
        """What the observation tells an agent about this belief: numbers of order one."""
        quantiles = np.array([self.mtd_quantile(u) for u in (0.25, 0.75, 0.95)])
        return (quantiles - self.protocol.min_dose) / self.protocol.dose_range

    def log_predictive(self, dose: float, responses: ArrayLike) -> float:
        """The log density of a cohort's responses, before it is seen. By default from draws."""
        seen = check_cohort(self.protocol, dose, responses)
        draws = self.sample(_PREDICTIVE_DRAWS, np.random.default_rng(0))
        misses = (seen[:, None] - draws.mean(dose)) / draws.sigma
        fits = -0.5 * (misses**2).sum(axis=0) - len(seen) * np.log(SQRT_2PI * draws.sigma)
        return float(np.logaddexp.reduce(fits) - np.log(len(fits)))

    def seeded(self, seed: int) -> Self:
        """This belief, with later updates drawing from `seed`. Only a sampled belief needs it."""
        return self

    def for_rollout(self) -> "Belief":
        """The belief to update inside a rollout's paths, if a cheaper one will do there."""
        return self

    def mtd_atoms(self) -> Floats:
        """The doses at which the MTD may have a point mass: `mtd_cdf` − `overdose_probability`."""
        return np.array([self.protocol.min_dose, self.protocol.max_dose])

    def sample_by_key(self, keys: Ints) -> Curves:
        """One curve for each key, which depends on that key alone: the truths of new trials."""
        return join_curves([self.sample(1, np.random.default_rng(key)) for key in keys])


class Model(NamedSettings, ABC):
    """A response model's settings. Its fields are pydantic fields, and `name` a class variable."""

    #: The protocol's `outcome` that it is a model of.
    outcome: ClassVar[str] = "continuous"

    @abstractmethod
    def prior(self, protocol: TrialProtocol) -> Belief:
        """The belief before the first patient."""


AnyBelief = TypeVar("AnyBelief", bound=Belief)


def over_doses(method: Callable[[AnyBelief, float], float]) -> Callable[..., Any]:
    """Make a method check its dose, and take an array of doses too."""

    @functools.wraps(method)
    def checked(self: AnyBelief, dose: Any) -> Any:
        low, high = self.protocol.min_dose, self.protocol.max_dose
        if type(dose) is float and low <= dose <= high:  # a mixture's quantile asks this often
            return float(method(self, dose))
        return _each(functools.partial(method, self), "dose", dose, low, high)

    return checked


def over_probabilities(method: Callable[[AnyBelief, float], float]) -> Callable[..., Any]:
    @functools.wraps(method)
    def checked(self: AnyBelief, u: Any) -> Any:
        return _each(functools.partial(method, self), "u", u, 0, 1)

    return checked


def _each(answer: Callable[[float], float], name: str, value: Any, low: float, high: float) -> Any:
    if not isinstance(value, int | float) and np.ndim(value):
        answers = [_each(answer, name, item, low, high) for item in np.ravel(value).tolist()]
        return np.reshape(answers, np.shape(value))
    if not low <= value <= high:
        raise ValueError(f"{name} must lie in [{low:g}, {high:g}], got {value}")
    return float(answer(float(value)))


def response_limits(protocol: TrialProtocol) -> list[float]:
    """The lowest and highest response that a posterior can take in."""
    if protocol.outcome == "binary":
        return [0.0, 1.0]
    toxicities = MIN_RELATIVE_RESPONSE * toxicity_threshold(protocol), MAX_RESPONSE
    is_plain = scale_of(protocol).is_plain
    return list(toxicities) if is_plain else sorted(protocol.response(toxicities).tolist())


def check_patients(
    protocol: TrialProtocol, doses: ArrayLike, responses: ArrayLike
) -> tuple[Floats, Floats]:
    """Copy a dose and a response for each patient into arrays, or name the patient at fault."""
    doses, responses = _as_vector("doses", doses), _as_vector("responses", responses)
    if len(doses) != len(responses):
        raise ValueError(
            f"give one dose and one response for each patient: "
            f"got {len(doses)} doses and {len(responses)} responses"
        )
    if protocol.outcome == "binary":
        _check_binary(responses)
    elif protocol.response_scale == "log" and (responses <= 0).any():
        patient = (responses <= 0).argmax()
        raise ValueError(
            f"patient {patient + 1}: the log scale takes only responses above zero, got "
            f"{responses[patient]:g}"
        )
    for name, values, (low, high) in (
        ("dose", doses, [protocol.min_dose, protocol.max_dose]),
        ("response", responses, response_limits(protocol)),
    ):
        inside = (low <= values) & (values <= high)
        if not inside.all():
            patient = inside.argmin()
            raise ValueError(
                f"patient {patient + 1}: the {name} must be a finite number in the range "
                f"[{low:g}, {high:g}], got {values[patient]}"
            )
    return doses, responses


def _check_binary(responses: Floats) -> None:
    if len(others := np.flatnonzero((responses != 0) & (responses != 1))):
        raise ValueError(
            f"patient {others[0] + 1}: a binary response is 1 for a DLT and otherwise 0, got "
            f"{responses[others[0]]:g}"
        )


def check_cohort(protocol: TrialProtocol, dose: float, responses: ArrayLike) -> Floats:
    """The responses of one cohort, as `Belief.update` takes them, in a checked array."""
    values = _as_vector("responses", np.atleast_1d(responses))
    if not len(values):
        raise ValueError("responses is empty: a cohort needs at least one patient")
    if protocol.outcome == "continuous" and isinstance(dose, float):  # quickly, if all is well
        low, high = response_limits(protocol)
        is_dose = protocol.min_dose <= dose <= protocol.max_dose
        if is_dose and all(low <= value <= high for value in values.tolist()):
            return values
    return check_patients(protocol, [dose] * len(values), values)[1]


def _as_vector(name: str, values: ArrayLike) -> Floats:
    try:
        vector = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers: {error}") from None
    if vector.ndim != 1:
        raise ValueError(f"{name} must be a flat sequence, got shape {vector.shape}")
    return vector
