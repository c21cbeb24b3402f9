"""A mixture of other models' beliefs, weighted by how well they have predicted."""

import bisect
import copy
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainSerializer, PlainValidator, SerializationInfo

from dose_env.models._belief import Belief, Model, check_cohort, over_doses, over_probabilities
from dose_env.models._gp import GaussianProcess
from dose_env.models._power import ThreePND, TwoPLD
from dose_env.models._registry import as_model
from dose_env.models._sampled import SampledBelief
from dose_env.support import Floats, Ints, kernel, subkey, subkeys, uniform
from dose_env.trial import Mixture, TrialProtocol

MAX_MEMBERS = 16

_CLOSE = 1e-6  # a quantile is found once its tail's probability is right to this share


def _read_members(values: Any) -> tuple[Model, ...]:
    if not isinstance(values, list | tuple) or not 1 <= len(values) <= MAX_MEMBERS:
        raise ValueError(f"must be a list of 1 to {MAX_MEMBERS} models, got {values!r}")
    members = tuple(map(as_model, values))
    if any(isinstance(member, SuperLearner) for member in members):
        raise ValueError("cannot hold another super-learner: list its members instead")
    for member in members:
        if member.outcome != "continuous":
            raise ValueError(f"must model continuous outcomes, and {member.name!r} does not")
    return members


def _write_members(members: tuple[Model, ...], info: SerializationInfo) -> list[Any]:
    if info.exclude_defaults:
        return [member.to_json() for member in members]
    return [{"name": member.name, **member.model_dump(mode="json")} for member in members]


_Members = Annotated[
    tuple[Model, ...], PlainValidator(_read_members), PlainSerializer(_write_members)
]


class SuperLearner(Model):
    """The mixture of its members that best predicts each cohort from those before it.

    The Super Learner (van der Laan, Polley and Hubbard, 2007) combines predictions, and gives no
    posterior. Mixing the members' posteriors by its weights is our adaptation.

    Args:
        members: Models, each as a name, a mapping with a `name`, or an object.
    """

    name: ClassVar[str] = "super-learner"

    members: _Members = (TwoPLD(), ThreePND(), GaussianProcess())

    def prior(self, protocol: TrialProtocol) -> "EnsembleBelief":
        return EnsembleBelief(protocol, [member.prior(protocol) for member in self.members])


class EnsembleBelief(Belief):
    """Every answer is the weighted mean of the members' answers, or follows from those means.

    Attributes:
        members: Each member's own belief.
    """

    def __init__(self, protocol: TrialProtocol, members: Iterable[Belief]) -> None:
        super().__init__(protocol)
        self.members = tuple(members)
        self._scores = np.zeros((0, len(self.members)))  # a log predictive density for each cohort
        self._quantiles: dict[float, list[float]] = {}
        self._atoms = self.mtd_atoms().tolist()
        numbers = range(1, len(self.members) + 1)
        names = [f"{part}{k}" for part in ("weight", "mtd_quantile", "mtd_median") for k in numbers]
        self.feature_names = tuple(names)  # type: ignore[misc]

    def __repr__(self) -> str:
        weights = ", ".join(f"{weight:.2f}" for weight in self.weights)
        return f"EnsembleBelief(mtd_median={self.mtd_quantile(0.5):.6g}, weights=[{weights}])"

    @cached_property
    def weights(self) -> tuple[float, ...]:
        """Each member's share of the mixture."""
        return tuple(_stack(self._scores).tolist())

    @over_probabilities
    def mtd_quantile(self, u: float) -> float:
        from scipy.optimize import brentq

        excesses: dict[float, float] = {}

        def excess(dose: float) -> float:
            if dose not in excesses:  # the search asks again about the ends
                miss = self._mix(lambda member: member.mtd_cdf(dose)) - u
                excesses[dose] = miss if abs(miss) > _CLOSE * u * (1 - u) else 0.0
            return excesses[dose]

        quantiles = self._quantiles_at(u)
        low, high = min(quantiles), max(quantiles)
        if u == 1 or low == high:
            return high
        if excess(low) >= 0:
            return low
        atoms = [atom for atom in self._atoms if low < atom <= high]
        end = [*atoms, high][bisect.bisect_left(atoms, 0.0, key=excess)]
        if excess(end) <= 0 or (end in atoms and self.overdose_probability(end) <= u):
            return end
        return brentq(excess, low, end, xtol=self.protocol.margin / 2)

    @over_doses
    def mtd_cdf(self, dose: float) -> float:
        return self._mix(lambda member: member.mtd_cdf(dose))

    @over_doses
    def overdose_probability(self, dose: float) -> float:
        return self._mix(lambda member: member.overdose_probability(dose))

    @over_doses
    def excess_risk_probability(self, dose: float) -> float:
        return self._mix(lambda member: member.excess_risk_probability(dose))

    @over_doses
    def dlt_probability(self, dose: float) -> float:
        return self._mix(lambda member: member.dlt_probability(dose))

    @over_doses
    def expected_error(self, dose: float) -> float:
        return self._mix(lambda member: member.expected_error(dose))

    def log_predictive(self, dose: float, responses: ArrayLike) -> float:
        scores = [member.log_predictive(dose, responses) for member in self.members]
        return float(np.logaddexp.reduce(np.log(self.weights) + scores))

    def sample(self, size: int, rng: np.random.Generator) -> Mixture:
        chosen, parts = rng.choice(len(self.members), size, p=self.weights), []
        for number, member in enumerate(self.members):
            # A part has a row for every draw, but only those that are its own need differ.
            rows = np.maximum((chosen == number).cumsum() - 1, 0)
            parts.append(member.sample(rows.max(initial=0).item() + 1, rng).take(rows))
        return Mixture.of(parts, chosen)

    def sample_by_key(self, keys: Ints) -> Mixture:
        parts = [member.sample_by_key(subkeys(keys, k)) for k, member in enumerate(self.members)]
        places = [uniform(key, 0) for key in keys.tolist()]
        return Mixture.of(parts, np.cumsum(self.weights)[:-1].searchsorted(places))

    def update(self, dose: float, responses: ArrayLike) -> Self:
        seen = check_cohort(self.protocol, dose, responses)
        members, scores = zip(
            *(_scored_update(member, dose, seen) for member in self.members), strict=True
        )
        for member, score in zip(members, scores, strict=True):
            if not score < np.inf:
                raise ValueError(f"{type(member).__name__}.log_predictive returned {score}")
        belief = self._with(members)
        belief._scores = np.vstack([self._scores, scores])
        vars(belief).pop("weights", None)
        return belief

    def features(self) -> Floats:
        protocol = self.protocol
        doses = [*self._quantiles_at(protocol.alpha), *self._quantiles_at(0.5)]
        return np.append(self.weights, (np.array(doses) - protocol.min_dose) / protocol.dose_range)

    def seeded(self, seed: int) -> Self:
        return self._with(member.seeded(subkey(seed, k)) for k, member in enumerate(self.members))

    def for_rollout(self) -> Self:
        return self._with(member.for_rollout() for member in self.members)

    def mtd_atoms(self) -> Floats:
        return np.unique(np.concatenate([member.mtd_atoms() for member in self.members]))

    def _with(self, members: Iterable[Belief]) -> Self:
        belief = copy.copy(self)
        belief.members, belief._quantiles = tuple(members), {}
        return belief

    def _quantiles_at(self, u: float) -> list[float]:
        """The members' own. Those that every step asks for twice are kept."""
        found = self._quantiles.get(u) or [float(each.mtd_quantile(u)) for each in self.members]
        if u in (self.protocol.alpha, 0.5):
            self._quantiles[u] = found
        return found

    def _mix(self, answer: Callable[[Belief], float]) -> float:
        """Divided by the weights' sum, so that probabilities of one give exactly one."""
        total = whole = 0.0
        for weight, member in zip(self.weights, self.members, strict=True):
            total, whole = total + weight * answer(member), whole + weight
        return total / whole


def _scored_update(belief: Belief, dose: float, responses: Floats) -> tuple[Belief, float]:
    """The belief after a cohort, and that cohort's log predictive density."""
    after = belief.update(dose, responses)
    if isinstance(belief, SampledBelief) and isinstance(after, SampledBelief):
        return after, after.log_evidence - belief.log_evidence  # without a second update
    return after, belief.log_predictive(dose, responses)


@kernel
def _stack(scores: Floats) -> Floats:
    """The weights that maximise Σ log(Σ weight × density) + mean(log weight), by EM.

    The second term is worth one cohort. It makes the maximum unique, and lets no weight reach zero.
    """
    cohorts, members = scores.shape
    densities, weights = np.empty((cohorts, members)), np.full(members, 1 / members)
    for cohort in range(cohorts):
        best = scores[cohort].max()
        for k in range(members):
            densities[cohort, k] = np.exp(scores[cohort, k] - best) if best > -np.inf else 1.0
    shares, change = np.empty(members), 1.0
    while change > 1e-10:
        shares[:], change = 1 / members, 0.0
        for cohort in range(cohorts):
            total = 0.0
            for k in range(members):
                total += weights[k] * densities[cohort, k]
            for k in range(members):
                shares[k] += weights[k] * densities[cohort, k] / total
        for k in range(members):
            change = max(change, abs(shares[k] / (cohorts + 1) - weights[k]))
            weights[k] = shares[k] / (cohorts + 1)
    return weights
