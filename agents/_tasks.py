"""The tasks that `universal-ppo` trains across: random protocols, with random curves."""

import math
from typing import Any

import numpy as np

#: The SD of a response, in shares of the threshold.
NOISE_RANGE = 0.02, 0.5


def random_task(random: np.random.Generator) -> dict[str, Any]:
    """Its features have no units, so one dose range of 100 and one threshold stand for all."""
    weights = random.choice(["balanced", "safety", "precision"], p=[0.7, 0.15, 0.15])
    return {
        "model": "1pld",
        "scenario": {"name": "random", "sigma_range": list(NOISE_RANGE)},
        "protocol": random_protocol(random, 100 * random.uniform(0, 0.15), 100),
        "weights": str(weights),
    }


def random_protocol(random: np.random.Generator, min_dose: float, width: float) -> dict[str, Any]:
    """A protocol whose doses run from `min_dose` over a range of `width`."""
    patients, size = int(random.integers(18, 91)), int(random.integers(1, 7))
    risk, start = random.uniform(0.1, 0.33), min_dose + width * random.uniform(0, 0.06)
    # The cap lets a trial cross from half of the range to ten times it. One in five has none.
    reach = math.exp(random.uniform(math.log(0.5), math.log(10)))
    cap = width * reach / (math.ceil(patients / size) - 1) if random.random() < 0.8 else None
    protocol = {
        "min_dose": min_dose,
        "max_dose": min_dose + width,
        "start_dose": start,
        "target_risk": risk,
        "patients": patients,
        "cohort_size": size,
        "max_step": cap,
        "only_escalation": random.random() < 0.5,
        "dlt_limit": ("auto", int(risk * patients), None)[random.integers(3)],
        "overdose_control": False,
    }
    if random.random() < 0.12:
        places = np.linspace(0, 1, random.integers(5, 17)) ** random.uniform(1, 1.6)
        protocol["dose_levels"] = (start + (min_dose + width - start) * places).tolist()
        protocol["max_step"] = None if cap is None else "level"
    return protocol
