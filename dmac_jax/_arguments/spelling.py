"""Text for an output that lacks some characters, as a pipe or a file does on Windows."""

import codecs
import functools
import sys
import unicodedata
from collections.abc import Callable
from typing import Any

SPELL_OUT = "dmac_jax"
"""An `errors` for any encoding, which writes the nearest ASCII."""

_ASCII = {"−": "-", "–": "-", "‖": "||", "→": "->", "×": "x", "·": "*", "²": "^2", "³": "^3", "°": " deg"}
_ASCII |= {"±": "+-", "≤": "<=", "≥": ">=", "≈": "~", "∞": "inf", "…": "...", "λ": "lambda", "µ": "u"}


def _nearest(character: str) -> str:
    match unicodedata.name(character, "").lower().split():
        case _ if character in _ASCII:
            return _ASCII[character]
        case ["greek", size, "letter", name]:
            return name.title() if size == "capital" else name
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()  # Without an accent.
    return bare if bare.isalpha() else character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    spelled = "".join(map(_nearest, error.object[error.start : error.end]))
    return spelled if error.object[: error.start][-1:].isalnum() else spelled.lstrip(), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """The text, with what standard output cannot take spelled out."""
    encoding = getattr(sys.stdout, "encoding", None)
    return text.encode(encoding, SPELL_OUT).decode(encoding) if isinstance(encoding, str) else text


def for_printing(describe: Callable[[Any], str]) -> Callable[[Any], str]:
    """Makes a `__repr__` printable."""
    return functools.wraps(describe)(lambda self: printable(describe(self)))
