import os

# Before any library reads them: one thread each, and no windows.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="Agg")

import pytest
from hypothesis import HealthCheck, settings

from dose_env.support import _jit

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def checked_kernels(monkeypatch):
    """Make `in_place` kernels check their arguments' types, which slows them a hundredfold."""
    monkeypatch.setattr(_jit, "CHECK_TYPES", True)
