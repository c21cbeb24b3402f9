import pytest

from dose_env.experiments.studies import _run


@pytest.fixture
def few_chunks(monkeypatch):
    """Seven trials are then cut into 3, 3 and 1."""
    monkeypatch.setattr(_run, "_MIN_CHUNKS", 3)
