"""One trial of a saved study, replayed from its records. Its policy is never loaded."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dose_env.engine import Trials, TrialState, ended_on, replay
from dose_env.experiments.studies import Folder
from dose_env.rendering import Dashboard
from dose_env.support import study_seeds
from dose_env.trial import STOP, Curves


@dataclass(frozen=True)
class SavedTrial:
    """`states` holds the state before the first cohort, and after each."""

    name: str
    states: list[TrialState]
    truth: Curves

    @classmethod
    def read(cls, folder: Folder, task: int, policy: int, trial: int) -> Self:
        study, wanted = folder.study, range(trial, trial + 1)
        if not 0 <= trial < study.trials:
            raise ValueError(f"trial must be from 0 to {study.trials - 1}, got {trial}")
        cohorts = folder.frame("cohorts", [(task, policy)], wanted)
        cohorts = cohorts[cohorts["trial"] == trial]
        doses = cohorts["dose"].to_numpy().repeat(cohorts["patients"])
        responses = np.concatenate(cohorts["responses"].tolist())

        labels = study.tasks[task]
        start = Trials.start(study.task(labels), study_seeds(study.trial_seed, wanted))
        states = replay(start.batch[0], doses, responses)
        if start.batch.protocol.estimate == "chosen":
            results = folder.frame("trials", [(task, policy)], wanted).set_index("trial")
            states[-1] = ended_on(states[-1], results["final_dose"].fillna(STOP).loc[trial])
        name = f"{list(study.policies)[policy]}, {study.short_name(labels)}, trial {trial}"
        return cls(name, states, start.truths)

    @property
    def cohorts(self) -> int:
        return len(self.states) - 1

    def show(self, dashboard: Dashboard, cohort: int, *, quantile: bool = False) -> None:
        if not 0 <= cohort <= self.cohorts:
            raise ValueError(f"cohort must be from 0 to {self.cohorts} in this trial, got {cohort}")
        dashboard.show(self.states[: cohort + 1], self.truth, name=self.name, quantile=quantile)
