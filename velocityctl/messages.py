"""Sentences whose remedies are data: arguments in Python, and flags on the command line.

Build them with ``+`` and `joined`. An f-string keeps only Python's wording.
"""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple


class Remedy(NamedTuple):
    """Something to change: its name in Python, and the words that set it on the command line."""

    argument: str
    words: tuple[str, ...]


class Message(str):
    """A sentence in Python's wording.

    Attributes
    ----------
    in_flags : str
        The same for the command line.
    remedies : tuple of Remedy
        The settings that it names.
    """

    in_flags: str
    remedies: tuple[Remedy, ...]

    def __new__(cls, python: str, in_flags: str, remedies: Iterable[Remedy] = ()) -> Message:
        self = super().__new__(cls, python)
        self.in_flags, self.remedies = in_flags, tuple(remedies)
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return str.__str__(self), self.in_flags, self.remedies

    def __str__(self) -> str:
        return self  # so that str(error) keeps both wordings

    def __add__(self, other: str) -> Message:
        return joined("", [self, other])

    def __radd__(self, other: str) -> Message:
        return joined("", [other, self])


def joined(separator: str, parts: Iterable[str]) -> Message:
    """`str.join` that keeps both wordings."""
    parts = list(parts)
    remedies = (each for part in parts if isinstance(part, Message) for each in part.remedies)
    return Message(separator.join(parts), separator.join(map(in_flags, parts)), remedies)


def sentences(*parts: str) -> Message:
    """Put the parts that are not empty one after the other."""
    return joined(" ", filter(None, parts))


def in_flags(text: object) -> str:
    """Return the command line's wording of a message, an error or a report."""
    words = str(text)
    return words.in_flags if isinstance(words, Message) else words


def remedy(python: str, *words: object) -> Message:
    """Name a setting by Python's text and by the command line's words."""
    texts = tuple(map(str, words))
    return Message(python, quoted(texts), [Remedy(python, texts)])


def argument(name: str) -> Message:
    """``settling_time``, or ``--settling-time``."""
    return remedy(name, _flag(name))


def setting(name: str, *value: object) -> Message:
    """``checks='warn'``, or ``--checks warn``. Without a value, ``dt=`` or ``--dt``."""
    return remedy(f"{name}={', '.join(map(repr, value))}", _flag(name), *value)


def region_setting(region: Mapping[str, Any]) -> Message:
    """``region={'h': (0, 1)}``, or ``--region h 0 1``. A range of None is left for the user."""
    ends = {name: pair or ("low", "high") for name, pair in region.items()}
    python = ", ".join(f"{name!r}: ({low}, {high})" for name, (low, high) in ends.items())
    words = (("--region", name, *(pair or ("LOW", "HIGH"))) for name, pair in region.items())
    return remedy(f"region={{{python}}}", *(word for each in words for word in each))


def decimation(factor: int) -> Message:
    return remedy(f"decimate({factor})", "--decimate", factor)


def day_order(python: str) -> Message:
    return _either(python, "--day-first", "--month-first")


def _either(python: str, *flags: str) -> Message:
    return Message(python, " or ".join(flags), [Remedy(python, (flag,)) for flag in flags])


def python_only(text: str) -> Message:
    """Words that mean nothing on the command line."""
    return Message(text, "")


def quoted(words: Iterable[object]) -> str:
    """Return words as this system's shell needs them."""
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


NO_TIME = remedy("time=False", "--no-time")
NOISE_BOUND = _either("NoiseBound", "--sensor-bound", "--process-bound")
SUGGEST_FEATURES = Message("suggest_features", "velocityctl inspect")
