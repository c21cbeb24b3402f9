"""The paper's experiments, run again and set beside its published tables."""

from dose_env.experiments.paper._agt import AGT_PATHS, agt_table
from dose_env.experiments.paper._published import (
    CURVES,
    REPLICATIONS,
    paper_patients,
    published_table,
)
from dose_env.experiments.paper._rows import CRITICAL_Z
from dose_env.experiments.paper._tables import (
    EWOC_DECIMALS,
    ROLLOUT_DECIMALS,
    ROLLOUT_TRIALS,
    ewoc_table,
    rollout_table,
)
