"""Seeing what a run computes, and comparing two folders."""

from collections import Counter
from contextlib import contextmanager
from itertools import count
from unittest.mock import patch

import pandas as pd

from dose_env.experiments import load
from dose_env.experiments.studies import _chunks


@contextmanager
def computing(stop_after=None):
    """Count each (task, policy, trial) that this process runs. Ctrl-C comes after some chunks."""
    computed, chunks, as_parquet = Counter(), count(), _chunks._as_parquet

    def note(chunk, columns):
        if "cohort" in columns:
            if next(chunks) == stop_after:
                raise KeyboardInterrupt
            computed.update((chunk.labels, chunk.policy, trial) for trial in chunk.trials)
        return as_parquet(chunk, columns)

    with patch.object(_chunks, "_as_parquet", note):
        yield computed


def assert_same_results(folder, other):
    for name in "summary.csv", "trials.csv":
        assert (folder / name).read_bytes() == (other / name).read_bytes()
    ours, theirs = load(folder), load(other)
    assert (ours.settings, ours.baseline) == (theirs.settings, theirs.baseline)
    pd.testing.assert_frame_equal(ours.trials, theirs.trials, check_exact=True)
    pd.testing.assert_frame_equal(ours.cohorts, theirs.cohorts, check_exact=True)
    assert len(pd.read_parquet(folder / "trials")) == len(theirs.trials)
