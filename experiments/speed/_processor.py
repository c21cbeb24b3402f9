"""The processor that the figures come from."""

import platform
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from dose_env.support import Floats, machine_code


def processor_name() -> str:
    with suppress(OSError):
        if found := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.M):
            return found[1]
    return platform.processor() or platform.machine()


def vector_bits() -> int:
    """The width of the vectors that kernels are compiled for, read from one kernel's machine code.

    So it follows `NUMBA_CPU_NAME`, and processors that have wider vectors than they like to use.
    """

    def double(values: Floats) -> None:
        for k in range(len(values)):
            values[k] *= 2

    code = machine_code(double, np.ones(1))
    return 512 if "zmm" in code else 256 if "ymm" in code else 128
