"""Tables and figures in Markdown."""

import re
from collections.abc import Mapping, Sequence

from dose_env.experiments.leaderboard._board import Estimate


def markdown(rows: Sequence[Mapping[str, str]]) -> str:
    header = list(dict.fromkeys(title for row in rows for title in row))
    rule = ["---"] + ["--:"] * (len(header) - 1)
    lines = [header, rule, *([row.get(title, "–") for title in header] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def interval(estimate: Estimate, sign: str = "", digits: int = 4) -> str:
    return "{} [{}, {}]".format(*(format(value, f"{sign}z.{digits}f") for value in estimate))


def as_text(label: str) -> str:
    """Character references, unlike backslashes, are text to every dialect of Markdown."""
    return re.sub(r"[^\w ,+-]|_", lambda found: f"&#{ord(found[0])};", label)
