"""Tools that know nothing of trials: compilation, numerics, random streams, settings and files."""

from dose_env.support._arrays import Bools, Floats, Ints, OwnsArrays, read_only
from dose_env.support._extras import require_extra
from dose_env.support._files import atomic_write, cache_folder
from dose_env.support._jit import borrowing, fused, in_place, inlined, kernel, machine_code, summing
from dose_env.support._memory import check_memory
from dose_env.support._progress import progress
from dose_env.support._records import Record, Records, by_attribute
from dose_env.support._settings import (
    Count,
    Integer,
    NamedSettings,
    Number,
    Positive,
    Settings,
    build,
    check_choice,
    check_count,
    registry,
)
from dose_env.support._special import (
    SQRT_2PI,
    asinh,
    clip,
    exp,
    log,
    mills_ratio,
    normal_cdf,
    normal_pdf,
)
from dose_env.support._streams import (
    BELIEF,
    DECISIONS,
    EXPLORATION,
    PATIENTS,
    POLICY,
    SEED_LIMIT,
    TRUTH,
    Cursor,
    as_seed,
    fill_normal,
    lane_seeds,
    next_below,
    next_seed,
    next_uniform,
    normal,
    open_cursor,
    random_bits,
    spawn,
    study_seeds,
    subkey,
    subkeys,
    uniform,
)
from dose_env.support._text import MAX_FILE_BYTES, blaming, decode, read_bytes
from dose_env.support._versioned import parse_versioned, read_versioned
