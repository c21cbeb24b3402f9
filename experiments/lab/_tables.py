"""The lab's tables, which are shown and exported alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dose_env.experiments.evaluation import shown
from dose_env.experiments.plots import Panel, SavedTrial
from dose_env.experiments.studies import Folder

_ENDINGS = {"completed": "Completed", "dlt_limit": "DLT limit", "stopped": "Stopped"}


def outcome(result: Mapping[Any, Any], last_dose: float) -> dict[str, Any]:
    """A trial's row of results, or its env's last `info`, under the paper's names."""
    return {
        "Last dose": last_dose,
        "True MTD": result["true_mtd"],
        **shown(result, "npd", "npo", "btm", "rae", "loss", "patients"),
        "Ending": _ENDINGS[result["stop_reason"]],
    }


def primary_summaries(folder: Folder, tasks: Sequence[int], trial: int) -> pd.DataFrame:
    """One trial under each model and policy."""
    cells, wanted = [cell for cell in folder.cells() if cell[0] in tasks], range(trial, trial + 1)
    results, cohorts = (
        frame[frame["trial"] == trial]
        for frame in (folder.frame(table, cells, wanted) for table in ("trials", "cohorts"))
    )
    last_doses = cohorts.groupby(["model", "policy"], observed=True)["dose"].last().to_dict()
    return pd.DataFrame(
        {"Model": row["model"], "Policy": row["policy"]}
        | outcome(row, last_doses[row["model"], row["policy"]])
        for row in results.to_dict("records")
    )


def posterior_summaries(trial: SavedTrial) -> pd.DataFrame:
    """The posterior after each cohort, with the risks that it puts on that cohort's dose."""
    rows = []
    for cohort, state in enumerate(trial.states[1:], start=1):
        belief, dose = state.belief, state.last_dose
        rows.append(
            {
                "Cohort": cohort,
                "Patients": state.n,
                "DLTs": state.dlts,
                "Dose": dose,
                "MTD 5%": belief.mtd_quantile(0.05),
                "MTD median": belief.mtd_quantile(0.5),
                "MTD 95%": belief.mtd_quantile(0.95),
                "Noise σ": belief.sample(1000, np.random.default_rng(0)).sigma.mean(),
                "P(DLT)": belief.dlt_probability(dose),
                "P(above MTD)": belief.overdose_probability(dose),
                "Expected RAE, %": 100 * belief.expected_error(dose),
            }
        )
    return pd.DataFrame(rows)


def paired_comparison(panel: Panel) -> pd.DataFrame:
    summary = panel.summary
    columns = {
        "Loss": summary["loss_mean"],
        "MCSE": summary["loss_mcse"],
        f"Loss − {panel.baseline}'s": summary["loss_diff"],
        "95% from": summary["loss_diff_low"],
        "95% to": summary["loss_diff_high"],
        **shown(summary, "npd", "npo", "btm", "rae", "early_stop", suffix="_mean"),
    }
    return pd.DataFrame(columns).reset_index(names="Arm")
