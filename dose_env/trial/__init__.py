"""What a trial is: its protocol, loss weights, rules, cohorts and dose–toxicity curves."""

from dose_env.trial._choice import (
    admit_choice,
    are_right,
    choice_interval,
    estimate_cost,
    estimate_error,
    right_choices,
)
from dose_env.trial._cohorts import (
    Cohort,
    cohort_from,
    make_binary,
    record_cohorts,
    respond,
    summarise,
)
from dose_env.trial._curves import (
    CompiledCurves,
    CompositeCurves,
    Curves,
    join_curves,
    own_curves,
    put_curves,
    treat,
    treat_by_patient,
)
from dose_env.trial._mixture import Mixture
from dose_env.trial._protocol import (
    MAX_PATIENTS,
    TrialProtocol,
    error_floor,
    observed_scale,
    on_toxicity_scale,
    scale_of,
    toxicity_threshold,
)
from dose_env.trial._risks import Risk, RiskCurves, RiskTable, place_of
from dose_env.trial._rules import (
    STOP,
    Rules,
    admit,
    alpha_bound,
    cohort_cost,
    cohort_size,
    cohorts_left,
    dose_options,
    dose_tolerance,
    ewoc_dose,
    is_dlt,
    is_infeasible,
    is_over,
    level_above,
    overdosed,
    pack_rules,
    protocol_interval,
    realized_cohort_cost,
    realized_final_cost,
    relative_error,
    relative_errors,
)
from dose_env.trial._scale import ResponseScale
from dose_env.trial._weights import PROFILES, SELECTION, Weights, as_weights
