"""A design in closed loop."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import control
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from .._figures import grid, literal, page
from ..analysis import trajectories
from ..synthesis.design import VelocityDesign
from ..systems.status import Status
from ._traces import ALARM, GUIDE, INPUT, STATE, Trace, draw, shade, thinned

_MOST_PANELS = 5
_MOST_MARKS = 2000
# A logarithmic axis overflows on the last samples of a run that diverges.
_CEILING = 1e100


def storage(design: VelocityDesign, response: control.TimeResponseData) -> Figure:
    """Plot ``zᵀPz`` along a run of `closed_loop`, below the run itself.

    The storage jumps when a reference changes. Between changes the certificate promises that it
    falls, at least as fast as the dashed line, except in the tinted stretches where the controller
    raised a flag. Any other rise is marked. Where the certificate makes no claim on the storage,
    there is neither a line nor a mark.
    """
    stored = trajectories.storage_along(design, response)
    rows = len(design.track or design.measured_labels) + len(design.input_labels)
    upper = 0.7 + (1.15 * rows if rows <= _MOST_PANELS else max(4.0, 0.28 * rows))
    figure = page(9, upper + 3.0)
    cells = figure.add_gridspec(2, 1, height_ratios=[upper, 3.0])
    panels = draw_run(figure, design, response, _MOST_PANELS, cell=cells[0])
    panels[-1].set_xlabel("")
    panel = figure.add_subplot(cells[1], sharex=panels[0])

    time = np.asarray(response.time, float)
    floor = min(max(stored.floor, 1 / _CEILING), _CEILING / 1e10)
    values, bound = np.clip([stored.values, stored.bound], floor, _CEILING)
    panel.plot(*thinned(time, values), color=STATE, label="storage")
    nominal = design.certificate.kind == "nominal"
    label = "bound on the fitted model" if nominal else "certified bound"
    if design.certificate.storage_falls:
        panel.plot(*thinned(time, bound), "--", color=GUIDE, linewidth=1.0, label=label)
    if (rises := np.flatnonzero(stored.rises)).size:
        marks = rises[:: rises.size // _MOST_MARKS + 1]
        label = f"rose at {rises.size:,} steps"
        panel.plot(time[marks], values[marks], ".", color=ALARM, markersize=3, label=label)
    _shade_flags([panel], response, labelled=True)
    moving = values[values > floor]
    limits = (moving.min() / 3, moving.max() * 3) if moving.size else (floor / 10, floor * 10)
    panel.set(xlabel="time [s]", ylabel="$z^T P z$", ylim=limits, yscale="log")
    panel.grid(alpha=0.3)
    panel.margins(x=0)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle("Storage along the run" + ("" if response.success else ", which diverged"))
    return figure


def side_by_side(runs: Mapping[str, Sequence[Trace]], title: str) -> Figure:
    """Plot the same signals of several named runs, the first on top."""
    figure, axes = grid(len(next(iter(runs.values()))), title=title, sharex=True)
    for k, (name, traces) in enumerate(runs.items()):
        for panel, trace in zip(axes.flat, traces, strict=True):
            panel.plot(trace.time, trace.values, lw=1.2, label=literal(name), zorder=3 - k / 10)
            if trace.reference is not None and not k:
                panel.plot(trace.time, trace.reference, "--", color=GUIDE, linewidth=1.0)
            panel.set_ylabel(literal(trace.label))
            panel.margins(x=0)
    axes[0, 0].legend()
    axes[-1, 0].set_xlabel("time [s]")
    return figure


def draw_run(
    figure: FigureBase,
    design: VelocityDesign,
    response: control.TimeResponseData,
    most_panels: int,
    limits: Any = None,
    cell: Any = None,
) -> list[Axes]:
    """Draw the tracked signals (without any, the measured ones) and the inputs."""
    signals, time = trajectories.run_signals(response), np.asarray(response.time, float)
    traces = [
        Trace(name, time, signals[name], reference=signals.get(f"{name}_ref"))
        for name in design.track or design.measured_labels
    ]
    traces += (
        Trace(name, time, signals[name], INPUT, True, limits=() if limits is None else limits[i])
        for i, name in enumerate(design.input_labels)
    )
    panels = draw(figure, traces, most_panels, cell=cell)
    _shade_flags(panels, response)
    return panels


def raised_flags(response: control.TimeResponseData) -> str:
    """Name the flags that the controller raised in a run."""
    status = np.asarray(getattr(response, "status", 0))
    raised = (flag for flag in Status if (status & flag).any())
    return ", ".join(str(flag.name).lower().replace("_", " ") for flag in raised)


def _shade_flags(
    panels: Sequence[Axes], response: control.TimeResponseData, labelled: bool = False
) -> None:
    if flags := raised_flags(response):
        label = f"not certified: {flags}" if labelled else None
        shade(panels, np.asarray(response.time, float), response.status != 0, label)
