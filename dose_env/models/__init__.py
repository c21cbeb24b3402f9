"""Response models, and the beliefs that they give."""

from dose_env.models._batch import BeliefBatch, CompiledBelief, belief_batch
from dose_env.models._belief import (
    MAX_RESPONSE,
    Belief,
    Model,
    SamplingWarning,
    check_patients,
    response_limits,
)
from dose_env.models._finite import (
    QUANTILE_SLACK,
    FiniteBatch,
    FiniteBelief,
    FiniteCurves,
    log_likelihoods,
)
from dose_env.models._gp import GaussianProcess
from dose_env.models._ideal import Ideal
from dose_env.models._logistic import (
    SHORT_TRIAL,
    BetaShapes,
    Logistic,
    add_cohort,
    babb_grid,
    densify,
    integral_to,
    logit,
    peak_of,
    refinement,
    running_integrals,
    window,
)
from dose_env.models._one_pld import OnePLD, OnePLDBatch, OnePLDBelief
from dose_env.models._one_pld_kernels import (
    Line,
    alpha_quantile,
    dlt_probability,
    evidence,
    expected_error,
    information,
    mtd_of,
    overdose_probability,
    quantile_of_sums,
)
from dose_env.models._power import ThreePND, TwoPLD
from dose_env.models._random_curves import CurveFamily, check_family, random_curves
from dose_env.models._registry import MODELS, ModelLike, as_model
from dose_env.models._super_learner import SuperLearner
from dose_env.models._trees import IBART, MBART
from dose_env.support import registry

__all__ = [
    "IBART",
    "MBART",
    "Belief",
    "GaussianProcess",
    "Ideal",
    "Logistic",
    "Model",
    "OnePLD",
    "SamplingWarning",
    "SuperLearner",
    "ThreePND",
    "TwoPLD",
]

MODELS.update(registry(OnePLD, TwoPLD, ThreePND, IBART, MBART))
MODELS.update(registry(GaussianProcess, SuperLearner, Ideal, Logistic, FiniteCurves))
