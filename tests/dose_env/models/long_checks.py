"""The GP's and the ideal model's figures in docs/models.md, which take too long for the suite.

Run `python -m tests.dose_env.models.long_checks`. It takes about three minutes.
"""

import json

import numpy as np
from scipy.stats import kstest

from dose_env import TrialState
from dose_env.engine import Task
from dose_env.engine._check_model import _Overdoses
from dose_env.experiments.evaluation import simulate
from dose_env.policies import EWOC
from tests.dose_env.models import slow_ideal

TRIALS, CHUNK, SEEDS = 2000, 50, 10


def calibration(model):
    task, rng = Task(model, "prior", {"max_step": 7}), np.random.default_rng(0)
    ranks, counts = [], []
    for first in range(0, TRIALS, CHUNK):
        seen = _Overdoses(CHUNK)
        run = simulate(task, model, EWOC(), 0, range(first, first + CHUNK), watchers=[seen])
        counts.append([seen.overdosed, seen.within_bound])
        for state, mtd in zip(run.batch, run.truths.mtd, strict=True):
            ranks.append(
                rng.uniform(state.belief.overdose_probability(mtd), state.belief.mtd_cdf(mtd))
            )
    ranks, (overdosed, within) = np.array(ranks), np.hstack(counts)
    share = overdosed.sum() / within.sum()
    error = np.std(overdosed - share * within) / within.mean() / np.sqrt(TRIALS)
    print(
        f"{model}: tails {(ranks < 0.05).mean():.4f} and {(ranks > 0.95).mean():.4f}, "
        f"p = {kstest(ranks, 'uniform').pvalue:.2f}, overdosed {share:.4f} ({error:.4f})"
    )


def accuracy(model, reference=None, trusted=True):
    """Against the plain sampler, or against `reference`: the same model at a far greater effort."""
    errors = {}
    for case in json.loads(slow_ideal.PATH.read_text())["cases"]:
        for cut in case["cuts"]:
            if (cut["effective"] >= slow_ideal.TRUSTED) == trusted:
                history = case["doses"][: cut["n"]], case["responses"][: cut["n"]]
                wanted = cdf_of(history, reference, SEEDS) if reference else cut["cdf"]
                found = [abs(cdf_of(history, model, seed) - wanted).max() for seed in range(SEEDS)]
                errors.setdefault(case["family"], []).extend(found)
    errors["all"] = np.concatenate(list(errors.values()))
    for family, found in errors.items():
        print(
            f"{model}, family {family}: {len(found)} runs, median error {np.median(found):.3f}, "
            f"worst {max(found):.3f}, {(np.array(found) > 0.05).sum()} over 0.05"
        )


def cdf_of(history, model, seed):
    return TrialState.from_history(*history, model=model, seed=seed).belief.mtd_cdf(
        slow_ideal.EDGES
    )


if __name__ == "__main__":
    calibration("gp")
    calibration("ideal")
    accuracy("gp", {"name": "gp", "draws": 2**15})
    accuracy("ideal")
    accuracy("ideal", {"name": "ideal", "particles": 2**17}, trusted=False)
    accuracy({"name": "ideal", "particles": 1536})
