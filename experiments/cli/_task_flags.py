"""The flags that choose a task, which are the same for every command."""

from dataclasses import dataclass
from typing import Annotated, Any

from cyclopts import Parameter

from dose_env.engine import task_of
from dose_env.experiments.evaluation import read_typed
from dose_env.trial import TrialProtocol

_Switch = Annotated[bool | None, Parameter(negative=None)]


@Parameter(name="*", group="Task")
@dataclass(frozen=True, kw_only=True)
class TaskFlags:
    """
    Parameters
    ----------
    env
        The registered id whose task the other flags change.
    model
        A name, or JSON such as '{"name": "1pld", "sigma": 0.2}'.
    scenario
        A name, or JSON such as '{"name": "sqrt", "mtd": 35}'.
    weights
        balanced, safety, precision, selection, or three numbers such as 0.02,0.02,1.
    min_dose
        The bottom of the dose range.
    max_dose
        The top of the dose range.
    start_dose
        The first cohort's dose.
    threshold
        The response that counts as a DLT.
    baseline
        The mean response at the lowest dose. If it is above the threshold, responses fall.
    response_scale
        linear, or log: models see the logarithm of response over baseline.
    target_risk
        The DLT risk at the MTD.
    alpha
        EWOC's feasibility bound.
    patients
        The planned enrolment.
    cohort_size
        The patients in each cohort.
    max_step
        The cap on a rise in dose; level, for one level; or none.
    max_fall
        The same, for a fall.
    max_ratio
        The cap on the next dose over the last, or none.
    only_escalation
        Whether the dose may never fall.
    dlt_limit
        Stop once DLTs exceed this: a number, auto or none.
    overdose_control
        Whether doses past the bound alpha are ruled out.
    dose_levels
        The only doses that exist, such as 6,12,24,48; or none.
    rounding
        down or up, to a level.
    outcome
        continuous, or binary: a response is 1 for a DLT, and otherwise 0.
    estimate
        last_dose, or chosen: a policy may stop, and then names the MTD.
    """

    env: str = "DoseFinding-v0"
    model: str | None = None
    scenario: str | None = None
    weights: str | None = None
    min_dose: float | None = None
    max_dose: float | None = None
    start_dose: float | None = None
    threshold: float | None = None
    baseline: float | None = None
    response_scale: str | None = None
    target_risk: float | None = None
    alpha: float | None = None
    patients: int | None = None
    cohort_size: int | None = None
    max_step: str | None = None
    max_fall: str | None = None
    max_ratio: str | None = None
    only_escalation: _Switch = None
    dlt_limit: str | None = None
    overdose_control: _Switch = None
    dose_levels: str | None = None
    rounding: str | None = None
    outcome: str | None = None
    estimate: str | None = None

    def arguments(self) -> dict[str, Any]:
        """`model`, `scenario`, `protocol` and `weights`, as plain values."""
        given = {
            name: read_typed(name, text) for name, text in vars(self).items() if text is not None
        }
        fields = {name: given[name] for name in TrialProtocol.model_fields if name in given}
        changes = {name: given[name] for name in ("model", "scenario", "weights") if name in given}
        return task_of(self.env, protocol=fields, **changes)

    def words(self) -> list[str]:
        """The flags that were given, as they would be typed."""
        words = []
        for name, value in vars(self).items():
            flag = name.replace("_", "-")
            if isinstance(value, bool):
                words.append(f"--{flag}" if value else f"--no-{flag}")
            elif value != getattr(TaskFlags, name):
                words += [f"--{flag}", str(value)]
        return words
