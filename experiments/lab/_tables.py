"""The lab's tables, which are shown and exported alike. Each has the measures of its task."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dose_env.engine import IDS, Task, Trials, is_task_of, reference_of
from dose_env.experiments.evaluation import BY_LEVEL, Yardsticks, level_table, shown
from dose_env.experiments.lab._help import short_id
from dose_env.experiments.plots import Panel, SavedTrial
from dose_env.experiments.studies import Folder
from dose_env.trial import SELECTION, STOP, are_right

_ENDINGS = {"completed": "Completed", "dlt_limit": "DLT limit", "stopped": "Stopped"}


def outcome(result: Mapping[Any, Any], task: Task, seed: int) -> dict[str, Any]:
    """A trial's row of results, under the paper's names. No dose is `STOP`."""
    design, final, mtd = task.design, result["final_dose"], result["true_mtd"]
    final = STOP if math.isnan(final) else final
    row = {"Final dose": final, "True MTD": mtd}
    if (design.selection or design.protocol.estimate == "chosen") and not math.isnan(mtd):
        truth = Trials.start(task, np.array([seed])).truths
        if are_right(design.rules, truth, np.array([STOP]))[0]:
            row["True MTD"] = STOP
        if design.selection:
            row["Right"] = "yes" if are_right(design.rules, truth, np.array([final]))[0] else "no"
    measures = shown(result, "npd", "npo", "btm", "rae", "loss", "patients")
    return row | measures | {"Ending": _ENDINGS[result["stop_reason"]]}


def primary_summaries(folder: Folder, tasks: Sequence[int], trial: int) -> pd.DataFrame:
    """One trial under each model and policy."""
    study, wanted, rows = folder.study, range(trial, trial + 1), []
    for cell in (cell for cell in folder.cells() if cell[0] in tasks):
        results, cohorts = (folder.frame(table, [cell], wanted) for table in ("trials", "cohorts"))
        # The first release stored no final dose.
        result = {"final_dose": cohorts["dose"].iloc[-1], **results.to_dict("records")[0]}
        names = {"Model": result["model"], "Policy": result["policy"]}
        rows.append(names | outcome(result, study.task(study.tasks[cell[0]]), result["seed"]))
    return pd.DataFrame(rows)


def posterior_summaries(trial: SavedTrial) -> pd.DataFrame:
    """The posterior after each cohort, with the risks that it puts on that cohort's dose."""
    rows = []
    for cohort, state in enumerate(trial.states[1:], start=1):
        belief, dose, noise = state.belief, state.last_dose, {}
        if state.protocol.outcome == "continuous":
            noise["Noise σ"] = belief.sample(1000, np.random.default_rng(0)).sigma.mean()
        rows.append(
            {
                "Cohort": cohort,
                "Patients": state.n,
                "DLTs": state.dlts,
                "Dose": dose,
                "MTD 5%": belief.mtd_quantile(0.05),
                "MTD median": belief.mtd_quantile(0.5),
                "MTD 95%": belief.mtd_quantile(0.95),
                **noise,
                "P(DLT)": belief.dlt_probability(dose),
                "P(above MTD)": belief.overdose_probability(dose),
                "Expected RAE, %": 100 * belief.expected_error(dose),
            }
        )
    return pd.DataFrame(rows)


def comparison(folder: Folder, task: int, panel: Panel) -> dict[str, pd.DataFrame]:
    """The tables of a panel of `task`, by title. An interval is a column of pairs."""
    study = folder.study
    by_policy = list(panel.summary.index) == list(study.policies)
    # The answers for one model do not hold for a panel that compares models.
    known = folder.plans[task].yardsticks if by_policy else None
    summary = (known or Yardsticks(cost_limit=study.cost_limit)).judge(panel.summary)
    tables = {}
    if study.cost_limit is not None:
        title = f"Against the limit of {study.cost_limit:g} DLTs a trial"
        tables[title] = _against_limit(summary)
    selection = study.arguments(study.tasks[task])["weights"] == SELECTION
    title = f"Means of {study.trials:,} paired trials, with {panel.baseline} as the baseline"
    tables[title] = _paired(summary, selection)
    if "exact_regret" in summary:
        tables["Against the optimum"] = _against_optimum(summary)
    if panel.levels is not None:
        tables["Share of trials with each final dose, %"] = _selections(level_table(panel.levels))
    arm = "Policy" if by_policy else "Model"
    return {title: table.reset_index(names=arm) for title, table in tables.items()}


def known_answer(task: Task, cost_limit: float | None) -> str | None:
    """What ships about the best that can be done, if the task is an id's own."""
    for env_id, arguments in IDS.items():
        if arguments.get("cost_limit") == cost_limit and is_task_of(env_id, task):
            known = reference_of(env_id)
            if known.constrained is not None:
                least = known.constrained.least_loss
                return f"The least expected RAE within the limit is {least:.2%}."
            if known.optimal_loss is None:
                return f"No optimum is known for {short_id(env_id)}."
            if task.design.selection:
                return f"The optimum's true PCS on this task is {1 - known.optimal_loss:.1%}."
            return f"The optimum's expected loss on this task is {known.optimal_loss:.4f}."
    return None


def _paired(summary: pd.DataFrame, selection: bool) -> pd.DataFrame:
    loss, error = summary["loss_mean"], summary["loss_mcse"]
    score = {"Loss": loss, "MCSE": error}
    if selection:
        score = {"PCS, %": 100 * (1 - loss), "MCSE": 100 * error, "Loss": loss}
    return pd.DataFrame(
        {
            **score,
            "Difference": summary["loss_diff"],
            "95% interval": _interval(summary, "loss_diff"),
            **shown(summary, "npd", "npo", "btm", "rae", "early_stop", suffix="_mean"),
        }
    )


def _against_limit(summary: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Rank": summary["rank"],
        **shown(summary, "npd", suffix="_mean"),
        "95% interval": _interval(summary, "cost"),
        "Limit met": summary["limit_met"].map({True: "yes", False: "no"}),
        **shown(summary, "rae", suffix="_mean"),
        "RAE above the best, %": 100 * summary["rae_excess"],
    }
    return pd.DataFrame(columns).sort_values("Rank", kind="stable")


def _against_optimum(summary: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Exact regret": summary["exact_regret"],
        "95% interval": _interval(summary, "exact_regret"),
        "Above the optimum, %": 100 * summary.get("excess", np.nan),
    }
    return pd.DataFrame(columns)


def _selections(levels: pd.DataFrame) -> pd.DataFrame:
    def row(own: pd.DataFrame) -> dict[str, float]:
        heads = ["None", *(f"{dose:.10g}" for dose in own["dose"].iloc[1:])]
        return dict(zip(heads, BY_LEVEL["selected"].factor * own["selected"], strict=True))

    arms = levels.groupby("policy", sort=False)
    return pd.DataFrame.from_dict({arm: row(own) for arm, own in arms}, orient="index")


def _interval(summary: pd.DataFrame, name: str) -> pd.Series:
    ends = zip(summary[f"{name}_low"], summary[f"{name}_high"], strict=True)
    return pd.Series(list(ends), index=summary.index)
