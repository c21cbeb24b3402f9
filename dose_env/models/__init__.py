"""Response models, and the beliefs that they give."""

from dose_env.models._batch import BeliefBatch, CompiledBelief, belief_batch
from dose_env.models._belief import (
    MAX_RESPONSE,
    Belief,
    Model,
    check_patients,
    response_limits,
)
from dose_env.models._one_pld import Lines, OnePLD, OnePLDBatch, OnePLDBelief
from dose_env.models._one_pld_kernels import (
    Line,
    alpha_quantile,
    dlt_probability,
    expected_error,
    information,
    overdose_probability,
    updated,
)
from dose_env.models._power import ThreePND, TwoPLD
from dose_env.models._random_curves import CurveFamily, check_family, random_curves
from dose_env.models._trees import IBART, MBART, SamplingWarning
from dose_env.support import registry

__all__ = ["IBART", "MBART", "Belief", "Model", "OnePLD", "SamplingWarning", "ThreePND", "TwoPLD"]

MODELS: dict[str, type[Model]] = registry(OnePLD, TwoPLD, ThreePND, IBART, MBART)
