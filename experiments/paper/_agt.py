"""The paper's O6-benzylguanine case. Its seeds are unpublished, so we run many paths."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dose_env.engine import Trials
from dose_env.experiments.paper._published import published_table
from dose_env.experiments.paper._rows import PaperRow, run_rows
from dose_env.scenarios import AGT_MODELS, AGT_PROTOCOL
from dose_env.support import Floats

AGT_PATHS = 200

_TOP_DOSE = 100
_ROUNDING = 0.005  # of the published quantiles


def agt_table(models: Sequence[str], paths: int, seed: int, workers: int) -> list[dict[str, Any]]:
    """Each model's single published path against ours. Path i has one response bank for all."""
    published = [row for row in published_table("agt").to_dict("records") if row["model"] in models]
    case = {"scenario": "agt", "protocol": AGT_PROTOCOL}
    rows = [PaperRow(case | {"model": AGT_MODELS[row["model"]]}) for row in published]
    results = run_rows(rows, paths, seed, workers, _measure)
    return [
        {
            "model": paper["model"],
            "cells": {name: _against(ours[name].to_numpy(float), paper[name]) for name in ours},
        }
        for paper, ours in zip(published, results, strict=True)
    ]


def _measure(trials: Trials, seed: int, chunk: range) -> dict[str, np.ndarray]:
    batch = trials.batch
    at_top = batch.doses[:, :: batch.design.protocol.cohort_size] == _TOP_DOSE
    return {
        "last_dose": batch.last_dose,
        "depleted": batch.dlts,
        "terminal_quantile": batch.beliefs.quantile,
        "bound_exceeded": trials.scores["infeasible"],
        "first_at_100": np.where(at_top.any(1), at_top.argmax(1) + 1, np.inf),
    }


def _against(ours: Floats, paper: float) -> dict[str, Any]:
    """The median and central 95% of our paths. A dose that is never reached comes at ∞."""
    paper = math.inf if math.isnan(paper) else paper
    low, median, high = np.quantile(ours, [0.025, 0.5, 0.975], method="inverted_cdf").tolist()
    return {
        "ours": {"median": median, "low": low, "high": high},
        "paper": paper,
        "outside": not low - _ROUNDING <= paper <= high + _ROUNDING,
    }
