"""Policies that act on a belief, which may be their own and not the env's."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Any

from pydantic import PlainSerializer, field_validator

from dose_env.engine import Decide, Design, Replay, TrialBatch
from dose_env.models import Model, as_model
from dose_env.policies._base import NamedPolicy, Policy
from dose_env.support import Floats


def _write_model(model: Model | None) -> Any:
    return None if model is None else model.to_json()


class BeliefPolicy(NamedPolicy):
    """With a `model`, it keeps a belief of its own, so that one evaluation can compare models.

    The protocol's overdose control still goes by the env's model.
    """

    model: Annotated[Model | None, PlainSerializer(_write_model)] = None

    @field_validator("model", mode="plain")
    @classmethod
    def _read_model(cls, value: Any) -> Model | None:
        return None if value is None else as_model(value)

    @abstractmethod
    def _choose(self, believed: TrialBatch, batch: TrialBatch) -> Floats:
        """A dose for each lane of `batch`, which looks like `believed` under our model."""

    def decide(self, batch: TrialBatch) -> Floats:
        return self._choose(self._believed(batch), batch)

    def for_batch(self, batch: TrialBatch) -> Decide:
        # A subclass that overrides `decide` means what it says there.
        if self.model is None or type(self).decide is not BeliefPolicy.decide:
            return self.decide
        replay = Replay(batch, own_design(self, batch.design))
        return lambda batch: self._choose(replay.catch_up(batch), batch)

    def _believed(self, batch: TrialBatch) -> TrialBatch:
        if self.model is None:
            return batch
        return Replay(batch, own_design(self, batch.design)).catch_up(batch)


def own_design(policy: Policy, design: Design) -> Design:
    """`design`, with the policy's own model if it has one."""
    if isinstance(policy, BeliefPolicy) and policy.model is not None:
        return replace(design, model=policy.model)
    return design
