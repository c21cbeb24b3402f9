"""How often `recommend` warns: `python -m tests.experiments.recommend.rates [MODEL...]`.

Truths come from the model's prior. Each trial is cut at a random patient, saved with its patients'
numbers, and read back, so that warnings on the file and on its order count too.
"""

import argparse
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from dose_env import TrialState
from dose_env.engine import Task, Trials, task_of
from dose_env.experiments.recommend import Reading, read_history
from dose_env.experiments.recommend._misfits import find_misfits
from dose_env.experiments.recommend._report import doubts_on_reading
from dose_env.models import MODELS, SamplingWarning
from dose_env.policies import BOIN, EWOC, Random, decider

FREE = {"only_escalation": False, "max_step": 7, "dlt_limit": None}
LEVELS = {"dose_levels": [10, 20, 30, 40, 50, 60], "start_dose": 10, "max_step": 10}
# The paper's protocol, and three in which the dose may fall.
DESIGNS = [
    ({}, EWOC()),
    (FREE | {"cohort_size": 1, "patients": 24}, EWOC()),
    (FREE | {"overdose_control": False, "max_step": None}, Random()),
    (FREE | LEVELS | {"overdose_control": False}, Random()),
]
BINARY = {"outcome": "binary", "target_risk": 0.25, "alpha": 0.25}
BINARY_DESIGNS = [(protocol | BINARY, policy) for protocol, policy in DESIGNS]


def cases(name):
    """Each model, protocol and policy to try. `curves` needs its task, which is Matsuura's."""
    if name == "curves":
        task = task_of("DoseFinding-Binary-v0")
        return [(task["model"], task["protocol"], each) for each in (EWOC(), BOIN(), Random())]
    designs = BINARY_DESIGNS if MODELS[name].outcome == "binary" else DESIGNS
    return [(name, protocol, policy) for protocol, policy in designs]


def histories(model, protocol, policy, count, *, noise=1, fewest=1, seed=0):
    rng, task = np.random.default_rng(seed), Task(model, "prior", protocol)
    trials = Trials.start(task, rng.integers(2**62, size=count))
    trials.noise *= noise
    with warnings.catch_warnings(action="ignore", category=SamplingWarning):
        trials.run(decider(policy, trials.batch))
        states = [trials.batch[lane] for lane in range(count)]
    for state in states:
        if state.n >= fewest:
            n = rng.integers(fewest, state.n + 1)
            yield state.doses[:n], state.responses[:n], state.protocol


def kinds_of_warning(doses, responses, protocol, model, folder):
    rows = [f"P{n + 1:02},{doses[n]:.17g},{responses[n]:.17g}" for n in range(len(doses))]
    (folder / "history.csv").write_text("\n".join(["patient,dose,response", *rows]))
    history = read_history(folder / "history.csv", protocol, Reading())
    with warnings.catch_warnings(record=True, action="always") as raised:
        state = TrialState.from_history(
            history.doses, history.responses, model=model, protocol=protocol
        )
        cautions = doubts_on_reading(history, state) + find_misfits(state).cautions
    return {caution.kind for caution in cautions} | {each.category.__name__ for each in raised}


def warning_rate(model, protocol, policy, count, **options):
    """The share of histories with any warning, their number, and how many had each kind."""
    with tempfile.TemporaryDirectory() as folder:
        found = [
            kinds_of_warning(*history, model, Path(folder))
            for history in histories(model, protocol, policy, count, **options)
        ]
    kinds = Counter(kind for each in found for kind in each)
    return np.mean([bool(each) for each in found]), len(found), kinds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["1pld"])
    parser.add_argument("--histories", type=int, default=2000)
    parser.add_argument("--noise", type=float, default=1, help="a factor on every patient's noise")
    parser.add_argument("--fewest", type=int, default=1, help="the fewest patients in a history")
    given = parser.parse_args()
    for name in given.models:
        for number, (model, protocol, policy) in enumerate(cases(name), 1):
            rate, count, kinds = warning_rate(
                model, protocol, policy, given.histories, noise=given.noise, fewest=given.fewest
            )
            print(f"{name}, design {number}: {rate:.3f} of {count}", dict(kinds), flush=True)
