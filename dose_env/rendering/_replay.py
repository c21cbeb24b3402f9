"""The states that a trial went through, worked out again from its patients."""

from dose_env._rules import is_dlt
from dose_env._state import TrialState, split_cohorts
from dose_env._states import States, settle
from dose_env._streams import BELIEF, subkey
from dose_env._types import Floats


def states_until(state: TrialState, known: list[TrialState]) -> list[TrialState]:
    """The states of an env's trial up to `state`. Those that are `known` save a replay."""
    earlier = [each for each in known if each.n < state.n]
    if earlier and _is_last_before(earlier[-1], state):
        return [*earlier, state]
    return replay(state, state.doses, state.responses)


def _is_last_before(first: TrialState, second: TrialState) -> bool:
    return (
        second.n - first.n <= second.protocol.cohort_size
        and first._records(1)["key"] == second._records(1)["key"]
        and (first.doses == second.doses[: first.n]).all()
        and (first.responses == second.responses[: first.n]).all()
    )


def replay(trial: TrialState, doses: Floats, responses: Floats) -> list[TrialState]:
    """The state before the first cohort, and after each.

    `trial` is any state of the trial. It gives the design, and the key of a sampled belief.
    """
    design, records = trial._design, trial._records(1)
    rules, record = design.rules[0], records[0]
    belief = design.prior.seeded(subkey(record["key"], BELIEF))
    record["n"], record["dlts"], record["last_dose"] = 0, 0, design.protocol.start_dose

    def snapshot() -> TrialState:
        beliefs = belief._batch(1)
        settle(rules, record, beliefs.quantile[0])
        return TrialState._of(States(design, records, beliefs, doses[None], responses[None]), 0)

    states = [snapshot()]
    for cohort in split_cohorts(doses, design.protocol.cohort_size):
        dose, seen = float(doses[cohort.start]), responses[cohort].copy()
        belief = belief.update(dose, seen)
        record["n"], record["last_dose"] = cohort.stop, dose
        record["dlts"] += sum(is_dlt(rules, response) for response in seen)
        states.append(snapshot())
    return states
