"""The states that a trial went through, worked out again from its patients."""

from dose_env.engine import TrialState, replay, status_of


def states_until(state: TrialState, known: list[TrialState]) -> list[TrialState]:
    """The states of an env's trial up to `state`. Those that are `known` save a replay."""
    earlier = [each for each in known if each.n < state.n]
    if earlier and _is_last_before(earlier[-1], state):
        return [*earlier, state]
    return [*replay(state, state.doses, state.responses)[:-1], state]


def _is_last_before(first: TrialState, second: TrialState) -> bool:
    return (
        second.n - first.n <= second.protocol.cohort_size
        and status_of(first)["key"].item() == status_of(second)["key"].item()
        and (first.doses == second.doses[: first.n]).all()
        and (first.responses == second.responses[: first.n]).all()
    )
