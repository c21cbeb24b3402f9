"""How much memory a vector env's lanes will take, found by trying a few."""

import tracemalloc
from collections.abc import Callable

from dose_env.engine import Design
from dose_env.models import CompiledBelief
from dose_env.support import check_memory


def check_lanes(design: Design, lanes: int, try_out: Callable[[int], None]) -> None:
    """`try_out(lanes)` builds that many lanes, and steps them.

    Measuring covers any model and any observation, a user's own too.
    """
    patients = design.protocol.patients
    few = max(2**14 // patients, 2) if isinstance(design.prior, CompiledBelief) else 2
    if lanes <= 64 * few:
        return
    try_out(few)  # compiles, and fills caches
    each = (_peak(try_out, 2 * few) - _peak(try_out, few)) / few
    what = f"{lanes:,} lanes of {patients:,} patients under {design.model.name}"
    check_memory(each * lanes, what, "Use fewer lanes, or a smaller observation")


def _peak(try_out: Callable[[int], None], lanes: int) -> int:
    tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before, _ = tracemalloc.get_traced_memory()
        try_out(lanes)
        return tracemalloc.get_traced_memory()[1] - before
    finally:
        if not tracing:
            tracemalloc.stop()
