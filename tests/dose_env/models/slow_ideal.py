"""The ideal model's posterior the plain way: the scenario's own draws, weighted by likelihood.

`python -m tests.dose_env.models.slow_ideal` writes `tests/reference/ideal.json` in a few minutes.
"""

import json
import math

import numpy as np

from dose_env.engine import Task
from dose_env.experiments.evaluation import simulate
from dose_env.models._random_curves import CEILING, FAMILIES, _rise
from dose_env.policies import EWOC
from dose_env.support import borrowing
from tests.support import ROOT

PATH = ROOT / "tests/reference/ideal.json"
DRAWS, CHUNK, PER_FAMILY = 160_000_000, 20_000, 4
COHORTS = 3, 7, 15  # each history is cut after this many, or at its end
TRUSTED = 2000  # effective draws, below which a CDF here may itself be out by over 0.03
EDGES = np.linspace(12.5, 72.5, 241)


@borrowing
def _add(shapes, mtds, sigmas, heights, doses, means, scatters, cuts, sums, squares):
    """Add each draw's likelihood of each history's first cohorts of three, in its MTD's bin."""
    for draw in range(len(mtds)):
        shape, sigma, span = shapes[draw], sigmas[draw], mtds[draw] - 5
        at_mtd, log_sigma = _rise(shape, 1.0), math.log(sigma)
        for case in range(len(doses)):
            misfit = scatter = 0.0
            for k in range(cuts[case, -1]):
                rise = _rise(shape, (doses[case, k] - 5) / span)
                misfit += 3 * (means[case, k] - heights[draw] * min(rise / at_mtd, CEILING)) ** 2
                scatter += scatters[case, k]
                if misfit > (30 + 2 * k) * sigma**2:  # the truth's is χ² with k + 1 degrees
                    break
                for cut in range(len(COHORTS)):
                    if cuts[case, cut] == k + 1:
                        fit = -3 * (k + 1) * log_sigma - (misfit + scatter) / sigma**2 / 2
                        sums[case, cut, int((mtds[draw] - 12.5) * 4)] += math.exp(fit)
                        squares[case, cut] += math.exp(2 * fit)


def posteriors(histories, cuts, draws):
    """For each history and each of its cuts: the CDF at `EDGES`, and the effective draws."""
    seen = np.zeros((3, len(histories), max(COHORTS)))
    for case, (doses, responses) in enumerate(histories):
        cohorts = np.reshape(responses, (-1, 3))
        seen[:, case, : len(cohorts)] = doses[::3], cohorts.mean(1), 3 * cohorts.var(1)
    sums, squares = np.zeros((*cuts.shape, len(EDGES))), np.zeros(cuts.shape)
    task, rng = Task("1pld", "random"), np.random.default_rng(0)
    for _ in range(draws // CHUNK):
        curves = task.draw_truths(rng.integers(2**63, size=CHUNK))
        _add(curves.shapes, curves.mtd, curves.sigma, curves.height, *seen, cuts, sums, squares)
    totals = sums.sum(axis=2)
    return (sums.cumsum(axis=2) - sums) / totals[:, :, None], totals**2 / squares


def main():
    run = simulate(Task("3pnd", "random", {"max_step": 7}), "", EWOC(), 0, range(100))
    families = run.truths.shapes[:, 0]
    lanes = [i for f in range(FAMILIES) for i in np.flatnonzero(families == f)[:PER_FAMILY]]
    histories = [(run.batch[i].doses.round(3), run.batch[i].responses.round(3)) for i in lanes]
    ends = np.array([np.minimum(COHORTS, len(doses) // 3) for doses, _ in histories])
    cdfs, effective = posteriors(histories, ends, DRAWS)
    cases = []
    for case, (lane, (doses, responses)) in enumerate(zip(lanes, histories, strict=True)):
        cuts = [
            {
                "n": 3 * int(end),
                "effective": round(effective[case, cut]),
                "cdf": cdfs[case, cut].round(3).tolist(),
            }
            for end, cut in zip(*np.unique(ends[case], return_index=True), strict=True)
        ]
        history = {"doses": doses.tolist(), "responses": responses.tolist()}
        cases.append(json.dumps({"family": int(families[lane]), **history, "cuts": cuts}))
    PATH.write_text('{"version": 1, "cases": [\n' + ",\n".join(cases) + "\n]}\n")


if __name__ == "__main__":
    main()
