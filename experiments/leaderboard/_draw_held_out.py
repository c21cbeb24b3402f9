"""Draws `held_out.json`. Run it with `python -m`.

The tasks are stored, so that no change to training or to NumPy's generator can move them.
"""

import json
import math
from typing import Any

import numpy as np

from dose_env.agents import NOISE_RANGE, random_protocol
from dose_env.engine import task_of
from dose_env.experiments.leaderboard._suite2 import HELD_OUT, HELD_OUT_VERSION
from dose_env.experiments.paper import CURVES

_TRUTHS = [*CURVES] * 6 + ["neutropenia"] * 18 + ["heavy"] * 20 + ["normal"] * 20
_SEED = 20_262


def draw_tasks() -> dict[str, dict[str, Any]]:
    random = np.random.default_rng(_SEED)
    return {f"{k} {truth}": _draw(random, truth) for k, truth in enumerate(_TRUTHS, 1)}


def _draw(random: np.random.Generator, truth: str) -> dict[str, Any]:
    """Curves keep the paper's units, for which its models' priors were made."""
    if truth == "neutropenia":
        return task_of("DoseFinding-Neutropenia-v0", protocol=random_protocol(random, 0, 100))
    protocol, share = random_protocol(random, 5, 75), random.uniform(0.1, 0.9)
    sigma = math.exp(random.uniform(*np.log(NOISE_RANGE)))
    scenario: dict[str, Any] = {"name": truth, "mtd": 5 + 75 * share, "sigma": 3 * sigma}
    if truth not in CURVES:
        scenario = {"name": "random", "noise": truth, "sigma_range": [sigma, sigma]}
    return task_of("DoseFinding-v0", scenario=scenario, protocol=protocol)


if __name__ == "__main__":
    lines = [f" {json.dumps(name)}: {json.dumps(task)}" for name, task in draw_tasks().items()]
    head = f'{{"version": {HELD_OUT_VERSION}, "tasks": {{\n'
    HELD_OUT.write_text(head + ",\n".join(lines) + "\n}}\n")
