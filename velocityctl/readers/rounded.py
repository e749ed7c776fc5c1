"""Stamps that are rounded to about the sample time: 0.3, 0.4, 0.6 for a step of 0.11.

Their odd steps look like lost or doubled samples. They differ from those in coming at even
intervals, as the rounding error builds up.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._checks import Array

# Any two gaps are evenly spaced, so odd steps that are rare must recur more often to be believed.
_FREQUENT = 12
_FEWEST_FREQUENT, _FEWEST_RARE = 2, 6
_MOSTLY = 0.8
_EXACT = 1e-3  # of the resolution; seconds since 1970 are stored no more exactly


class Rounding(NamedTuple):
    resolution: float
    steps: Array  # with the mean step in place of each that rounding explains
    step: float
    tolerance: float  # of `step`

    def allows(self, dt: float, seconds: Array) -> bool:
        """Whether even sampling at `dt` gives exactly these stamps."""
        return _spread(seconds, dt) <= self.resolution * (1 + _EXACT)


def find_rounding(seconds: Array, steps: Array, dt: float | None) -> Rounding | None:
    """Return how the stamps are rounded, if that explains their steps better than gaps do."""
    resolution = _resolution(steps)
    if resolution is None:
        return None
    ticks = np.rint(steps / resolution)
    counts = [np.count_nonzero(ticks == size) for size in range(3)]
    other = 2 if counts[2] >= counts[0] else 0
    usual, odd = (1, other) if counts[1] >= counts[other] else (other, 1)
    explained = (ticks == usual) | (ticks == odd)
    # With most stamps repeated, the rows may as well have come in bursts.
    if not usual or not counts[odd] or explained.mean() < _MOSTLY:
        return None
    mean = float(steps.mean(where=explained))
    if dt is not None and abs(dt - usual * resolution) < abs(dt - mean):
        return None
    places = np.flatnonzero(ticks == odd)
    frequent = len(places) > 1 and np.diff(places).max() < _FREQUENT
    if dt is None and len(places) < (_FEWEST_FREQUENT if frequent else _FEWEST_RARE):
        return None
    slope = np.polyfit(np.arange(len(seconds)), seconds, 1)[0]
    spread = min(_spread(seconds, each) for each in (mean, slope, dt or mean))
    if not explained.all() or spread > 1.1 * resolution:
        gaps = _out_of_turn(places, explained)
        if gaps is None:
            return None
        explained[gaps] = False
        mean = float(steps.mean(where=explained))
    # A step that rounding does not explain must stand out from the mean step as a gap.
    others = np.where(steps > mean, np.maximum(steps, 2 * mean), steps)
    tolerance = resolution * math.sqrt(1 + np.count_nonzero(~explained)) / explained.sum()
    return Rounding(resolution, np.where(explained, mean, others), mean, float(tolerance))


def _spread(seconds: Array, dt: float) -> float:
    return float(np.ptp(seconds - dt * np.arange(len(seconds))))


def _resolution(steps: Array) -> float | None:
    """Return the smallest step, if it is a last decimal place and all steps are multiples of it."""
    least = float(steps.min(where=steps > 0, initial=math.inf))
    if least == math.inf or np.ptp(steps) < least / 2:
        return None
    for unit in (1, 60, 3600):
        place = unit * 10.0 ** round(math.log10(least / unit))
        if abs(least / place - 1) < _EXACT:
            ticks = steps / place
            return place if np.abs(ticks - np.rint(ticks)).max() < _EXACT else None
    return None


def _out_of_turn(places: np.ndarray, explained: np.ndarray) -> np.ndarray | None:
    """Return the odd steps that may be gaps, or None if the rest do not recur evenly either."""
    unbroken = np.diff(np.cumsum(~explained)[places]) == 0
    intervals = np.diff(places)
    if np.count_nonzero(unbroken) < _FEWEST_RARE - 1:
        return None
    usual = intervals[unbroken].mean()
    leeway = max(1.0, usual / 4)  # for a loop whose rate wanders
    even = np.abs(intervals[unbroken] - usual) < leeway
    stretches = 1 + np.count_nonzero(~explained)
    if even.mean() < _MOSTLY or (len(places) + stretches) * (usual + leeway) < explained.sum():
        return None
    early = unbroken & (intervals <= usual - leeway)
    return np.union1d(places[:-1][early], places[1:][early])
