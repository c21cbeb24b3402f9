"""What a state's model takes for granted, read from its prior wherever that shows it."""

from typing import Any

import numpy as np

from dose_env.engine import TrialState, design_of
from dose_env.experiments.recommend._checks import known_sigma, prior_curves
from dose_env.experiments.recommend._sample import Sample
from dose_env.trial import scale_of

_SHAPES = {
    "1pld": "a straight line",
    "2pld": "a straight line",
    "3pnd": "a power of the dose",
    "ibart": "a sum of steps",
    "mbart": "a sum of monotone steps",
    "gp": "a smooth curve",
    "super-learner": "a blend of several models' curves",
    "ideal": "one of the random scenario's curves",
    "logistic": "a logistic curve",
    "curves": "one of the listed curves",
}


def assumptions_of(state: TrialState) -> dict[str, Any]:
    """Plain values. Baselines are in the user's units, and noise is on the toxicity scale."""
    protocol, design = state.protocol, design_of(state)
    shape = _SHAPES.get(state.model.name, "a curve of the model's own")
    stated = {"model": state.model.name, "outcome": protocol.outcome, "shape": shape}
    if protocol.outcome == "binary":
        return stated

    prior = prior_curves(design)
    starts = np.quantile(prior.mean(protocol.min_dose), [0.05, 0.95])
    pooled = Sample.of(state).pooled if state.n else None
    return stated | {
        "response_scale": protocol.response_scale,
        "direction": "falling" if scale_of(protocol).falls else "rising",
        "baseline": protocol.baseline,
        "baseline_prior_90": sorted(protocol.response(starts).tolist()) if starts.any() else None,
        "sigma": known_sigma(design),
        "sigma_prior_90": (
            None if known_sigma(design) else np.quantile(prior.sigma, [0.05, 0.95]).tolist()
        ),
        "pooled_sd": pooled.sd if pooled and pooled.degrees else None,
    }
