import pytest

from dose_env.experiments.studies import _run


@pytest.fixture(scope="module")
def few_chunks():
    """Seven trials are then cut into 3, 3 and 1."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_run, "_MIN_CHUNKS", 3)
        yield
