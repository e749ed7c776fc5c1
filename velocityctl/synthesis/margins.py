"""How far a frozen loop is from instability."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import control
import numpy as np

from .._checks import Array
from .frozen_loop import Complex, FrozenLoop

# Where |L| is larger, round-off makes up crossings of the real axis.
_LARGEST_GAIN = 1e4
# python-control interpolates the data, which needs finer steps than a peak does.
_LARGEST_MOVE = 0.1
_UNLIMITED = 1e9
_REAL = 1e-3


class Margins(NamedTuple):
    """Margins at the plant's input. With several inputs, all but `disk` change one at a time.

    Attributes
    ----------
    gain, lower_gain : float
        The factors by which the plant's gain may rise and fall. A lower one below 1e-4 is 0.
    phase : float
        In degrees.
    delay : float
        The further dead time that the loop bears, in seconds.
    disk : float
        The balanced disk margin α: every input's gain and phase may change at once by a factor
        ``(2 + δ) / (2 − δ)``, for any complex ``|δ| < α``.
    peak_sensitivity : float
        The largest ``1 / |1 + L|``.
    """

    gain: float
    lower_gain: float
    phase: float
    delay: float
    disk: float
    peak_sensitivity: float

    def __str__(self) -> str:
        if self == UNSTABLE:
            return "none, for the loop is not stable"
        gain = f"gain x{self.gain:.3g}" if self.gain < math.inf else "gain unlimited"
        if self.lower_gain:
            gain += f" (and down to x{self.lower_gain:.2g})"
        phase = f"phase {self.phase:.0f} deg, delay {self.delay:.3g} s"
        if self.phase == math.inf:
            phase = "phase unlimited"
        return f"{gain}, {phase}, disk {self.disk:.2g}"


UNSTABLE = Margins(1.0, 1.0, 0.0, 0.0, 0.0, math.inf)


def worst(several: Iterable[Margins]) -> Margins:
    gain, lower_gain, phase, delay, disk, peak = zip(*several, strict=True)
    return Margins(min(gain), max(lower_gain), min(phase), min(delay), min(disk), max(peak))


def margins_of(loop: FrozenLoop, dt: float) -> Margins:
    loop.refine(_LARGEST_MOVE, relative_to=1 / _LARGEST_GAIN)
    return worst(
        Margins(*_classical(loop.omega, L, dt), loop.disk_margin, loop.peak_sensitivity)
        for L in loop.loops
    )


def _classical(omega: Array, L: Complex, dt: float) -> tuple[float, float, float, float]:
    """Polynomials would lose every digit to a long dead time or a high sample rate."""
    usable = np.abs(L) < _LARGEST_GAIN
    omega, L = omega[usable], L[usable]
    factors, phases, crossovers = np.zeros((3, 0))
    for piece in _around_crossings(L):
        data = control.frd(L[piece], omega[piece], smooth=True)
        gain, phase, _, _, crossover, _ = control.stability_margins(data, returnall=True)
        factors, phases = np.append(factors, gain), np.append(phases, phase)
        crossovers = np.append(crossovers, crossover)
    # At rest and at half the sample rate the curve ends on the real axis without crossing it.
    ends = [end for end in (*L[:1], *L[-1:]) if abs(end.imag) < -_REAL * end.real]
    factors = np.append(factors, 1 / np.abs(ends))
    delays = np.radians(phases % 360) / crossovers
    if (np.abs(L[-1:]) > 1).any():  # one more sample turns that end past −1
        delays = np.append(delays, 1.0)
    return (
        float(factors[(factors > 1) & (factors < _UNLIMITED)].min(initial=math.inf)),
        float(factors[factors < 1].max(initial=0.0)),
        float(np.abs(phases).min(initial=math.inf)),
        float(dt * delays.min(initial=math.inf)),
    )


def _around_crossings(L: Complex) -> list[slice]:
    """Return a few points around each crossing that can set a margin. A dead time has hundreds."""
    size = np.abs(L)
    at_one = np.flatnonzero(np.diff(size > 1))
    on_axis = np.flatnonzero(np.diff(L.imag > 0) & (L.real[1:] + L.real[:-1] < 0))
    distance = np.log(np.maximum(size[on_axis], 1e-300))
    nearest = [
        on_axis[side][np.argsort(np.abs(distance[side]))[:3]]
        for side in (distance < 0, distance >= 0)
    ]
    starts = np.clip(np.concatenate([at_one, *nearest]) - 2, 0, max(len(L) - 6, 0))
    return [slice(start, start + 6) for start in np.unique(starts)]
