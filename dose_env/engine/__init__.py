"""Running trials: the task, the table of ids, the states that policies see, and `Trials`."""

from dose_env.engine._batch import TrialBatch, batch_of, new_batch, with_overdose_control
from dose_env.engine._check_model import check_model
from dose_env.engine._ids import (
    DEFAULT_ID,
    IDS,
    check_id,
    task_of,
)
from dose_env.engine._references import (
    FRONT_ID,
    ConstrainedAnswer,
    FrontPoint,
    Reference,
    ReferenceRow,
    is_task_of,
    reference_of,
    shipped_answer,
)
from dose_env.engine._replay import Replay
from dose_env.engine._scores import COMPLETED, NEED_THE_MTD, STOP_REASONS, Score, stop_reasons
from dose_env.engine._state import (
    TrialState,
    design_of,
    dlts_of,
    ended_on,
    reachability_bound,
    replay,
    split_cohorts,
    status_of,
    stop_reason_of,
    stopped,
    toxicities_of,
)
from dose_env.engine._status import Status, decision_key, policy_key
from dose_env.engine._task import (
    ID_MODEL,
    ID_SCENARIO,
    ID_WEIGHTS,
    Design,
    ProtocolLike,
    Task,
    WeightsLike,
    as_protocol,
)
from dose_env.engine._trials import Decide, Trials, Watcher, ewoc_doses
