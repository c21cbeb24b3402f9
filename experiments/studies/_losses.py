"""What a study has lost or changed, in words."""

import json
from collections.abc import Iterator
from textwrap import shorten
from typing import Any

from dose_env.experiments.studies._settings import AXES, Study


def losses(earlier: Study, study: Study) -> list[str]:
    """All of `earlier` that `study` lacks or has changed. The order of an axis does not count."""
    before, now = earlier.to_json(), study.to_json()
    lost = []
    for key in before:
        if key in AXES:
            lost += [f"in {key}, {loss}" for loss in _axis_losses(before[key], now[key])]
        elif key != "trials" or study.trials < earlier.trials:
            lost += _changes(key, before[key], now[key])
    return lost


def _axis_losses(before: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    for label, choice in before.items():
        if label in now:
            yield from _changes(repr(label), choice, now[label])
        elif twins := [new for new in now if new not in before and now[new] == choice]:
            yield f"{label!r} is now labelled {twins[0]!r}"
        else:
            yield f"{label!r} is gone"


def _changes(name: str, before: Any, now: Any) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict) and before.get("name") == now.get("name"):
        for key in before | now:
            yield from _changes(f"{name} {key}", before.get(key), now.get(key))
    elif before != now:
        yield f"{name} was {_in_short(before)} and is now {_in_short(now)}"


def _in_short(value: Any) -> str:
    value = value.get("name", value) if isinstance(value, dict) else value
    return "none" if value is None else shorten(json.dumps(value, ensure_ascii=False), 80)
