"""Signals against time, readable for any number of signals and of samples."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.gridspec import SubplotSpec

from .._checks import Array, Mask
from .._figures import short

STATE, INPUT, MODEL, ALARM, GUIDE = "tab:blue", "tab:green", "tab:orange", "tab:red", "0.35"

_BINS = 1500
_MOST_SEAMS = 60


@dataclass(frozen=True)
class Trace:
    """One signal, with an optional second line at the same instants, and limits."""

    label: str
    time: Array
    values: Array
    colour: str = STATE
    held: bool = False
    reference: Array | None = None
    model: Array | None = None
    limits: Sequence[float] = ()


def thinned(time: Array, values: Array) -> tuple[Array, Array]:
    """Keep the least and the greatest sample of each bin, so that no peak is lost."""
    if len(values) <= 2 * _BINS:
        return time, values
    edges = np.linspace(0, len(values), _BINS + 1).astype(int)
    kept = [0, len(values) - 1]
    for start, stop in pairwise(edges):
        part = values[start:stop]
        finite = np.isfinite(part)
        kept += [
            start + np.where(finite, part, np.inf).argmin(),
            start + np.where(finite, part, -np.inf).argmax(),
        ]
    order = np.unique(kept)
    return time[order], values[order]


def draw(
    figure: FigureBase,
    traces: Sequence[Trace],
    most_panels: int,
    seams: Sequence[float] | Array = (),
    xlabel: str = "time [s]",
    rows: int | None = None,
    cell: SubplotSpec | None = None,
) -> list[Axes]:
    """Give each trace a panel, or beyond `most_panels` a lane of one panel.

    `seams` are the instants at which a new experiment starts. `rows` leaves room below, to line
    up with a neighbour that has that many traces. `cell` is the part of the figure to use.
    """
    rows = rows or len(traces)
    seams = np.asarray(seams if len(seams) <= _MOST_SEAMS else (), dtype=float)
    cell = cell or figure.add_gridspec()[0]
    if rows <= most_panels:
        cells = cell.subgridspec(rows, 1)
        panels: list[Axes] = []
        for row, trace in enumerate(traces):
            panel = figure.add_subplot(cells[row], sharex=panels[0] if panels else None)
            _lines(panel, trace, seams)
            # A long name would run into its neighbours.
            name = textwrap.fill(short(trace.label, 26), 13)
            panel.set_ylabel(name, fontsize="medium" if len(name) < 10 else "x-small")
            panel.grid(alpha=0.3)
            panel.tick_params(labelbottom=row == len(traces) - 1)
            panels.append(panel)
        figure.align_ylabels(panels)
    else:
        panels = [_lanes(figure.add_subplot(cell), traces, seams, rows)]
    for panel in panels:
        panel.margins(x=0)
        for seam in seams:
            panel.axvline(seam, color=GUIDE, linewidth=0.7, linestyle=":")
    panels[-1].set_xlabel(xlabel)
    return panels


def shade(panels: Sequence[Axes], time: Array, flagged: Mask, label: str | None = None) -> None:
    """Tint the stretches that are flagged; the last panel gets the label for its legend."""
    if not flagged.any():
        return
    instants, marks = thinned(time, flagged.astype(float))
    for panel in panels:
        panel.fill_between(
            instants,
            0,
            marks,
            step="post",
            transform=panel.get_xaxis_transform(),
            color=ALARM,
            alpha=0.15,
            linewidth=0,
            label=label if panel is panels[-1] else None,
        )


def _lanes(panel: Axes, traces: Sequence[Trace], seams: Array, rows: int) -> Axes:
    """Scale each trace to its own lane, and write its range beside its name."""
    size = float(np.clip(260 / rows, 5, 8))
    for lane, trace in enumerate(traces):
        low, high = _extent(trace)
        scale = 0.85 / (high - low) if high > low else 0.0
        _lines(panel, trace, seams, scale, -lane - scale * (low + high) / 2)
        panel.annotate(
            f"{low:.3g} … {high:.3g}",
            (1.01, -lane),
            xycoords=("axes fraction", "data"),
            va="center",
            fontsize=size - 1,
            color=GUIDE,
        )
    labels = [short(trace.label, 18) for trace in traces]
    panel.set_yticks(-np.arange(len(traces)), labels, fontsize=size)
    panel.set_ylim(0.4 - rows, 0.6)
    panel.grid(axis="x", alpha=0.3)
    return panel


def _extent(trace: Trace) -> tuple[float, float]:
    lines = [line for line in (trace.values, trace.reference) if line is not None]
    low = min(line.min(where=np.isfinite(line), initial=np.inf) for line in lines)
    high = max(line.max(where=np.isfinite(line), initial=-np.inf) for line in lines)
    return (float(low), float(high)) if low <= high else (0.0, 0.0)


def _lines(panel: Axes, trace: Trace, seams: Array, scale: float = 1.0, shift: float = 0.0) -> None:
    def line(values: Array, held: bool, **style: Any) -> None:
        time, kept = thinned(trace.time, values)
        breaks = np.searchsorted(time, seams)
        panel.plot(
            np.insert(time, breaks, seams),
            np.insert(scale * kept + shift, breaks, np.nan),
            drawstyle="steps-post" if held and len(kept) == len(values) else "default",
            **style,
        )

    line(trace.values, trace.held, color=trace.colour, lw=1.2 if len(trace.time) < 1900 else 0.8)
    if trace.reference is not None:
        line(trace.reference, True, color=GUIDE, linestyle="--", lw=1.0)
    low, high = _extent(trace)
    span = high - low
    if trace.model is not None:
        # A forecast that runs away must not flatten the signal that it is compared with.
        near = np.abs(trace.model - (low + high) / 2) <= 0.75 * span
        line(np.where(near, trace.model, np.nan), False, color=MODEL, lw=1.4, dashes=(3, 1.5))
    reach = span if scale == 1.0 else 0.0
    for limit in trace.limits:
        if low - reach <= limit <= high + reach:
            panel.axhline(scale * limit + shift, color=ALARM, linestyle=":", linewidth=1.0)
