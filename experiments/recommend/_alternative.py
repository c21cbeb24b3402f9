"""Finding a model that fits a history, where the chosen one does not."""

import json
import shlex
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dose_env.engine import TrialState
from dose_env.experiments.recommend._misfits import Misfits, find_misfits
from dose_env.experiments.recommend._sample import Sample
from dose_env.models import MBART, MODELS, Model, SamplingWarning
from dose_env.trial import TrialProtocol

# From the fewest assumptions dropped to the most.
_CANDIDATES = {"continuous": ("2pld", "3pnd", "gp", "mbart"), "binary": ("logistic",)}
# The log scale is tried first if it shrinks the scatter to this share.
_CLEARLY = 0.8


@dataclass(frozen=True)
class Alternative:
    """A state that passes every check, and the flags that give it."""

    state: TrialState
    flags: str


def find_alternative(state: TrialState, misfits: Misfits, seed: int) -> Alternative | None:
    """The first that passes, so the search ends before the slow models if it can."""
    for changes in _protocol_changes(state, misfits):
        with warnings.catch_warnings(action="ignore"):  # the chosen protocol has given them already
            try:
                protocol = state.protocol.model_copy(update=changes)
            except ValueError:  # such as a baseline that rounds to the threshold
                continue
        for model in _models(state, protocol):
            is_new = changes or model != state.model
            if is_new and (other := _if_it_fits(state, model, protocol, seed)):
                if model != state.model:
                    changes = changes | {"model": _typed(model)}
                flags = [f"--{name.replace('_', '-')} {value}" for name, value in changes.items()]
                return Alternative(other, " ".join(flags))
    return None


def _protocol_changes(state: TrialState, misfits: Misfits) -> list[dict[str, str]]:
    """Fields as they would be typed, so that the flags give the very state that was checked."""
    changes = [] if misfits.baseline is None else [{"baseline": f"{misfits.baseline:.10g}"}]
    # A model may be loose enough to pass a wrong direction, but would still miscount the DLTs.
    if all(caution.kind != "direction" for caution in misfits.cautions):
        changes.append({})
    is_linear = (state.protocol.outcome, state.protocol.response_scale) == ("continuous", "linear")
    if not changes or not is_linear or (state.responses <= 0).any():
        return changes

    plain = Sample.of(state)
    logs = replace(plain, toxicities=np.log(state.responses))
    on_log_scale = {"response_scale": "log"}
    line = logs.line(state.protocol.min_dose, len(logs.doses))
    if misfits.baseline is not None and line is not None:
        on_log_scale = {"baseline": f"{np.exp(min(line.intercept, 700)):.3g}"} | on_log_scale
    # Box and Cox's comparison: the logs' scatter, times the geometric mean, is in the same units.
    is_likelier = logs.scatter.sd * np.exp(logs.toxicities.mean()) < _CLEARLY * plain.scatter.sd
    return [on_log_scale, *changes] if is_likelier else [*changes, on_log_scale]


def _models(state: TrialState, protocol: TrialProtocol) -> Iterator[Model]:
    yield state.model
    for name in _CANDIDATES[protocol.outcome]:
        if (model := MODELS[name]()) != state.model:
            yield model
    if protocol.outcome == "binary":
        return
    scatter = replace(Sample.of(state), toxicities=protocol.toxicity(state.responses)).scatter
    if scatter.degrees and scatter.sd > 0:
        yield MBART(sigma_reference=float(f"{2 * scatter.sd:.2g}"))


def _if_it_fits(
    state: TrialState, model: Model, protocol: TrialProtocol, seed: int
) -> TrialState | None:
    with warnings.catch_warnings(action="ignore"):  # the protocol's, once more
        warnings.simplefilter("error", SamplingWarning)
        try:
            other = TrialState.from_history(
                state.doses,
                state.responses,
                model=model,
                protocol=protocol,
                weights=state.weights,
                seed=seed,
            )
            return None if find_misfits(other).cautions else other
        except (SamplingWarning, ValueError):  # such as a known σ too large for the new baseline
            return None


def _typed(model: Model) -> str:
    plain = model.to_json()
    if isinstance(plain, str):
        return plain
    return shlex.quote(json.dumps(plain, separators=(",", ":")))
