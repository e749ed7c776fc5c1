"""What a controller needs to know about the rig, beyond its design."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from ..errors import DataError
from ..messages import argument
from ..synthesis.design import VelocityDesign

FIXED_POINT_CHOICES = ("solve", "previous")
ANTI_WINDUP_CHOICES = ("conditional", "clip")
# For a design whose model gives no rate of its own.
_DEFAULT_FADE = 0.9


class Settings(NamedTuple):
    """The checked arguments of a `RealizedController`. A rate of inf is no limit."""

    input_limits: Array
    rate_limits: Array
    wrapped: dict[str, float]
    fixed_point: str
    anti_windup: str


class Windup(NamedTuple):
    """What the anti-windup takes from the design's model.

    Attributes
    ----------
    fade : float
        The factor by which an excess fades at each sample: the loop's slowest pole.
    keeps_kick : bool
        Whether the part of the reference term that a limit cut off is asked for again. Not on an
        unstable plant: at its limit for that long, the input no longer holds it up.
    """

    fade: float
    keeps_kick: bool


def windup_of(design: VelocityDesign) -> Windup:
    within = design.schedule.set
    slowest = float(np.abs(design.poles(within.middle)).max())
    n = len(design.measured_labels) * (1 + design.lags.outputs)
    plants = (design.matrices(p)[0][:n, :n] for p in design.frozen_points)
    stable = all(np.abs(np.linalg.eigvals(A)).max() < 1 for A in plants)
    return Windup(slowest if 0 < slowest < 1 - 1e-9 else _DEFAULT_FADE, stable)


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
