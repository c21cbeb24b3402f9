"""Running policies on the same patients, in one process or many, and summing up the results."""

from dose_env.experiments.evaluation._cluster import cluster_pool
from dose_env.experiments.evaluation._evaluate import evaluate, evaluate_in
from dose_env.experiments.evaluation._levels import BY_LEVEL, LevelTally, level_table
from dose_env.experiments.evaluation._metrics import (
    METRICS,
    figure,
    interval_factor,
    shown,
    with_early_stop,
)
from dose_env.experiments.evaluation._parcels import users_modules
from dose_env.experiments.evaluation._policies import (
    PolicyLike,
    as_policies,
    as_policy,
    policy_label,
)
from dose_env.experiments.evaluation._references import (
    measure_reference,
    reference_losses,
    reference_table,
    write_reference,
)
from dose_env.experiments.evaluation._regret import RegretLog, Tally, cohort_table
from dose_env.experiments.evaluation._results import Results, reference_labels
from dose_env.experiments.evaluation._simulate import (
    largest_chunk,
    naming_the_trial,
    result_columns,
    simulate,
)
from dose_env.experiments.evaluation._typed import read_typed
from dose_env.experiments.evaluation._workers import (
    Pool,
    check_workers,
    local_pool,
    plain_interrupts,
)
from dose_env.experiments.evaluation._yardsticks import Yardsticks, check_exact_regret
