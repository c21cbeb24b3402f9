"""Frozen, validated settings that read from plain JSON values and explain a mistake in one line."""

import difflib
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError


def _refuse_bool(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"must be a number, got {value}")
    return value


Number = Annotated[float, BeforeValidator(_refuse_bool)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_refuse_bool)]
Integer = Annotated[int, BeforeValidator(_refuse_bool)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_refuse_bool)]


class Settings(BaseModel):
    """A hashable record of keyword arguments, checked when it is built."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        cls = type(self)
        for key in values:
            check_choice(f"{cls.__name__} setting", key, cls.model_fields)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise ValueError(f"{cls.__name__}: {_explain(error)}") from None

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with some changes. pydantic's own would leave them unchecked."""
        checked = object.__new__(type(self))
        Settings.__init__(checked, **{**dict(self), **(update or {})})
        changes = {name: getattr(checked, name) for name in update or ()}
        return super().model_copy(update=changes, deep=deep)

    def to_json(self) -> Any:
        """The plain value that stands for these settings."""
        return self.model_dump(mode="json")


class NamedSettings(Settings):
    """Settings that a registry finds by name: a model, a scenario or a policy."""

    name: ClassVar[str]

    def to_json(self) -> Any:
        changed = self.model_dump(mode="json", exclude_defaults=True)
        return {"name": self.name, **changed} if changed else self.name


Named = TypeVar("Named", bound=NamedSettings)


def registry(*classes: type[Named]) -> dict[str, type[Named]]:
    return {cls.name: cls for cls in classes}


def build(kind: str, value: object, classes: Mapping[str, type[Named]]) -> Named:
    """Build the settings that a name, or a mapping with a `name`, stands for."""
    if isinstance(value, str):
        value = {"name": value}
    if not isinstance(value, Mapping) or "name" not in value:
        raise ValueError(
            f"{kind} must be a name ({', '.join(classes)}), a mapping with a 'name', "
            f"or a {kind} object, got {value!r}"
        )
    name = check_choice(kind, value["name"], classes)
    return classes[name](**{str(key): item for key, item in value.items() if key != "name"})


def check_choice(kind: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is among `choices`. Otherwise fail, suggesting the nearest."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = f"Choose from: {', '.join(known)}" if known else "There are none"
    raise ValueError(f"unknown {kind} {value!r}.{hint} {listing}")


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an integer, if it is a whole number within these limits."""
    try:
        count = _whole_number().validate_python(value)
    except ValidationError:
        raise ValueError(f"{name} must be a whole number, got {value!r}") from None
    if count < least or (most is not None and count > most):
        limits = f"at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise ValueError(f"{name} must be {limits}, got {count:,}")
    return count


@cache
def _whole_number() -> TypeAdapter[int]:
    return TypeAdapter(Integer)


def _explain(error: ValidationError) -> str:
    problem = error.errors()[0]
    field = f"{problem['loc'][0]} " if problem["loc"] else ""
    if problem["type"] == "missing":
        return f"{field}is required"
    if problem["type"] == "value_error":
        return f"{field}{problem['ctx']['error']}"
    return f"{field}{problem['msg'].removeprefix('Input ')}, got {problem['input']!r}"
