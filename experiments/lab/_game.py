"""A trial whose doses the user chooses, and the policies' trials on the same patients.

Nothing that the page can show says what the MTD is until the trial ends. The seed is the system's
own randomness, and no run's. A scenario that fixes the MTD gives way to one that draws it.
"""

import math
import secrets
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dose_env.engine import STOP_REASONS, Task, Trials, TrialState
from dose_env.experiments.lab._fields import as_number
from dose_env.experiments.plots import Paths
from dose_env.models import CurveFamily
from dose_env.policies import EWOC, Policy, ask, prepare
from dose_env.scenarios import BaseScenario, Prior, as_scenario
from dose_env.support import SEED_LIMIT
from dose_env.trial import STOP, Curves, TrialProtocol

_PROBES = np.arange(64)


@dataclass(frozen=True)
class Secret:
    """What fixes a trial. `origin` says where its truth comes from, and gives nothing away."""

    task: Task
    seed: int
    origin: str

    @classmethod
    def draw(cls, arguments: dict[str, Any]) -> Self:
        def task_with(scenario: BaseScenario) -> Task:
            return Task(arguments["model"], scenario, arguments["protocol"], arguments["weights"])

        given, seed = Task(**arguments), secrets.randbelow(SEED_LIMIT)
        name, scenario = given.scenario.name, _loosened(given.scenario, given.design.protocol)
        origin = f"The truth is drawn in secret, from the {name} scenario."
        if "mtd" in type(scenario).model_fields:
            origin = f"The curve is {name}, with an MTD drawn in secret, and not the form's."
        elif scenario != given.scenario:
            origin = f"The truth is drawn in secret, from the {name} scenario with nothing fixed."
        with suppress(ValueError):  # the protocol may suit only the setting that was taken away
            task = task_with(scenario)
            if scenario != given.scenario or np.ptp(task.draw_truths(_PROBES).mtd) != 0:
                return cls(task, seed, origin)
        origin = "The scenario would give its MTD away, so the truth is from the model's prior."
        return cls(task_with(Prior()), seed, origin)


def _loosened(scenario: BaseScenario, protocol: TrialProtocol) -> BaseScenario:
    """The scenario, less any setting that tells its MTD."""
    fields = type(scenario).model_fields
    if "mtd" in fields:
        share = secrets.SystemRandom().uniform(*CurveFamily().mtd_range)
        return scenario.model_copy(update={"mtd": protocol.min_dose + share * protocol.dose_range})
    if members := getattr(scenario, "scenarios", None):
        return as_scenario([_loosened(member, protocol) for member in members])
    telling = fields.keys() & {"potency", "mtd_range"}
    return scenario.model_copy(update={name: fields[name].default for name in telling})


class Game:
    """`states` holds the state before the first cohort, and after each."""

    def __init__(self, secret: Secret) -> None:
        self.secret = secret
        self._trials = Trials.start(secret.task, np.array([secret.seed]))
        self.states = [self._trials.batch[0]]
        self.steps = 0
        #: The dose that the last step gave or named, if it was not the one asked for.
        self.moved_to: float | None = None

    @property
    def state(self) -> TrialState:
        return self.states[-1]

    @property
    def may_stop(self) -> bool:
        return self.state.protocol.estimate == "chosen" and self.state.n > 0

    @property
    def truth(self) -> Curves | None:
        """Hidden until the end."""
        return self._trials.truths if self.state.done else None

    @property
    def result(self) -> dict[str, Any]:
        """A finished trial's row of results."""
        row = {name: column.item() for name, column in self._trials.results().items()}
        return row | {"stop_reason": STOP_REASONS[row["stop_reason"]]}

    @property
    def path(self) -> Paths:
        doses = [state.last_dose for state in self.states[1:]]
        return Paths(np.array([doses]), np.array([self.result["true_mtd"]]))

    def suggestion(self) -> float:
        """EWOC's dose or choice, which comes from the posterior and knows no truth."""
        return ask(EWOC(), self.state)

    def text_of(self, dose: float) -> str:
        """Four digits of the range are enough to play by."""
        protocol = self.state.protocol
        if dose == STOP:
            return "none"
        if protocol.dose_levels is None:
            dose = round(dose, 3 - math.floor(math.log10(protocol.dose_range)))
        return f"{dose:.10g}"

    def dose_of(self, text: str) -> float:
        """A dose that the page shows rounded stands for that dose exactly."""
        text = text.strip().lower()
        for dose in self.suggestion(), *self.state.admissible, *([STOP] if self.may_stop else []):
            if text == self.text_of(dose):
                return dose
        try:
            return as_number(text)
        except ValueError:
            example = self.text_of(self.state.admissible[1])
            raise ValueError(f"The dose needs a number, such as {example}.") from None

    def step(self, dose: float) -> None:
        """Treat a cohort, stop treatment or name the MTD, as a policy's answer would."""
        trials = self._trials
        trials.requests[0] = dose
        trials.step()
        if not trials.cohorts["patients"][0]:
            self.states.pop()
        self.states.append(trials.batch[0])
        self.steps += 1
        moved = trials.cohorts["overruled"][0]
        self.moved_to = trials.cohorts["estimate"].item() if moved else None

    def played_by(self, policy: Policy) -> Self:
        """The same truth and patients, with `policy` in the user's place."""
        game = type(self)(self.secret)
        prepare(policy, self.secret.task.design)
        while not game.state.done:
            game.step(ask(policy, game.state))
        return game
