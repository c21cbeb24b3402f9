import itertools

import numpy as np
import pytest

from dose_env.policies import CLASSICAL, EWOC, POLICIES, check_policy
from dose_env.policies._base import BatchPolicy

# Small enough for the exact planners to solve at once.
SHORT = {"patients": 12, "max_step": 20.0}


@pytest.mark.parametrize("name", POLICIES)
def test_every_shipped_policy_conforms(name):
    settings = {"mc-rollout": {"paths": 50}, "ewoc-nets": {"clip": True}}.get(name, {})
    scores = {"threshold": 0.7} if name == "ewoc-nets" else {}
    check_policy(POLICIES[name](**settings), protocol=SHORT | scores)


@pytest.mark.parametrize("design", CLASSICAL)
@pytest.mark.parametrize(
    "protocol",
    [
        {},
        {"only_escalation": False, "overdose_control": False, "cohort_size": 4, "dlt_limit": None},
        {"dose_levels": [6], "cohort_size": 1, "patients": 5},
    ],
)
def test_classical_designs_conform_under_other_protocols(design, protocol):
    check_policy(design(), trials=5, scenario="random", protocol=protocol)


def test_a_users_policy_may_draw_from_the_state():
    check_policy(lambda state: state.rng().uniform(*state.admissible))


class Remembers:
    """Repeats from a seed, but mixes up trials that run together."""

    def __call__(self, state):
        self.calls = self.calls + 1 if state.n else 0
        return 6.0 + self.calls


class LooksAcrossLanes(BatchPolicy):
    def decide(self, batch):
        return np.full(len(batch), batch.high.mean())


class NotFinite(BatchPolicy):
    def decide(self, batch):
        return np.where(batch.n == 6, np.inf, 6.0)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda state: float("nan"), "cohort 1 .* returned nan"),
        (lambda state: 1 / (state.n - 3), "cohort 2 .* raised ZeroDivisionError"),
        (NotFinite(), "cohort 3 .* returned inf"),
        (lambda state, calls=itertools.count(): next(calls), "again from the same seed"),  # noqa: B008
        (Remembers(), "singly instead of in a batch"),
        (LooksAcrossLanes(), "singly instead of in a batch"),
        (EWOC, "a callable such as EWOC"),
    ],
)
def test_each_fault_is_named(policy, message):
    with pytest.raises(ValueError, match=message):
        check_policy(policy)
