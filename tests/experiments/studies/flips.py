"""Flip single bits in a folder's files, and count what `load` makes of them.

`python -m tests.experiments.studies.flips FOLDER [FLIPS]` does so to a copy of a finished study.
"""

import shutil
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from dose_env.experiments import load, run_study
from dose_env.experiments.studies import Folder
from tests.experiments.commands import contents

KINDS = "trials/*.parquet", "cohorts/*.parquet", "study.json", "trials.csv", "summary.csv"


def results_of(folder):
    results = load(folder)
    cohorts = results.cohorts.assign(responses=results.cohorts["responses"].map(list))
    return results.settings, results.trials.to_csv(), cohorts.to_csv()


def outcomes(folder, kind, flips):
    """Where a rerun may restore the folder, it is tried after every flip."""
    rng, counts = np.random.default_rng(0), Counter()
    files, sound, whole = sorted(folder.glob(kind)), results_of(folder), contents(folder)
    may_restore = not Folder.open(folder).read_only
    for _ in range(flips):
        path = files[rng.integers(len(files))]
        data = path.read_bytes()
        flipped = bytearray(data)
        flipped[rng.integers(len(data))] ^= 1 << rng.integers(8)
        path.write_bytes(flipped)
        with warnings.catch_warnings(action="error"):
            try:
                counts["no effect" if results_of(folder) == sound else "silent"] += 1
            except Exception as error:
                named = isinstance(error, ValueError | UserWarning) and path.name in str(error)
                counts["named" if named else "unnamed"] += 1
        if may_restore:
            run_study(sound[0], folder)
            counts["restored"] += contents(folder) == whole
        path.write_bytes(data)
    return dict(counts)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(sys.argv[1], Path(scratch, "copy"))
        for kind in KINDS:
            print(kind, outcomes(copy, kind, int(sys.argv[2]) if sys.argv[2:] else 400), flush=True)
