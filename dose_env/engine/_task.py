"""A task is a design, which a policy may know, and a scenario, which it may not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

from pydantic import BaseModel

from dose_env.models import MODELS, Belief, Model, ModelLike, as_model
from dose_env.scenarios import Sampler, ScenarioLike, as_scenario
from dose_env.support import OwnsArrays, Records
from dose_env.trial import (
    SELECTION,
    ResponseScale,
    Rules,
    TrialProtocol,
    Weights,
    as_weights,
    observed_scale,
    on_toxicity_scale,
    pack_rules,
)

ProtocolLike: TypeAlias = Mapping[str, Any] | TrialProtocol | None
WeightsLike: TypeAlias = str | Sequence[float]


class Unset(str):
    """A default that shows the default id's value, and gives way to that of another task."""


ID_MODEL, ID_SCENARIO, ID_WEIGHTS = Unset("1pld"), Unset("prior"), Unset("balanced")


def usual_model(outcome: object) -> str:
    """The model where none is named."""
    return "logistic" if outcome == "binary" else str(ID_MODEL)


@dataclass(frozen=True)
class Design(OwnsArrays):
    """All that a policy may know of its task."""

    model: Model
    protocol: TrialProtocol
    weights: Weights
    #: Whether a wrong choice, which counts 1, takes the relative error's place in the loss.
    selection: bool = False

    def __post_init__(self) -> None:
        if self.selection and self.protocol.dose_levels is None:
            raise ValueError("weights='selection' needs dose_levels to select from")
        if type(self.model).outcome != self.protocol.outcome:
            fitting = [name for name, cls in MODELS.items() if cls.outcome == self.protocol.outcome]
            raise ValueError(
                f"model {self.model.name!r} is for {type(self.model).outcome} outcomes, but the "
                f"protocol's outcome is {self.protocol.outcome!r}. Give "
                f"model={usual_model(self.protocol.outcome)!r}, or any of: {', '.join(fitting)}"
            )

    @classmethod
    def of(cls, model: ModelLike, protocol: ProtocolLike, weights: WeightsLike) -> Self:
        """Read each part from plain JSON values, or take the matching object."""
        protocol = as_protocol(protocol)
        model = usual_model(protocol.outcome) if isinstance(model, Unset) else model
        selection = isinstance(weights, str) and weights == SELECTION
        return cls(as_model(model), protocol, as_weights(weights, protocol.patients), selection)

    @cached_property
    def rules(self) -> Records[Rules]:
        return pack_rules(self.protocol, self.weights, self.selection)

    @cached_property
    def scale(self) -> ResponseScale:
        return observed_scale(self.protocol)

    @cached_property
    def prior(self) -> Belief:
        return self.model.prior(on_toxicity_scale(self.protocol))

    @cached_property
    def other_control(self) -> Self:
        """This design with overdose control switched the other way."""
        switched = {"overdose_control": not self.protocol.overdose_control}
        return replace(self, protocol=BaseModel.model_copy(self.protocol, update=switched))


class Task:
    """Building one checks that all its parts fit together."""

    def __init__(
        self,
        model: ModelLike = ID_MODEL,
        scenario: ScenarioLike = "prior",
        protocol: ProtocolLike = None,
        weights: WeightsLike = "balanced",
    ) -> None:
        self.design = Design.of(model, protocol, weights)
        self.scenario = as_scenario(scenario)
        self.draw_truths: Sampler = self.scenario.sampler(self.design.protocol, self.design.prior)

    def to_json(self) -> dict[str, Any]:
        """Arguments that build this task again."""
        return {
            "model": self.design.model.to_json(),
            "scenario": self.scenario.to_json(),
            "protocol": self.design.protocol.to_json(),
            "weights": SELECTION if self.design.selection else list(self.design.weights),
        }


def as_protocol(value: ProtocolLike, base: Mapping[str, Any] | None = None) -> TrialProtocol:
    """A whole protocol as it is, or some fields laid over those of `base`."""
    if isinstance(value, TrialProtocol):
        return value.model_copy()  # which checks it, however it was made
    if not isinstance(value, Mapping | None):
        raise ValueError(f"protocol must be a TrialProtocol or a mapping of fields, got {value!r}")
    return TrialProtocol(**{**(base or {}), **(value or {})})
