"""`TrialBatch`, as a user's own `BatchPolicy` meets it."""

import numpy as np
import pytest

from dose_env.experiments import evaluate
from dose_env.policies import BatchPolicy
from tests.support import UNEVEN

ARRAYS = "n", "dlts", "last_dose", "low", "high", "done", "doses", "responses"


def losses(policy):
    return evaluate({"it": policy}, trials=100, **UNEVEN).trials.loss.tolist()


class Inspector(BatchPolicy):
    def decide(self, batch):
        assert batch.doses.shape == batch.responses.shape == (len(batch), batch.protocol.patients)
        assert np.isfinite([batch.doses, batch.responses]).all()
        assert batch[-1].n == batch.n[-1]
        for lane, state in enumerate(batch):
            totals = [getattr(batch, name)[lane] for name in ARRAYS[:6]]
            assert totals == [state.n, state.dlts, state.last_dose, *state.admissible, state.done]
            assert (batch.doses[lane, : state.n] == state.doses).all()
            assert (batch.responses[lane, : state.n] == state.responses).all()
        for name in ARRAYS:
            with pytest.raises(ValueError, match="read-only"):
                getattr(batch, name)[0] = 0
        return np.where(batch.done, np.nan, (batch.low + batch.high) / 2)


def test_a_batch_says_what_its_states_do_and_cannot_be_changed():
    assert losses(Inspector()) == losses(lambda state: sum(state.admissible) / 2)


class Counter(BatchPolicy):
    def decide(self, batch):
        return 6.0 + batch.n

    def for_batch(self, batch):
        calls = iter(range(0, 45, 3))
        return lambda batch: [6.0 + next(calls)] * len(batch)


def test_a_policy_may_keep_a_memory_for_a_batch():
    assert losses(Counter()) == losses(lambda state: Counter()(state))


@pytest.mark.parametrize(
    ("decide", "message"),
    [
        (lambda batch: 7.0, r"trial 0 .* returned shape \(\)"),
        (lambda batch: None, "trial 0 .* no array of numbers"),
        (lambda batch: np.where(np.arange(len(batch)) == 3, np.nan, 7), "trial 3 .* returned nan"),
        (lambda batch: 1 / 0, "trial 0 .* raised ZeroDivisionError"),
        (lambda batch: [1 / (len(batch) == 1)], "when asked about 7 trials together"),
    ],
)
def test_a_faulty_answer_names_the_trial(decide, message):
    faulty = type("Faulty", (BatchPolicy,), {"decide": staticmethod(decide)})
    with pytest.raises(ValueError, match=message):
        losses(faulty())
