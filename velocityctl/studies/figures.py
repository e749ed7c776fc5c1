"""Plots of the studies and of a comparison."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._checks import Array
from .._figures import grid, literal
from .runs import Runs

# Offsets are drawn between these multiples of the tolerance.
_OFFSET_RANGE = (1e-4, 1e3)
# A logarithmic axis overflows on a diverging run.
_LARGEST_DRAWN = 1e60
_MARKERS = "osD^vPX"


def plot_comparison(every_run: Any, set_points: Array, track: Sequence[str], band: float) -> Figure:
    figure, axes = grid(2, 2, sharex=True)
    figure.set_figheight(5.6)
    offset, settling, overshoot, effort = axes.flat
    position, label = _set_point_axis(set_points, track)
    low, high = band * np.array(_OFFSET_RANGE)
    groups = every_run.groupby("controller", sort=False)
    for (name, runs), marker in zip(groups, itertools.cycle(_MARKERS)):
        style: dict[str, Any] = {"marker": marker, "ls": "", "ms": 5, "fillstyle": "none"}
        legend = f"{literal(name)}: {runs['reached'].sum()} of {len(runs)} reached"
        offset.plot(
            position[runs["set_point"]], runs["offset"].clip(low, high), label=legend, **style
        )
        reached = runs[runs["reached"]]
        where = position[reached["set_point"]]
        settling.plot(where, reached["settling_time"], **style)
        overshoot.plot(where, 100 * reached["overshoot"], **style)
        effort.plot(where, reached["effort"], **style)
    offset.axhline(band, color="k", ls=":", label="tolerance")
    offset.set(yscale="log", ylim=(low / 2, high * 2), ylabel="offset (clipped to this axis)")
    settling.set(ylabel="settling time [s]")
    overshoot.set(ylabel="overshoot [%]", xlabel=label)
    effort.set(ylabel="effort (rms input)", xlabel=label)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def plot_shifted_stability(study: Runs, times: Array, distance: Array, storage: Array) -> Figure:
    figure, axes = grid(2, title="Convergence to each forced equilibrium", sharex=True)
    position, label = _set_point_axis(study.set_points, study.track)
    colours = ScalarMappable(Normalize(position.min(), position.max()), "viridis")
    panels = ((distance, 1e-16), (storage, 1e-32))
    for axis, (values, round_off) in zip(axes.flat, panels, strict=True):
        time = times[-values.shape[1] :]
        values = np.where(values < _LARGEST_DRAWN, values, np.inf)
        for row, colour, covered in zip(
            values, colours.to_rgba(position), study.covered, strict=True
        ):
            axis.plot(time, row, color=colour, lw=0.8, ls="-" if covered else "--")
        if (top := values[np.isfinite(values)].max(initial=0.0)) > 0:
            axis.set_yscale("log", nonpositive="mask")
            start = values[:, 0][np.isfinite(values[:, 0])].max(initial=0.0) or top
            axis.set_ylim(bottom=max(axis.get_ylim()[0], round_off * start))
    axes[0, 0].set(ylabel="‖x − x*‖")
    axes[1, 0].set(ylabel="storage zᵀPz", xlabel="time [s]")
    if not study.covered.all():
        axes[0, 0].set_title("dashed: the run left the design's region", fontsize="small")
    figure.colorbar(colours, ax=axes, label=label)
    return figure


def plot_shifted_cost(study: Runs, cost: Array, storage: Array, ratios: Array) -> Figure:
    figure, axes = grid(1, 2, title="Shifted cost beside the storage")
    figure.set_figheight(3.6)
    both, ratio = axes.flat
    position, label = _set_point_axis(study.set_points, study.track)
    moved = ratios > 0
    for shown, marker, legend in (
        (study.covered & moved, ".", "one run"),
        (~study.covered & moved, "x", "one run that left the region"),
    ):
        if shown.any():
            both.loglog(
                storage[shown],
                cost[shown].clip(max=_LARGEST_DRAWN),
                marker,
                label=legend,
            )
            ratio.plot(position[shown], ratios[shown].clip(max=_LARGEST_DRAWN), marker)
    ends = np.sort(storage[moved])
    both.plot(ends, ends, "k:", label="cost = storage")
    ratio.axhline(1.0, color="k", ls=":")
    both.set(xlabel="storage at the start", ylabel="shifted cost")
    ratio.set(xlabel=label, ylabel="cost / storage")
    both.legend()
    return figure


def _set_point_axis(set_points: Array, track: Sequence[str]) -> tuple[Array, str]:
    """Place each set-point by its value, or by its number if it has several values."""
    if len(track) == 1:
        return set_points[:, 0], f"set-point of {literal(track[0])}"
    numbers: dict[bytes, int] = {}
    places = [numbers.setdefault(point.tobytes(), len(numbers)) for point in set_points]
    return np.array(places, dtype=float), "number of the set-point"
