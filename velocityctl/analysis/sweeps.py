"""Cuts through a scheduling set, along which a design can be looked at."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull

from .._checks import Array
from ..embedding.scheduling_set import SchedulingSet
from ..synthesis.design import VelocityDesign


def line(within: SchedulingSet, variable: int, count: int = 41) -> Array:
    """Return points of the set, one in each row, that differ from its middle in one variable."""
    points = np.tile(within.middle, (count, 1))
    low, high = within.bounds[variable]
    points[:, variable] = np.linspace(low, high, count)
    return np.array([p for p in points if within.contains(p)] or [within.middle])


def outline(within: SchedulingSet) -> Array:
    """Return the corners, in order, of the set's shadow on its first two variables."""
    if within.corners is None:
        (left, right), (bottom, top) = within.bounds[:2]
        return np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    return within.corners[ConvexHull(within.normalized(within.corners)[:, :2]).vertices, :2]


def share_outside(within: SchedulingSet, p: Array) -> float:
    """Return the share of these points, one in each column, that the set does not hold."""
    return float(np.mean(~within.holds(p)))


def gain_range(design: VelocityDesign) -> tuple[Array, Array]:
    """Return K in the middle of the set, and the most by which each entry differs from that."""
    within = design.schedule.set
    if within.corners is None:
        swing = np.tensordot(within.radius, np.abs(design.gains[1:]), 1)
    else:
        offsets = within.corners - within.middle
        swing = np.abs(np.tensordot(offsets, design.gains[1:], 1)).max(axis=0)
    return design.gain(within.middle), swing
