"""The report of `dose-env recommend`, in words and in 80 columns."""

import textwrap
from typing import Any

from dose_env.experiments.cli._output import print_table, say
from dose_env.experiments.recommend import counted, listing, show_risk
from dose_env.trial import STOP, TrialProtocol

NOTICE = "For research only. Not for treating patients."

_LABEL_WIDTH = 22
_RISKS = "dlt_probability", "excess_risk_probability", "overdose_probability"


def print_report(protocol: TrialProtocol, report: dict[str, Any]) -> None:
    print(NOTICE, end="\n\n")
    _print_reading(report["read"])
    last_dose = f" Last dose: {report['last_dose']:.6g}." if report["patients"] else ""
    patients = f"Patients: {report['patients']} of {protocol.patients}."
    say(f"{patients} {_dlts(protocol, report)}{last_dose}")
    _print_assumptions(protocol, report["assumptions"])
    for warning in report["warnings"]:
        print()
        say(f"Warning: {warning['message']}", hanging="  ")

    print()
    if not report["fits"]:
        print("The model does not fit, so its figures are not to be trusted.")
    _print_mtd(protocol, report)
    print()
    if report["done"]:
        _print_ending(protocol, report)
    else:
        _print_interval(protocol, report)
    if "policies" in report:
        _print_verdicts(protocol, report)
    if report["alternative"]:
        _print_alternative(protocol, report["alternative"])


def _print_reading(read: dict[str, Any]) -> None:
    headings = read["headings"]
    if "count" in headings:
        say(
            "Read a table by dose, from {dose!r}, {count!r} and {response!r}. Its rows are taken "
            "as the order of treatment.".format(**headings)
        )
    elif headings:
        say("Read doses from {dose!r} and responses from {response!r}.".format(**headings))
    else:
        say("Read an outcome string, whose level 1 is the lowest.")
    if rows := read["pending_rows"]:
        numbers = listing([str(row) for row in rows])
        say(f"Left out as pending, and not counted: {counted(len(rows), 'row')} ({numbers}).")


def _dlts(protocol: TrialProtocol, advice: dict[str, Any]) -> str:
    assumed = advice["assumptions"]
    if assumed["outcome"] == "binary":
        return f"DLTs: {advice['dlts']}."
    side = "more" if assumed["direction"] == "rising" else "less"
    return f"DLTs (a response of {protocol.threshold:g} or {side}): {advice['dlts']}."


def _print_assumptions(protocol: TrialProtocol, assumed: dict[str, Any]) -> None:
    print()
    say(f"The model, {assumed['model']}, assumes:")
    if assumed["outcome"] == "binary":
        say(f"a binary outcome, whose risk rises along {assumed['shape']}", "  - ", "    ")
        return
    on_scale = " on the log scale" if assumed["response_scale"] == "log" else ""
    baseline = f"a baseline response of {assumed['baseline']:g} at dose {protocol.min_dose:g}"
    if assumed["baseline_prior_90"]:
        baseline += ", or as learned (prior 90%: {:.3g} to {:.3g})".format(
            *assumed["baseline_prior_90"]
        )
    if assumed["sigma"] is None:
        noise = "σ to be learned (prior 90%: {:.3g} to {:.3g})".format(*assumed["sigma_prior_90"])
    else:
        noise = f"σ = {assumed['sigma']:.3g}"
    if assumed["pooled_sd"] is not None:
        noise += f"; the pooled SD here is {assumed['pooled_sd']:.3g}"
    for line in (
        baseline,
        f"toxicity as a {assumed['direction']} response, along {assumed['shape']}{on_scale}",
        f"normal noise{on_scale}, with {noise}",
    ):
        say(line, "  - ", "    ")


def _print_mtd(protocol: TrialProtocol, advice: dict[str, Any]) -> None:
    mtd = advice["mtd"]
    low, high = mtd["interval_90"]
    say(
        f"MTD under {advice['assumptions']['model']}: median {mtd['median']:.5g}, 90% interval "
        f"{low:.5g} to {high:.5g}, α-quantile {mtd['alpha_quantile']:.5g}."
    )
    for end, dose, side in ("min", protocol.min_dose, "below"), ("max", protocol.max_dose, "above"):
        if (mass := mtd[f"mass_at_{end}_dose"]) >= 0.005:
            chance = "over 0.99" if mass > 0.99 else f"{mass:.2f}"
            say(f"With probability {chance} it is at or {side} the range's end, {dose:g}.")


def _print_ending(protocol: TrialProtocol, advice: dict[str, Any]) -> None:
    reasons = []
    if advice["patients"] >= protocol.patients:
        reasons.append("all its patients are treated")
    if protocol.dlt_limit is not None and advice["dlts"] > protocol.max_dlts:
        reasons.append(f"its DLTs exceed the limit of {protocol.max_dlts}")
    say(f"The trial has ended: {', and '.join(reasons)}. There is no next dose.")


def _print_interval(protocol: TrialProtocol, advice: dict[str, Any]) -> None:
    interval = advice["admissible"]
    print(f"Admissible for the next cohort of {advice['next_cohort']}:")
    for word, end in ("from", "low"), ("to", "high"):
        restrictions = _name(protocol, interval[f"{end}_set_by"])
        say(f"{word} {interval[end]:.6g}, set by {restrictions}", "  ", "    ")


def _print_verdicts(protocol: TrialProtocol, advice: dict[str, Any]) -> None:
    policies = advice["policies"]
    all_treat = all(each["verdict"] == "treat" for each in policies)
    _print_risks(protocol, "Next dose" if all_treat else "Dose", policies)
    print()
    for each in policies:
        text = f"{each['policy']} {_verdict(protocol, each, advice['done'])}."
        if each["overruled"]:
            asked = "to stop" if each["request"] == STOP else f"for {each['request']:.6g}"
            text += f" It asked {asked}, which is not admissible."
        say(text, hanging="  ")
        if each["infeasible"]:
            say(f"Warning: the dose of {each['policy']} is past the α bound.", hanging="  ")


def _verdict(protocol: TrialProtocol, answer: dict[str, Any], has_ended: bool) -> str:
    if answer["verdict"] == "none":
        return "says stop, with no dose found"
    if answer["verdict"] == "select":
        selects = f"selects {answer['dose']:.6g} as the MTD"
        return selects if has_ended else f"says stop, and {selects}"
    binding = _name(protocol, answer["binding"])
    treats = f"treats at {answer['dose']:.6g}"
    return f"{treats}, bound by {binding}" if binding else treats


def _print_alternative(protocol: TrialProtocol, other: dict[str, Any]) -> None:
    print()
    say(f"With {other['flags']}, which fits:")
    if "--baseline" in other["flags"]:
        say(_dlts(protocol, other))
    _print_mtd(protocol, other)
    if other["done"]:
        _print_ending(protocol, other)
    rows = [each | {"policy": f"{each['policy']}, as above"} for each in other["advised_doses"]]
    rows += [each | {"policy": "ewoc, refitted"} for each in other.get("policies", ())]
    _print_risks(protocol, "Dose", rows)


def _print_risks(protocol: TrialProtocol, title: str, policies: list[dict[str, Any]]) -> None:
    rows = []
    for each in policies:
        if each["dose"] is None:
            continue
        *above, label = textwrap.wrap(each["policy"], _LABEL_WIDTH) or [""]
        rows += [[line] for line in above]
        rows.append([label, f"{each['dose']:.6g}", *(show_risk(each[risk]) for risk in _RISKS)])
    excess = f"P(risk > {protocol.target_risk:.3g})"
    if rows:
        print()
        print_table(["Policy", title, "P(DLT)", excess, "P(above MTD)"], rows)


def _name(protocol: TrialProtocol, restrictions: list[str]) -> str:
    def cap(size: float | str | None) -> str:
        return f"the cap of {size:g}" if isinstance(size, float) else "the cap of one level"

    names = {
        "start_dose": "the starting dose",
        "only_escalation": "Only Escalation",
        "min_dose": "the bottom of the range",
        "max_dose": "the top of the range",
        "max_step": f"{cap(protocol.max_step)} on a rise",
        "max_fall": f"{cap(protocol.max_fall)} on a fall",
        "max_ratio": f"{cap(protocol.max_ratio)} times the last dose",
        "alpha": f"overdose control (α = {protocol.alpha:g})",
        "dose_levels": "the dose levels",
    }
    return " and ".join(names[each] for each in restrictions)
