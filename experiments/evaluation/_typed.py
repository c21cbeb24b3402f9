"""A task's settings as people type them, on a command line or in a form."""

import json
from typing import Any

from dose_env.trial import TrialProtocol


def read_typed(name: str, value: Any) -> Any:
    """The plain value of the task argument or protocol field `name`."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    if text.lower() in ("none", "null") and name in TrialProtocol.model_fields:
        return None
    try:
        if text.startswith(("{", "[")):
            return json.loads(text)
        if name == "dose_levels" or (name == "weights" and "," in text):
            return [float(number) for number in text.split(",")]
    except ValueError as error:
        raise ValueError(f"cannot read --{name.replace('_', '-')} {text}: {error}") from None
    return text
