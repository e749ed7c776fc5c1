"""What reaches the terminal: flags in place of Python arguments, in any encoding."""

from __future__ import annotations

import codecs
import io
import os
import re
import shlex
import subprocess
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from ..errors import VelocityWarning

_LOOK_ALIKES = {"×": "x", "≥": ">=", "≤": "<=", "−": "-", "±": "+-", "…": "...", "°": "deg"}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_NUMBER = r"[-+]?(?:inf|\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_OPTIONS = (
    "time|time_unit|dt|encoding|separator|decimal|header_line|sheet|noise|method|solver|gain|"
    "objective|checks|states|inputs"
)


def quoted(words: Iterable[object]) -> str:
    """Return words as this system's shell needs them."""
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)


def _region_flags(match: re.Match[str]) -> str:
    entries = re.findall(r"'([^']*)': \(([^,]+), ([^)]+)\)", match[1])
    words = [word for entry in entries for word in ("--region", *entry)]
    return quoted(words).replace(" low high", " LOW HIGH")


_PHRASES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"region=\{([^}]*)\}", _region_flags),
    (r"region\['([^']*)'\] must be \(low, high\)", r"--region \1 must be LOW HIGH"),
    (r"data\.ranges\(\) gives", "velocityctl inspect shows"),
    (r"(?:data\.)?with_lags\(outputs=(\d+), inputs=(\d+)\)", r"--lags \1 \2"),
    (r"(?:data\.)?\bwith_lags\b", "--lags"),
    (r"\bsuggest_(?:features|lags)\b", "velocityctl inspect"),
    (r"(?:noise=)?Confidence\(([\d.]+)\)", r"--confidence \1"),
    (r"^Confidence needs", "--confidence needs"),
    (r"NoiseBound's (sensor|process)", r"--\1-bound"),
    (r"(?:noise=)?\bNoiseBound\b(?:\([^)]*\))?", "--sensor-bound or --process-bound"),
    (r"\btime=False", "--no-time"),
    (r"\bleave (\w+)=None", r"leave out --\1"),
    (r"\bQ=None and R=None", "without --Q and --R"),
    (r"^name=", "--name "),
    (r", such as prbs or random_steps", ", such as a PRBS"),
    (r"\bdata\.(decimate|crop|unwrap)\b(?!\()", r"--\1"),
    (r"Pass that function: RealizedController", "It loads only in Python: RealizedController"),
    (
        r"\bday_first=True or (?:day_first=)?False|\bday_first=?(?!\w)",
        "--day-first or --month-first",
    ),
    (r"\bperiod=(\d+)", r"--unwrap NAME \1"),
    (r"(?:data\.)?\bdecimate\((\d+)\)", r"--decimate \1"),
    (r"\bcrop\(([^,]+), ([^)]+)\)", r"--crop \1 \2"),
    (r"For an index, give the number (\d+) and not a string", r"For an index, write @\1"),
    (r"Give the full name, or the index", "Give the full name, or the index as @N"),
    (r"several logs are joined with \+", "several logs may follow one another"),
    (r", (?:for example with random_steps or multisine|as collect_in_closed_loop does)", ""),
    (r"or a dict by name", "or NAME=VALUE pairs"),
    (r", a \d+×\d+ matrix or", " or"),
    (r"^(Q|R|track|unwrap)(?= (?:names|has|must|holds))", r"--\1"),
    (r"\bneeds track\b", "needs --track"),
    (r"\bLeave dt out", "Leave --dt out"),
    (r"\binput_limits\b", "--limits"),
    (r"\b(settling_time|decay_rate)\b=?", lambda m: "--" + m[1].replace("_", "-")),
    (
        rf"(?<![\w'-])({_OPTIONS})=(?:'([^']*)'|\"([^\"]*)\"|({_NUMBER}))?",
        lambda m: " ".join(
            ["--" + m[1].replace("_", "-"), *(quoted([v]) for v in m.groups()[1:] if v)]
        ),
    ),
]


def in_flags(text: str) -> str:
    """Reword a message of the library, which names Python arguments."""
    for pattern, replacement in _PHRASES:
        text = re.sub(pattern, replacement, text)
    return text


def say(text: object = "") -> None:
    print(_harmless(str(text)), flush=True)


def say_wrapped(text: str, indent: str = "") -> None:
    """Print a paragraph of the library's, reworded."""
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
            complain("warning", in_flags(str(message)))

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
