"""What reaches the terminal: flags in place of Python arguments, in any encoding."""

from __future__ import annotations

import codecs
import io
import re
import sys
import textwrap
import warnings
from typing import Any

from ..errors import VelocityWarning
from ..messages import in_flags

_LOOK_ALIKES = {"×": "x", "≥": ">=", "≤": "<=", "−": "-", "±": "+-", "…": "...", "°": "deg"}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: object = "") -> None:
    print(_harmless(str(text)), flush=True)


def say_wrapped(text: str, indent: str = "") -> None:
    """Print a paragraph of the library's, with its remedies as flags."""
    lines = textwrap.wrap(in_flags(text), 96 - len(indent), break_on_hyphens=False)
    say(textwrap.indent("\n".join(lines), indent))


def complain(kind: str, text: str = "") -> None:
    """Print one line on stderr."""
    line = ": ".join(filter(None, ["velocityctl", kind, " ".join(text.splitlines())]))
    print(_harmless(line), file=sys.stderr, flush=True)


def _harmless(text: str) -> str:
    """Keep a name from a file from sending commands to the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def report_warnings() -> None:
    """Show each distinct warning once, on one line. Call it inside `warnings.catch_warnings`."""
    seen = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            complain("warning", in_flags(message))

    warnings.simplefilter("always", VelocityWarning)
    warnings.filterwarnings("ignore", "Glyph .* missing from")  # the picture shows it as a box
    warnings.showwarning = show


def tolerate_any_encoding() -> None:
    """Spell out what the console cannot show, instead of failing on it."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        char = error.object[error.start]
        return _LOOK_ALIKES.get(char, ascii(char)[1:-1]), error.start + 1

    codecs.register_error("velocityctl", spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="velocityctl")
