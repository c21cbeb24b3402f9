"""`dose-env recommend`."""

import warnings
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from dose_env.engine import as_protocol, design_of
from dose_env.experiments.cli._output import JsonFlag, print_json
from dose_env.experiments.cli._recommend_text import NOTICE, print_report
from dose_env.experiments.cli._task_flags import TaskFlags
from dose_env.experiments.evaluation import as_policies
from dose_env.experiments.recommend import Reading, is_outcome_string, read_history, report_on
from dose_env.policies import CLASSICAL


def recommend(
    history: Path,
    policy: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    *,
    seed: int = 0,
    dose_column: str | None = None,
    response_column: str | None = None,
    count_column: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    sort_by: str | None = None,
    repeats: str | None = None,
    skip_pending: bool = False,
    current_dose: float | None = None,
    as_json: JsonFlag = False,
    flags: TaskFlags = TaskFlags(),  # noqa: B008
) -> None:
    """Show the MTD's posterior and each policy's next dose, from your data. For research only.

    Example: `dose-env recommend examples/history.csv ewoc optimal --max-step 7`

    Parameters
    ----------
    history
        A CSV or .xlsx file with columns dose and response: a row for each patient, in the order
        of treatment. Or a table of dose, patients and DLTs. Or outcomes such as "1NNN 2NTN".
    policy
        Names of policies, JSON settings, or module:name for your own. By default, EWOC.
    seed
        Fixes a sampled posterior, and a policy's random choices.
    dose_column
        The heading of the doses, if it is not "dose".
    response_column
        The heading of the responses or DLTs, if it is not "response" or "DLT".
    count_column
        In a table by dose, the heading of the numbers of patients, if it is not "patients".
    sheet
        The sheet of a workbook, if several hold a history.
    decimal
        "." or ",", if the file leaves the decimal mark in doubt.
    sort_by
        The heading of a column that gives the order of treatment, or "row" for the file's own.
    repeats
        If a patient has several rows, read the first cycle, the worst, or each as separate.
    skip_pending
        Leave out patients whose response is missing.
    current_dose
        The dose that the trial has reached, if the last patient was treated at another.
    """
    if flags.scenario is not None:
        raise ValueError("recommend takes no --scenario: your data stand in for one")
    reading = Reading(
        dose_column=dose_column,
        response_column=response_column,
        count_column=count_column,
        sheet=sheet,
        decimal=decimal,
        sort_by=sort_by,
        repeats=repeats,
        skip_pending=skip_pending,
        current_dose=current_dose,
        outcome=flags.outcome,
    )
    names = policy or []
    if is_outcome_string(str(history)):  # without quotes, its later cohorts arrive as policies
        cohorts = list(takewhile(is_outcome_string, names))
        history, names = Path(" ".join([str(history), *cohorts])), names[len(cohorts) :]
    with warnings.catch_warnings(action="ignore"):  # the report builds it again, and shows them
        patients = read_history(history, as_protocol(flags.arguments()["protocol"]), reading)
    design = (replace(flags, outcome="binary") if patients.binary else flags).arguments()
    del design["scenario"]
    policies = as_policies(names or ["ewoc"])
    state, report = report_on(patients, design, policies, seed)

    if as_json:
        settings = {"model": state.model.to_json(), "protocol": state.protocol.to_json()}
        weights = "selection" if design_of(state).selection else list(state.weights)
        print_json({"notice": NOTICE, **settings, "weights": weights, **report})
        return
    print_report(state.protocol, report)
    has_designs = any(isinstance(each, tuple(CLASSICAL)) for each in policies.values())
    if has_designs and state.protocol.estimate == "last_dose":
        print("\nA classical design may stop, and select a dose, only with --estimate chosen.")
