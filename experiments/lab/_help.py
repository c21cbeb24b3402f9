"""A line of help for everything. Where a setting or a class describes itself, that is the line."""

import inspect
import re
from functools import cache

from dose_env.agents import Plan, card_of, load
from dose_env.experiments.lab._fields import AGENTS, FIELDS, PROTOCOL_FIELDS
from dose_env.models import MODELS
from dose_env.policies import POLICIES
from dose_env.scenarios import SCENARIOS
from dose_env.trial import TrialProtocol

_TASKS = {
    "DoseFinding-v0": "The paper's protocol. Its cap keeps most MTDs out of reach, so policies "
    "differ little.",
    "WideStep": "The main benchmark: the paper's protocol, with room for the dose to rise by 7.",
    "2PLD": "The paper's protocol, with a straight line and unknown noise.",
    "3PND": "The paper's protocol, with a bent curve and unknown noise.",
    "iBART": "The paper's protocol, with a curve of any shape, from isotonic trees.",
    "mBART": "The paper's protocol, with a curve of any shape, from monotone trees.",
    "RandomCurve": "A new curve for every trial, which the 3pnd model may not fit.",
    "AGT": "Measured responses to a real drug, resampled. Its true MTD is unknown.",
    "Noisy": "One patient at a time, much noise, and no overdose control.",
    "Memory": "Noisy, for agents that see only the last cohort and must remember the rest.",
    "Constrained": "Noisy, for the least error within a limit on a trial's mean DLTs.",
    "MultiObjective": "Noisy, with DLTs, overdoses and error kept apart, against a Pareto front.",
    "Binary": "Six levels, and only whether each patient had a DLT. Name the right level.",
    "UnknownCurve": "A new curve for every trial. Nobody knows the best policy.",
    "Neutropenia": "A simulated drug of unknown potency, which lowers a blood count.",
}
_NOISES = {
    "normal": "Responses scatter normally about the curve.",
    "heavy": "Outliers are common: Student's t, with 3 degrees of freedom.",
    "skewed": "Responses have a long tail on the toxic side.",
    "growing": "The scatter grows with the mean response.",
}
#: The fields that are not the protocol's, and whose help does not depend on a choice.
FIELD_HELP = {
    "mtd": "By default, 60% of the way up the dose range.",
    "doses": "Rising doses, with commas between them.",
    "means": "The mean response at each of those doses.",
    "sigma": "The SD of responses about the curve. By default, a thirtieth of the threshold.",
    "mtd_range": "The lowest and highest MTD, as shares of the dose range.",
    "sigma_range": "The least and most noise, as shares of the threshold.",
    "potency": "1 is docetaxel itself. If empty, each trial draws its own.",
    "risks": "The chance of a DLT at each of the protocol's dose levels.",
    "right": "The levels that are a right choice, or none. By default, that nearest the target.",
    "scenarios": "Names from the list of scenarios, such as: linear, sigmoid.",
    "weights": "What DLTs, overdoses and error count for. balanced is all alike, safety doubles "
    "the first two, precision the last, and selection counts only a wrong choice. Or three "
    "numbers.",
    "cost_limit": "Policies are judged by whether a trial's DLTs stay within this, on average.",
    "trials": "How many trials each policy runs. All policies meet the same patients.",
    "seed": "The same seed gives the same truths and patients.",
    "exact_regret": "Score every decision against the optimum's, where that is known.",
    "paths": "The trials that mc-rollout simulates for each dose that it considers.",
}

TERMS = {
    "DLT": "A dose-limiting toxicity: a response that reaches the threshold.",
    "MTD": "The maximum tolerated dose: the highest whose risk of a DLT is at most the target.",
    "Cohort": "Patients who are treated together, at one dose.",
    "Policy": "A rule that chooses each cohort's dose. An agent is one that was learned.",
    "Scenario": "Where each trial's truth comes from: its curve, its noise and so its MTD.",
    "Model": "What a policy assumes of the truth. It may be wrong.",
    "Prior and posterior": "What the model believes before the first patient, and after some.",
    "α-quantile": "The dose that the posterior puts above the MTD with probability α.",
    "EWOC": "Escalation with overdose control: give the α-quantile. Others are compared with it.",
    "Admissible": "The doses that the protocol allows next. Any other is moved to one of them.",
    "Rollout": "Choosing a dose by playing out the rest of the trial after each candidate.",
    "Optimum": "The policy with the least mean loss when truths are drawn from the prior.",
    "Paired": "Run on the same truths and patients, so that chance cancels in a difference.",
    "Pareto front": "The best that can be had of one objective without giving up another.",
}
#: By a table's heading.
COLUMNS = {
    "Loss": "DLTs, overdoses and the error or wrong choice, weighted. Lower is better.",
    "PCS, %": "The probability of correct selection: how often the right level was named.",
    "MCSE": "The Monte Carlo standard error of the figure to its left.",
    "Difference": "The loss less the baseline's, on the same patients. Below zero is better.",
    "95% interval": "The range that chance leaves for the figure to its left.",
    "NPD": "The number of patients with a DLT.",
    "NPO": "The number of patients overdosed: treated above the true MTD.",
    "BTM": "The bias: the final dose less the true MTD.",
    "RAE, %": "The relative absolute error: the final dose's distance from the true MTD, over it.",
    "Early stops, %": "The trials that ended before their last patient.",
    "Rank": "First those that meet the limit, by loss. Then the others, by their DLTs.",
    "Limit met": "Whether the interval of the mean DLTs reaches down to the limit.",
    "RAE above the best, %": "Against the least RAE that any policy can have within the limit.",
    "Exact regret": "The mean loss above the optimum's, added up decision by decision.",
    "Above the optimum, %": "That regret, as a share of the optimum's loss.",
    "Final dose": "The trial's estimate of the MTD: its last dose, or the one that was named.",
    "Right": "Whether that is a right choice. Under selection, a wrong one is a loss of 1.",
    "Ending": "Why treatment ended: its last patient, the DLT limit, or the policy's choice.",
    "MTD 5%": "With the median and 95%: quantiles of the MTD's posterior.",
    "Noise σ": "The posterior mean of the responses' SD.",
    "P(DLT)": "The posterior chance of a DLT at that cohort's dose.",
    "P(above MTD)": "The posterior chance that this dose is above the MTD.",
    "Expected RAE, %": "The error that the posterior expects if the trial ended on this dose.",
}
PANELS = {
    "Doses": "Each patient's dose, over the doses that were admissible. A cross is a DLT.",
    "Cumulative DLTs": "The DLTs so far, and any limit past which the trial stops.",
    "Responses": "What was measured in each patient.",
    "Posterior curve": "What the model now believes of the response, or the risk, at each dose.",
    "MTD: density": "Where the model now believes the MTD to be.",
    "MTD: CDF": "Its chance of lying at or below each dose. EWOC gives the dose where that is α.",
}
QUANTILE = {
    "Response quantile": "The response that only the target share of patients pass. It meets the "
    "threshold at the MTD."
}


def short_id(env_id: str) -> str:
    return re.sub(r"^DoseFinding-(.+)-v0$", r"\1", env_id)


def choice_help(name: str) -> dict[str, str]:
    """A line for each choice of a field, where they have their own."""
    if name == "env":
        return {each: _TASKS.get(short_id(each), "") for each in FIELDS[name].choices}
    if name == "noise":
        return _NOISES
    classes = {"scenario": SCENARIOS, "models": MODELS, "policies": POLICIES}.get(name, {})
    lines = {key: _first_paragraph(cls) for key, cls in classes.items()}  # type: ignore[attr-defined]
    return lines | ({agent: _of_agent(agent) for agent in AGENTS} if name == "policies" else {})


def protocol_help() -> dict[tuple[str, ...], str]:
    """The rows of the table in `TrialProtocol`'s docstring. Some speak of two fields."""
    rows = re.findall(r"^\| (`.*`) \| (.*) \|$", inspect.getdoc(TrialProtocol) or "", re.MULTILINE)
    lines = {tuple(re.findall(r"\w+", names)): f"{_plain(line)}." for names, line in rows}
    # Python's -OO strips docstrings.
    return lines or {(name,): "" for name in PROTOCOL_FIELDS}


def trained_on(agent: str, flag: str = "env") -> str | None:
    """What that flag names in the command that trains an agent."""
    found = re.search(rf"--{flag} ([\w-]+)", _card(agent).command)
    return found[1] if found else None


@cache
def _card(agent: str) -> Plan:
    return card_of(load(agent))


def _of_agent(name: str) -> str:
    card, env_id, scenario = _card(name), trained_on(name), trained_on(name, "scenario")
    *kind, family = card.algorithm.split("-")
    words = ["An agent, trained by", *map(str.capitalize, kind), family.upper()]
    if env_id or scenario:
        words += ["on", short_id(env_id) if env_id else f"the {scenario} scenario"]
    return f"{' '.join(words)}. It sees the {card.observation} observation."


def _first_paragraph(cls: type) -> str:
    return _plain(" ".join((inspect.getdoc(cls) or "").partition("\n\n")[0].split()))


def _plain(line: str) -> str:
    """A docstring's line, with the form's names for the code's."""

    def plain(code: re.Match[str]) -> str:
        word = code[1].strip('"')
        if code[1] in FIELDS and word != "scenarios":
            return f"the {lower_first(FIELDS[word].label)}"
        return "those listed" if word == "scenarios" else word.lower()

    return re.sub(r"`([^`]+)`", plain, line)


def lower_first(label: str) -> str:
    return label if label[1].isupper() else label[0].lower() + label[1:]
