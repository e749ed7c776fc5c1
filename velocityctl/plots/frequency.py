"""The frozen loop's frequency response."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import FigureBase

from .._figures import short
from ..synthesis.design import VelocityDesign
from ..synthesis.margins import UNSTABLE
from ._traces import ALARM, GUIDE

_MOST_NAMED = 4
# The plot starts where the loop gain has fallen to this, in dB.
_HIGHEST_GAIN = 40


def draw_loop(figure: FigureBase, design: VelocityDesign) -> None:
    """Draw L and 1 / (1 + L) at each input: bold in the middle of the set, faint across it."""
    across = "; faint lines across p" if len(design.frozen_points) > 1 else ""
    others = ", with the other loops closed" if len(design.input_labels) > 1 else ""
    figure.suptitle(f"Loop at the plant's input{others}{across}")
    if design.margins() == UNSTABLE:
        figure.text(0.5, 0.5, "A frozen loop is not stable.", ha="center", color=ALARM)
        return
    gain, phase, sensitivity = panels = figure.subplots(1, 3, sharex=True)
    starts = []
    for point, p in enumerate(design.frozen_points):
        loop = design.frozen_loop(p)
        loop.refine(0.05, relative_to=1e-3)
        rate = loop.omega / design.dt
        for i, L in enumerate(loop.loops):
            size = 20 * np.log10(np.clip(np.abs(L), 1e-12, 1e12))
            angle = np.degrees(np.unwrap(np.angle(L)))
            # The turn is chosen so that the phase margin reads against −180°.
            angle -= 360 * np.ceil(angle[np.argmax(size < 0)] / 360 - 1e-3)
            curves = (size, angle, -20 * np.log10(np.clip(np.abs(1 + L), 1e-12, 1e12)))
            style = {"linewidth": 0.5, "alpha": 0.25} if point else {"linewidth": 1.6}
            label = None if point else short(design.input_labels[i], 14)
            for panel, curve in zip(panels, curves, strict=True):
                panel.semilogx(rate, curve, color=f"C{i % 10}", label=label, **style)
            changing = (size < _HIGHEST_GAIN) & (np.abs(size - size[0]) > 0.5)
            starts.append(rate[np.argmax(changing)])
    span = (min(float(np.median(starts)), rate[-1] / 30), rate[-1])
    for panel, level in zip(panels, (0, -180, 0), strict=True):
        panel.axhline(level, color=GUIDE, linestyle="--", linewidth=1.0)
        panel.set(xlabel="frequency [rad/s]", xlim=span)
        panel.grid(alpha=0.3)
    gain.set(ylabel="|L| [dB]", ylim=(-_HIGHEST_GAIN, _HIGHEST_GAIN))
    phase.set(ylabel="phase of L [deg]", ylim=(-400, 100), yticks=range(-360, 91, 90))
    peak = 20 * np.log10(design.margins().peak_sensitivity)
    sensitivity.set(ylabel="|1 / (1 + L)| [dB]", ylim=(-30, max(peak + 3, 10)))
    if 1 < len(design.input_labels) <= _MOST_NAMED:
        gain.legend(fontsize="small")
