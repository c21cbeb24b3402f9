"""What is measured of a trial, and how every table and plot shows it."""

from typing import Any, NamedTuple

import pandas as pd
from scipy.special import stdtrit

from dose_env.engine import STOP_REASONS


class Metric(NamedTuple):
    """
    Attributes:
        label: Its name in plain words.
        short: Its name where there is little room.
        factor: What it is multiplied by to be shown: 100 for a percentage.
        decimals: Those that a mean is shown with, after that.
    """

    label: str
    short: str
    factor: int = 1
    decimals: int = 2


METRICS = {
    "loss": Metric("Loss", "Loss", decimals=4),
    "npd": Metric("DLTs (NPD)", "NPD", decimals=3),
    "npo": Metric("Overdosed (NPO)", "NPO", decimals=3),
    "btm": Metric("Bias (BTM)", "BTM"),
    "rae": Metric("Error (RAE), %", "RAE, %", factor=100),
    "patients": Metric("Patients", "Patients"),
    "early_stop": Metric("Early stops, %", "Early stops, %", factor=100, decimals=1),
    "overruled": Metric("Cohorts overruled", "Overruled"),
    "infeasible": Metric("Cohorts past α", "Past α"),
    "unreachable": Metric("Loss out of reach", "Out of reach", decimals=4),
}


def interval_factor(trials: Any) -> Any:
    """How many standard errors a 95% interval reaches each way, by Student's t."""
    return stdtrit(trials - 1, 0.975)


def shown(values: Any, *names: str, suffix: str = "") -> dict[str, Any]:
    """`values[name + suffix]` for each metric, scaled to be shown, under its short name."""
    return {METRICS[name].short: METRICS[name].factor * values[name + suffix] for name in names}


def figure(value: float | None, form: str) -> str:
    """A dash for one that is missing."""
    return "–" if pd.isna(value) else format(value, form)


def with_early_stop(trials: pd.DataFrame) -> pd.DataFrame:
    """The one metric that is no column of the results."""
    return trials.assign(early_stop=trials["stop_reason"].isin(STOP_REASONS[1:]).astype(float))
