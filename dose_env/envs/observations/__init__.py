"""Observations: a trial's state as a flat vector of named numbers. Each mode has a file."""

from dose_env.envs.observations._base import Observer, TrustedObserver
from dose_env.envs.observations._belief import BeliefObserver
from dose_env.envs.observations._choosing import WithChoosing
from dose_env.envs.observations._cohort import CohortObserver
from dose_env.envs.observations._counts import CountsObserver
from dose_env.envs.observations._custom import CheckedObserver
from dose_env.envs.observations._history import HistoryObserver
from dose_env.envs.observations._portable import PortableObserver
from dose_env.envs.observations._trend import TrendObserver
from dose_env.support import check_choice
from dose_env.trial import TrialProtocol

OBSERVATIONS: dict[str, type[TrustedObserver]] = {
    "belief": BeliefObserver,
    "history": HistoryObserver,
    "trend": TrendObserver,
    "cohort": CohortObserver,
    "counts": CountsObserver,
    "portable": PortableObserver,
}


def as_observer(value: str | Observer, protocol: TrialProtocol) -> TrustedObserver:
    """The observer that a mode's name stands for, or a user's own."""
    if isinstance(value, Observer):
        return CheckedObserver(value)
    if isinstance(value, type) and issubclass(value, Observer):
        raise ValueError(f"observation {value.__name__} is a class: give {value.__name__}()")
    observer = OBSERVATIONS[check_choice("observation", value, OBSERVATIONS)]()
    return WithChoosing(observer) if protocol.estimate == "chosen" else observer
