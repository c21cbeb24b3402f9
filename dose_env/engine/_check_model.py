"""The conformance check for models."""

import copy

import numpy as np

from dose_env.engine._state import replay
from dose_env.engine._task import ProtocolLike, Task
from dose_env.engine._trials import Trials, Watcher, ewoc_doses
from dose_env.models import Belief, ModelLike
from dose_env.support import check_count, study_seeds
from dose_env.trial import relative_errors

# A sound model fails a statistical check less than once in ten thousand.
_SIGNIFICANCE, _SCORE = 1e-5, 5.0
_DRAWS = 4000


class _Overdoses(Watcher):
    """Counts each trial's doses within the α bound, and those of them that exceeded the MTD."""

    def __init__(self, lanes: int) -> None:
        self.within_bound, self.overdosed = np.zeros((2, lanes))

    def after(self, trials: Trials) -> None:
        cohorts = trials.cohorts
        within = (cohorts["patients"] > 0) & (cohorts["first"] > 0) & ~cohorts["infeasible"]
        self.within_bound += within
        self.overdosed += within & (cohorts["dose"] > trials.truths.mtd)


def check_model(
    model: ModelLike,
    *,
    protocol: ProtocolLike = None,
    trials: int = 200,
    tolerance: float = 0.005,
    calibrated: bool = True,
) -> None:
    """Raise a `ValueError` that says what is wrong, unless a model keeps the contract of `Belief`.

    It runs EWOC on truths drawn from the model's prior. The beliefs' answers must agree with one
    another and with their own draws; updates must leave old beliefs alone and be repeatable; and
    the posterior must be calibrated.

    Args:
        model, protocol: As for `DoseFindingEnv`.
        trials: How many trials test the calibration.
        tolerance: How far a belief's probabilities may be from those of its draws, beyond the
            noise in the draws. Raise it to cover a sampled belief's Monte Carlo error.
        calibrated: False leaves out the calibration, for a belief that is no exact posterior.
    """
    task, count = Task(model, "prior", protocol), check_count("trials", trials, 2, 100_000)
    prior, counts = task.design.prior, _Overdoses(count)
    _require(isinstance(prior, Belief), f"prior() must return a Belief, got {prior!r}")
    run = Trials.start(task, study_seeds(0, range(count))).run(ewoc_doses, [counts])

    last = run.batch[0]
    states = replay(last, last.doses, last.responses)
    for belief in prior, states[1].belief, last.belief:
        _check_answers(belief)
        _check_draws(belief, tolerance)
        _check_update(belief)
    _require(
        np.allclose(
            _fingerprint(states[-1].belief), _fingerprint(last.belief), rtol=1e-6, atol=1e-9
        ),
        "a history and a seed must give the belief that the trial itself reached",
    )
    if not calibrated:
        return
    _check_ranks([state.belief for state in run.batch], run.truths.mtd.tolist())
    excess = counts.overdosed - prior.protocol.alpha * counts.within_bound
    _require(
        excess.mean() <= _SCORE * excess.std() / np.sqrt(count),
        f"doses within the α bound exceeded the MTD at a rate of "
        f"{counts.overdosed.sum() / max(counts.within_bound.sum(), 1):.3f}",
    )


def _require(holds: object, problem: str) -> None:
    if not holds:
        raise ValueError(problem)


def _probe_doses(belief: Belief) -> list[float]:
    even = np.linspace(belief.protocol.min_dose, belief.protocol.max_dose, 9).tolist()
    return sorted({*even, *(float(belief.mtd_quantile(u)) for u in (0.05, 0.3, 0.5, 0.7, 0.95))})


def _fingerprint(belief: Belief) -> list[float]:
    doses = _probe_doses(belief)
    return [*map(belief.mtd_cdf, doses), *map(belief.dlt_probability, doses), *belief.features()]


def _check_answers(belief: Belief) -> None:
    protocol, slack = belief.protocol, 1e-6
    for u in 0.01, protocol.alpha, 0.5, 0.99:
        dose = belief.mtd_quantile(u)
        _require(protocol.min_dose <= dose <= protocol.max_dose, f"mtd_quantile({u}) is {dose}")
        _require(
            belief.overdose_probability(dose) - slack <= u <= belief.mtd_cdf(dose) + slack,
            f"mtd_quantile({u}) is not where mtd_cdf reaches {u}",
        )
    methods = belief.overdose_probability, belief.excess_risk_probability, belief.mtd_cdf
    chain = [0, *(method(dose) for dose in _probe_doses(belief) for method in methods), 1]
    _require(
        (np.diff(chain) >= -slack).all() and chain[-2] >= 1 - slack,
        "overdose_probability ≤ excess_risk_probability ≤ mtd_cdf must hold, and they must rise "
        "with the dose from 0 to 1",
    )
    features = np.asarray(belief.features())
    _require(
        features.shape == (len(belief.feature_names),) and np.isfinite(features).all(),
        "features() must give one finite number for each of feature_names",
    )


def _check_draws(belief: Belief, tolerance: float) -> None:
    from scipy.special import ndtr

    draws, protocol = belief.sample(_DRAWS, np.random.default_rng(0)), belief.protocol
    _require(len(draws) == _DRAWS and (draws.sigma > 0).all(), "sample() gave the wrong draws")
    for dose in _probe_doses(belief):
        for name, values in (
            ("mtd_cdf", draws.mtd <= dose),
            ("overdose_probability", draws.mtd < dose),
            ("expected_error", relative_errors(protocol, dose, draws.mtd)),
            ("dlt_probability", ndtr((draws.mean(dose) - protocol.threshold) / draws.sigma)),
        ):
            answer, mean = getattr(belief, name)(dose), values.mean()
            noise = _SCORE * values.std() / np.sqrt(_DRAWS)
            _require(
                abs(answer - mean) <= noise + tolerance * max(mean, 1),
                f"{name}({dose:g}) is {answer:.4g}, but sample() gives {mean:.4g}",
            )


def _check_update(belief: Belief) -> None:
    before, protocol = _fingerprint(belief), belief.protocol
    cohort = (
        protocol.start_dose,
        np.full(2, 0 if protocol.outcome == "binary" else protocol.threshold / 30),
    )
    once, twice = belief.update(*cohort), copy.deepcopy(belief).update(*cohort)
    _require(_fingerprint(belief) == before, "update() must leave the old belief as it was")
    _require(_fingerprint(once) == _fingerprint(twice), "update() must be repeatable: see seeded()")


def _check_ranks(beliefs: list[Belief], mtds: list[float]) -> None:
    from scipy.stats import kstest

    shares = np.random.default_rng(0).random(len(mtds))  # to break ties at point masses
    ranks = np.array(
        [
            share * belief.mtd_cdf(mtd) + (1 - share) * belief.overdose_probability(mtd)
            for belief, mtd, share in zip(beliefs, mtds, shares, strict=True)
        ]
    )
    # Folded about 1/2, ranks show a posterior that is too narrow or too wide much sooner.
    chance = min(kstest(values, "uniform").pvalue for values in (ranks, abs(2 * ranks - 1)))
    _require(
        chance > _SIGNIFICANCE,
        f"not calibrated: posterior ranks of the true MTD are not uniform (p = {chance:.1g})",
    )
