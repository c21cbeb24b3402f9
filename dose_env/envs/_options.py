"""The options of `reset`, checked before any trial is touched."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dose_env.engine import Design, TrialBatch, TrialState, design_of
from dose_env.models import MAX_RESPONSE
from dose_env.support import Floats, check_choice


class ResetOptions(NamedTuple):
    """`noise` has shape (lanes, patients), and `states` one state for each lane."""

    noise: Floats | None = None
    states: Sequence[TrialState | None] | None = None


NO_OPTIONS = ResetOptions()


def read_options(
    options: Mapping[str, Any] | None, batch: TrialBatch, *others: str
) -> ResetOptions:
    if not options:
        return NO_OPTIONS
    for key in options:
        check_choice("reset option", key, ("noise", "state", *others))
    noise, state = options.get("noise"), options.get("state")
    return ResetOptions(
        None if noise is None else _read_noise(noise, batch.dose_log.shape),
        None if state is None else _read_states(state, batch),
    )


def _read_noise(value: Any, shape: tuple[int, ...]) -> Floats:
    problem = f"noise must hold one finite number for each of the {shape[1]} patients"
    try:
        noise = np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{problem}: {error}") from None
    if noise.shape not in (shape, shape[1:]):
        raise ValueError(f"{problem}, got shape {noise.shape}")
    if not (abs(noise) <= MAX_RESPONSE).all():
        raise ValueError(f"{problem}, got {noise.flat[np.argmax(abs(noise))]}")
    return np.broadcast_to(noise, shape)


def _read_states(value: Any, batch: TrialBatch) -> list[TrialState | None]:
    states = list(value) if isinstance(value, list | tuple) else [value] * len(batch)
    if len(states) != len(batch):
        raise ValueError(f"state must be one state or {len(batch)} of them, got {len(states)}")
    for state in {id(state): state for state in states if state is not None}.values():
        _check_state(state, batch.design)
    return states


def _check_state(state: Any, design: Design) -> None:
    if not isinstance(state, TrialState):
        raise ValueError(
            f"state must be a TrialState, such as env.unwrapped.state, got {type(state).__name__}"
        )
    if state.done:
        raise ValueError("the state's trial has ended, so there is nothing to go on from")
    if design_of(state) is design:
        return
    if state.model != design.model:
        raise ValueError(f"the state's model is {state.model!r}, but the env's is {design.model!r}")
    for name, ours in design.protocol:
        if (theirs := getattr(state.protocol, name)) != ours:
            raise ValueError(f"the state's protocol has {name}={theirs}, but the env's has {ours}")
