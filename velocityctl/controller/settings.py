"""What a controller needs to know about the rig, beyond its design."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .. import _checks
from .._checks import Array
from ..errors import DataError
from ..messages import argument

FIXED_POINT_CHOICES = ("solve", "previous")
ANTI_WINDUP_CHOICES = ("conditional", "clip")


class Settings(NamedTuple):
    """The checked arguments of a `RealizedController`. A rate of inf is no limit."""

    input_limits: Array
    rate_limits: Array
    wrapped: dict[str, float]
    fixed_point: str
    anti_windup: str


def checked_rates(given: Any, labels: Sequence[str]) -> Array:
    """Return a rate for each input, from one for all, a list or a dict."""
    what = argument("rate_limits")
    if isinstance(given, Mapping):
        _checks.indices_of(given, labels, what)
        rates = [given.get(label) for label in labels]
    elif isinstance(given, str) or not _is_sequence(given):
        rates = [given.item() if hasattr(given, "item") else given] * len(labels)
    else:
        rates = list(given)
    if len(rates) != len(labels):
        raise DataError(
            what + " must be one positive rate in units per second, which holds up and down, or "
            f"one for each of {_checks.listing(labels)}, not {given!r}."
        )
    return _checks.frozen(
        [
            math.inf
            if rate is None or (isinstance(rate, float) and rate == math.inf)
            else _checks.positive_number(rate, f"The rate of {label!r} in " + what)
            for label, rate in zip(labels, rates, strict=True)
        ]
    )


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Sequence) or getattr(value, "ndim", 0) > 0


def checked_periods(given: Any, measured: Sequence[str]) -> dict[str, float]:
    what = argument("wrapped")
    if not isinstance(given, Mapping | None):
        raise DataError(
            what + f" must be a dict of periods, such as {{{measured[0]!r}: 360}}, not {given!r}."
        )
    periods = dict(given or {})
    _checks.indices_of(periods, measured, what)
    return {
        name: _checks.positive_number(periods[name], f"The period of {name!r} in " + what)
        for name in measured
        if name in periods
    }
