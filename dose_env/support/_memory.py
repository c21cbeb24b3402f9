"""Refusing, before it starts, work that this process has not the memory for."""

import math
import sys
from contextlib import suppress
from pathlib import Path

# A smaller need is not worth the time that it takes to look.
_TRIFLE = 50 * 10**6


def check_memory(need: float, what: str, remedy: str) -> None:
    """`need` is an estimate in bytes, `what` says what needs them, and `remedy` what to change."""
    if need < _TRIFLE:
        return
    room, bound = memory_left()
    if need > room:
        raise ValueError(
            f"{what} would need about {need / 1e9:,.2f} GB of memory, but this process can have "
            f"only {max(room, 0) / 1e9:,.2f} GB more ({bound}). {remedy}"
        )


def memory_left() -> tuple[float, str]:
    """How many more bytes this process can have, and what sets that bound."""
    import psutil

    used = psutil.Process().memory_info()
    rooms: dict[str, float] = {
        "the machine's free memory": psutil.virtual_memory().available + psutil.swap_memory().free
    }
    if sys.platform == "linux":
        import resource

        for name, kind, taken in (
            ("its address-space limit", resource.RLIMIT_AS, used.vms),
            ("its data limit", resource.RLIMIT_DATA, used.data),
        ):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms[name] = limit - taken
        rooms["its container's or job's limit"] = _group_limit() - used.rss
    bound = min(rooms, key=rooms.__getitem__)
    return rooms[bound], bound


def _group_limit(
    groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> float:
    """The least memory limit on this process's control group and those above it, as Docker and
    Slurm set them.
    """
    least = math.inf
    with suppress(OSError, ValueError):
        for _, controllers, group in (line.split(":", 2) for line in groups.read_text().split()):
            if controllers in ("", "memory"):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                place = Path(group.lstrip("/"))
                for folder in place, *place.parents:
                    with suppress(OSError, ValueError):  # no such file, or "max"
                        least = min(least, int((root / controllers / folder / name).read_text()))
    return least
