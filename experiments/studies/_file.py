"""Study files, which are TOML."""

import re
import tomllib
from pathlib import Path

from dose_env.experiments.studies._settings import Study
from dose_env.support import blaming, decode, read_bytes

# What word processors and other locales put in a file, and how to mend it.
_HINTS = {
    "[“”‘’„]": 'Use straight quotes (")',
    r"=\s*\d+,\d": "Write numbers with a decimal point and no commas",
    r"=\s*\[?\s*(?!true|false)[A-Za-z]": 'Put text in quotes, such as "none"',
    r"\\": "Write a path with / or in single quotes",
}


def read_study(path: Path) -> Study:
    with blaming(str(path)):
        # A no-break space comes with text that is copied from a web page.
        text = decode(read_bytes(path)).replace("\N{NO-BREAK SPACE}", " ")
        try:
            settings = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise ValueError(_explain(error, text)) from None
        except RecursionError:
            raise ValueError("is not a study: its brackets are nested too deeply") from None
        if not settings:
            raise ValueError('holds no settings. A start: policies = ["ewoc", "mc-rollout"]')
        return Study.of(settings)


def _explain(error: tomllib.TOMLDecodeError, text: str) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
    hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, line)]
    problem = f"is not valid TOML: {error}: {line}" if line else f"is not valid TOML: {error}"
    return ". ".join([problem, *hints[:1]])
