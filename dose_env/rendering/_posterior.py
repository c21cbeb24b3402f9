"""The numbers behind the figure's posterior panels, from any belief."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from dose_env.models import Belief
from dose_env.support import Floats
from dose_env.trial import Curves, TrialProtocol, toxicity_threshold

_DRAWS = 1000
_NEGLIGIBLE, _STEEP = 1e-6, 0.05


@dataclass(frozen=True)
class MtdPosterior:
    """The MTD's posterior, with its point masses kept apart from its density.

    Attributes:
        atoms, masses: The doses that hold a point mass, and the probability on each.
        edges, density: The mean density between successive edges. Empty if all is point masses.
        cdf: Shape (2, points): doses and probabilities, with both ends of each jump.
        bulk: The doses between which nearly all of it lies.
    """

    atoms: Floats
    masses: Floats
    edges: Floats
    density: Floats
    cdf: Floats
    bulk: tuple[float, float]

    @classmethod
    def of(cls, belief: Belief) -> Self:
        ends = belief.protocol.min_dose, belief.protocol.max_dose
        bulk = belief.mtd_quantile(0.001), belief.mtd_quantile(0.999)
        atoms = np.unique(belief.mtd_atoms())
        tops = _each(belief.mtd_cdf, atoms)
        masses = (tops - _each(belief.overdose_probability, atoms)).clip(0)

        if masses.sum() > 1 - _NEGLIGIBLE:
            doses, heights, edges, density = atoms, tops, np.empty(0), np.empty(0)
        else:
            # A late posterior is far narrower than the range, so it has a grid of its own.
            wide = np.linspace(*ends, 51)
            fine = np.linspace(belief.mtd_quantile(1e-5), belief.mtd_quantile(1 - 1e-5), 151)
            doses = np.unique([*fine, *wide[(wide < fine[0]) | (wide > fine[-1])]])
            # A mixture may have a peak that is far narrower again.
            steep = np.diff(_each(belief.mtd_cdf, doses)) > _STEEP
            doses = edges = np.union1d(doses, np.linspace(doses[:-1], doses[1:], 9)[:, steep])
            heights = _each(belief.mtd_cdf, doses)
            smooth = heights - (doses[:, None] >= atoms) @ masses
            density = (np.diff(smooth) / np.diff(doses)).clip(0)

        xs, ys = [*ends, *doses, *atoms, *atoms], [0, 1, *heights, *(tops - masses), *tops]
        cdf = np.array([xs, ys])[:, np.lexsort((ys, xs))]
        held = masses > _NEGLIGIBLE
        return cls(atoms[held], masses[held], edges, density, cdf, bulk)


@dataclass(frozen=True)
class MeanCurve:
    """The posterior of the mean response over the dose range, from a fixed sample of curves.

    Attributes:
        low, high: A pointwise 90% band.
        quantile: The posterior mean of the response's γ-quantile, f + σΦ⁻¹(γ). On each curve
            that quantile reaches the threshold at the MTD.
    """

    doses: Floats
    mean: Floats
    low: Floats
    high: Floats
    quantile: Floats

    @classmethod
    def of(cls, belief: Belief) -> Self:
        protocol = belief.protocol
        doses = _grid(protocol)
        curves = belief.sample(_DRAWS, np.random.default_rng(0))
        draws = np.array([curves.mean(dose) for dose in doses.tolist()])
        mean, (low, high) = draws.mean(1), np.quantile(draws, [0.05, 0.95], axis=1)
        return cls(doses, mean, low, high, mean + curves.sigma.mean() * protocol.risk_quantile)

    @classmethod
    def of_risk(cls, belief: Belief) -> Self:
        """The same for the DLT risk, which is all that binary outcomes tell of."""
        from scipy.special import ndtr

        protocol = belief.protocol
        doses = np.array(protocol.dose_levels or _grid(protocol))
        curves = belief.sample(_DRAWS, np.random.default_rng(0))
        excess = np.array([curves.mean(dose) for dose in doses.tolist()]) - protocol.threshold
        risks = ndtr(excess / curves.sigma)
        low, high = np.quantile(risks, [0.05, 0.95], axis=1)
        return cls(doses, risks.mean(1), low, high, np.empty(0))


def true_risks(truth: Curves, doses: Floats, protocol: TrialProtocol) -> Floats:
    """One truth's DLT risk at each dose: the share of evenly spread patients who would have one."""
    from scipy.special import ndtri

    patients = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    copies, threshold = truth.take(np.zeros(_DRAWS, np.int64)), toxicity_threshold(protocol)
    return _each(lambda dose: (copies.toxicity_at(dose, patients) >= threshold).mean(), doses)


def _grid(protocol: TrialProtocol) -> Floats:
    return np.linspace(protocol.min_dose, protocol.max_dose, 203)


def _each(function: Callable[[float], float], doses: Floats) -> Floats:
    """A user's own belief need not take arrays."""
    return np.array([function(dose) for dose in doses.tolist()])
