"""Reading the JSON files that we write, each of which states its format's version."""

import json
from pathlib import Path
from typing import Any

MAX_JSON_BYTES = 16_000_000


def read_versioned(path: Path, version: int) -> dict[str, Any]:
    if path.stat().st_size > MAX_JSON_BYTES:
        raise ValueError(f"cannot read {path}: it is larger than {MAX_JSON_BYTES:,} bytes")
    return parse_versioned(path.read_bytes(), version, path)


def parse_versioned(text: bytes, version: int, source: Path) -> dict[str, Any]:
    """The values of a file whose format is at `version` or an earlier one.

    Given bytes, `json` tells UTF-8, -16 and -32 apart, with or without a byte-order mark.
    """
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"cannot read {source}: it is not valid JSON: {error}") from None
    found = values.get("version") if isinstance(values, dict) else None
    if found not in range(1, version + 1):
        raise ValueError(
            f"cannot read {source}: its format version is {found!r}, and this release of "
            f"dose-env reads none after version {version}"
        )
    return values
