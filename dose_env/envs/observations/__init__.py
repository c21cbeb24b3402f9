"""Observations: a trial's state as a flat vector of named numbers. Each mode has a file."""

from dose_env.envs.observations._base import Observer
from dose_env.envs.observations._belief import BeliefObserver
from dose_env.envs.observations._history import HistoryObserver
from dose_env.envs.observations._trend import TrendObserver
from dose_env.support import check_choice

OBSERVATIONS: dict[str, type[Observer]] = {
    "belief": BeliefObserver,
    "history": HistoryObserver,
    "trend": TrendObserver,
}


def as_observer(mode: str) -> Observer:
    return OBSERVATIONS[check_choice("observation", mode, OBSERVATIONS)]()
