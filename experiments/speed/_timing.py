"""Timing that stands up to a machine whose speed drifts."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

# Does some work, and returns how many units of it.
Workload: TypeAlias = Callable[[], int]


@dataclass(frozen=True)
class Measurement:
    name: str
    value: float
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least or 0) <= self.value <= (self.at_most or math.inf)

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return f"≥ {self.at_least:g}"
        return "" if self.at_most is None else f"≤ {self.at_most:g}"

    @property
    def verdict(self) -> str:
        if not self.target:
            return ""
        return "yes" if self.met else "NO"


def seconds_per_unit(*workloads: Workload, rounds: int) -> list[float]:
    """Each workload's best time, after a warm-up. They take turns, so that drift hits all."""
    best = [math.inf] * len(workloads)
    for workload in workloads:
        workload()
    for _ in range(rounds):
        for index, workload in enumerate(workloads):
            start = time.perf_counter()
            units = workload()
            best[index] = min(best[index], (time.perf_counter() - start) / units)
    return best


def duration(seconds: float) -> str:
    for unit, size in ("s", 1), ("ms", 1e-3), ("µs", 1e-6):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"


def against(ours: float, theirs: float) -> str:
    return f"{duration(ours)} against {duration(theirs)}"
