"""Standard output as it really comes: in a narrow encoding, or into a pipe that closes."""

import codecs
import io
import os
import sys
import unicodedata

_HANDLER = "dose-env"
_PLAIN = {"−": "-", "–": "-", "─": "-", "±": "+/-", "≥": ">=", "≤": "<=", "×": "x", "…": "..."}
_PLAIN |= {"µ": "u", "²": "^2"}


def spell_out_what_cannot_be_encoded() -> None:
    """On Windows, redirected output is in cp1252, which has no Greek letters."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            stream.reconfigure(errors=_HANDLER)


def printable(text: str) -> str:
    """`text` as standard output will show it, so that its width is known."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def drop_output() -> None:
    """Once a pipe has closed, Python would complain again as it flushes at exit."""
    for stream in sys.stdout, sys.stderr:
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


def _plain(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and len(name.split()) == 4:
        letter = name.split()[-1]
        return letter.lower() if character.islower() else letter.title()
    return _PLAIN.get(character, ascii(character)[1:-1])


codecs.register_error(_HANDLER, _spell_out)
