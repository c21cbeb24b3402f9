"""Finding what is wrong with the form, and saying it at the field, in the form's own words.

The rules are the library's. Its parts are built one at a time, so that an error has a place.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from dose_env.engine import Design, Task
from dose_env.experiments.evaluation import as_policy
from dose_env.experiments.lab import _form
from dose_env.experiments.lab._fields import (
    FIELDS,
    PROTOCOL_FIELDS,
    SCENARIO_FIELDS,
    Mistake,
    Values,
    read,
)
from dose_env.experiments.lab._help import lower_first
from dose_env.experiments.studies import Study
from dose_env.models import MODELS
from dose_env.policies import (
    BayesOptimal,
    ConstrainedOptimal,
    ExactRollout,
    prepare,
    why_no_optimum,
    why_unsolvable,
)
from dose_env.scenarios import as_scenario
from dose_env.trial import TrialProtocol

# A message's name for a field, where it is no ordinary word: `max_step`, `sigma=`, `mtd (5)`.
_NAMED = re.compile(r"\b[a-z]+(?:(?:_[a-z]+)+\b|(?==| \(\d))|^[a-z]+(?= should| must)")
_REWORDINGS = {
    r"the agent's features do not fit.*\. The agent was": "it was",
    r"Tuple should have (.*) items after validation, not \d+": r"must hold \1 numbers",
    r"MonteCarloRollout \((.*?)\)": r"\1",
    r"should be": "must be",
    r"greater than or equal to": "at least",
    r"less than or equal to": "at most",
    r", got ": ", not ",
    r"(?<=\d)\.0\b": "",
    r"""['"](\w+)['"]""": r"\1",
    r"=": " = ",
}


@dataclass(frozen=True)
class Verdict:
    """The form's study, or else its mistakes. `cautions` do not stop a run."""

    study: Study | None
    mistakes: list[Mistake] = field(default_factory=list)
    cautions: list[Mistake] = field(default_factory=list)


def check(values: Values) -> Verdict:
    mistakes = []
    for name in _form.fields_in_use(values):
        try:
            read(name, values)
        except Mistake as mistake:
            mistakes.append(mistake)
    if mistakes:
        return Verdict(None, mistakes)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            with _at("min_dose", words=["threshold", "baseline"]):
                protocol = _form.protocol_of(values)
        with warnings.catch_warnings(action="ignore"):  # the same ones again
            study = _build(values, protocol)
    except Mistake as mistake:
        in_sight = [name for name in mistake.fields if name in _form.fields_in_use(values)]
        return Verdict(None, [Mistake(str(mistake), *in_sight)])
    return Verdict(study, cautions=[_reworded(str(each.message), "max_step") for each in caught])


def _build(values: Values, protocol: TrialProtocol) -> Study:
    own = [name for name in _form.fields_in_use(values) if name in SCENARIO_FIELDS]
    with _at("scenario", words=own):
        scenario = as_scenario(_form.scenario_of(values))
    weights, limit = read("weights", values), read("cost_limit", values)
    if limit is not None and limit <= 0:
        raise Mistake("Limit on mean DLTs must be greater than 0, or empty.", "cost_limit")
    if isinstance(weights, list) and min(weights) < 0:
        raise Mistake("Loss weights must not be negative.", "weights")

    for model in read("models", values):
        _check_outcome(model, protocol)
        settings = _form.model_of(model, values["env"])
        with _at("weights"):
            design = Design.of(settings, protocol, weights)
        with _at("models", f"{model} does not fit this protocol: "):
            design.prior  # noqa: B018
        with _at("scenario", words=own):
            task = Task(settings, scenario, protocol, weights)
        if values["exact_regret"] and (reason := why_no_optimum(task)):
            raise _reworded(reason, "exact_regret", "Exact regret needs a known optimum: ")
        for name in read("policies", values):
            _check_policy(name, values, design)
    with _at("trials"):
        return Study.of(_form.settings_of(values))


def _check_outcome(model: str, protocol: TrialProtocol) -> None:
    if MODELS[model].outcome != protocol.outcome:
        fitting = ", ".join(name for name, cls in MODELS.items() if cls.outcome == protocol.outcome)
        problem = f"{model} is not for {protocol.outcome} outcomes. Choose from {fitting}"
        raise Mistake(f"{problem}, or change the outcome.", "models", "outcome")


def _check_policy(name: str, values: Values, design: Design) -> None:
    with _at("paths" if name == "mc-rollout" else "policies"):
        policy = as_policy(_form.policy_of(name, values))
    with _at("policies", f"{name} cannot run here: "):
        # To prepare a planner is to solve its tables, which is for the run to do.
        if not isinstance(policy, BayesOptimal | ConstrainedOptimal | ExactRollout):
            prepare(policy, design)
        elif isinstance(policy, ExactRollout) and design.model.name != "1pld":
            raise ValueError("it needs the 1pld model")
        elif reason := why_unsolvable(design):
            raise ValueError(reason)


@contextmanager
def _at(place: str, opening: str = "", words: Sequence[str] = ()) -> Iterator[None]:
    try:
        yield
    except Mistake:
        raise
    except ValueError as error:
        raise _reworded(str(error), place, opening, words) from None


def _reworded(message: str, place: str, opening: str = "", words: Sequence[str] = ()) -> Mistake:
    """A message of the library's, for the fields that it names.

    Args:
        place: The field of the part that was being built.
        words: The fields that this part's messages may mean by an ordinary word.
    """
    message = re.sub(r"^[A-Z]\w+: ", "", message)
    named = [name for name in _NAMED.findall(message) if name in FIELDS]
    meant = [word for word in re.findall(r"\w+", message.lower()) if word in words]
    if place in PROTOCOL_FIELDS or place == "trials":  # these stand for parts with many fields
        fields = [*named, *meant] or [place]
    else:
        fields = [*(meant or [place]), *named]

    text = _NAMED.sub(lambda name: _label(name[0]), message)
    for pattern, plain in _REWORDINGS.items():
        text = re.sub(pattern, plain, text)
    text = opening + text if opening else text[0].upper() + text[1:]
    return Mistake(f"{text.rstrip('.')}.", *dict.fromkeys(fields))


def _label(name: str) -> str:
    return lower_first(FIELDS[name].label) if name in FIELDS else name
