"""The paper's published tables, and the very patients of its five-model comparison.

The figures are from Se Yoon Lee, *Learning the Maximum Tolerated Dose for Continuous Toxicity via
Monotone Bayesian Trees*.
"""

from importlib.resources import files

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dose_env.scenarios import PAPER_CURVES
from dose_env.support import Floats

CURVES = tuple(curve.name for curve in PAPER_CURVES)
REPLICATIONS = 100


def published_table(name: str) -> pd.DataFrame:
    """`"ewoc"`: five models on seven curves. `"rollout"`: EWOC and rollout on the linear one.

    `"agt"`: each model's single path in the O6-benzylguanine case.
    """
    with (files("dose_env.experiments.paper") / f"{name}_table.csv").open("rb") as file:
        return pd.read_csv(file)


def paper_patients(curve: str) -> Floats:
    """Each patient's standard normal deviation on one curve. Shape (replications, patients)."""
    first = 801_000_000 + 10_000 * (CURVES.index(curve) + 1) + 1
    return np.array([r_normals(first + index, 45) for index in range(REPLICATIONS)])


def r_normals(seed: int, count: int) -> Floats:
    """What R gives for `set.seed(seed); rnorm(count)`, with its default generators."""
    words = []
    for _ in range(675):
        seed = (69069 * seed + 1) % 2**32
        words.append(seed)
    twister = np.random.MT19937()
    twister.state = {
        "bit_generator": "MT19937",
        "state": {"key": np.array(words[-624:], np.uint32), "pos": 624},
    }
    coarse, fine = twister.random_raw((count, 2)).T * 2.0**-32
    return ndtri((np.floor(2**27 * coarse) + fine) / 2**27)
