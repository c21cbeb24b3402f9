"""`dose-env recommend`."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from dose_env.engine import TrialState, as_protocol
from dose_env.experiments.cli._output import JsonFlag, print_json, print_table
from dose_env.experiments.cli._task_flags import TaskFlags
from dose_env.experiments.evaluation import as_policies
from dose_env.experiments.recommend import advise, read_history

NOTICE = "For research only. Not for treating patients."

# Each is filled in from the protocol.
_RESTRICTIONS = {
    "start_dose": "the starting dose",
    "only_escalation": "Only Escalation",
    "min_dose": "the bottom of the range",
    "max_dose": "the top of the range",
    "max_step": "the cap of {max_step:g} on a rise",
    "alpha": "overdose control (α = {alpha:g})",
    "dose_levels": "the dose levels",
}


def recommend(
    history: Path,
    policy: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    *,
    seed: int = 0,
    dose_column: str | None = None,
    response_column: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    as_json: JsonFlag = False,
    flags: TaskFlags = TaskFlags(),  # noqa: B008
) -> None:
    """Show the MTD's posterior and each policy's next dose, from your data. For research only.

    Example: `dose-env recommend examples/history.csv ewoc optimal --max-step 7`

    Parameters
    ----------
    history
        A CSV or .xlsx file with columns dose and response: a row for each patient, in the order
        of treatment.
    policy
        Names of policies, or module:name for your own. By default, EWOC.
    seed
        Fixes a sampled posterior, and a policy's random choices.
    dose_column
        The heading of the doses, if it is not "dose".
    response_column
        The heading of the responses, if it is not "response".
    sheet
        The sheet of a workbook, if several hold a history.
    decimal
        "." or ",", if the file leaves the decimal mark in doubt.
    """
    if flags.scenario is not None:
        raise ValueError("recommend takes no --scenario: your data stand in for one")
    design = flags.arguments()
    del design["scenario"]
    patients = read_history(
        history,
        as_protocol(design["protocol"]),
        dose_column=dose_column,
        response_column=response_column,
        sheet=sheet,
        decimal=decimal,
    )
    policies = as_policies(policy or ["ewoc"])
    state = TrialState.from_history(patients.doses, patients.responses, seed=seed, **design)
    advice = advise(state, policies)

    if as_json:
        settings = {"model": state.model.to_json(), "protocol": state.protocol.to_json()}
        print_json({"notice": NOTICE, **settings, "weights": list(state.weights), **advice})
        return
    print(NOTICE, end="\n\n")
    print("Read doses from {dose!r} and responses from {response!r}.".format(**patients.headings))
    _print_posterior(state, advice["mtd"])
    if state.done:
        _print_ending(state)
    else:
        _print_doses(state, advice)


def _print_posterior(state: TrialState, mtd: dict[str, Any]) -> None:
    protocol = state.protocol
    last_dose = f" Last dose: {state.last_dose:.6g}." if state.n else ""
    print(
        f"Patients: {state.n} of {protocol.patients}. "
        f"DLTs (a response of {protocol.threshold:g} or more): {state.dlts}.{last_dose}"
    )
    low, high = mtd["interval_90"]
    print(
        f"MTD under {state.model.name}: median {mtd['median']:.5g}, 90% interval {low:.5g} to "
        f"{high:.5g}, α-quantile {mtd['alpha_quantile']:.5g}."
    )
    for end, dose, side in ("min", protocol.min_dose, "below"), ("max", protocol.max_dose, "above"):
        if (mass := mtd[f"mass_at_{end}_dose"]) >= 0.005:
            print(f"With probability {mass:.2f} it is at or {side} the range's end, {dose:g}.")


def _print_ending(state: TrialState) -> None:
    protocol, reasons = state.protocol, []
    if state.n >= protocol.patients:
        reasons.append("all its patients are treated")
    if protocol.dlt_limit is not None and state.dlts > protocol.max_dlts:
        reasons.append(f"its DLTs exceed the limit of {protocol.max_dlts}")
    print(f"\nThe trial has ended: {', and '.join(reasons)}. There is no next dose.")


def _print_doses(state: TrialState, advice: dict[str, Any]) -> None:
    def name(restrictions: list[str]) -> str:
        words = [_RESTRICTIONS[each].format(**dict(state.protocol)) for each in restrictions]
        return " and ".join(words) or "none"

    interval = advice["admissible"]
    print(f"\nAdmissible for the next cohort of {advice['next_cohort']}:")
    print(f"  from {interval['low']:.6g}, set by {name(interval['low_set_by'])}")
    print(f"  to {interval['high']:.6g}, set by {name(interval['high_set_by'])}\n")

    risks = "dlt_probability", "excess_risk_probability", "overdose_probability"
    rows = [
        [
            each["policy"],
            f"{each['dose']:.6g}",
            *(f"{each[r]:.4f}" for r in risks),
            name(each["binding"]),
        ]
        for each in advice["policies"]
    ]
    excess = f"P(risk > {state.protocol.target_risk:g})"
    print_table(["Policy", "Next dose", "P(DLT)", excess, "P(above MTD)", "Binding"], rows)
    for each in advice["policies"]:
        if each["overruled"]:
            print(f"{each['policy']} asked for {each['request']:.6g}, which is not admissible.")
        if each["infeasible"]:
            print(f"Warning: the dose of {each['policy']} is past the α bound.")
