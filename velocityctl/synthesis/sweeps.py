"""Cuts through a scheduling set, along which a design can be looked at."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull

from .._checks import Array
from ..embedding.scheduling_set import SchedulingSet
from .design import VelocityDesign


def middle(within: SchedulingSet) -> Array:
    return within.centre if within.corners is None else within.corners.mean(axis=0)


def line(within: SchedulingSet, variable: int, count: int = 41) -> Array:
    """Return points of the set, one in each row, that differ from its middle in one variable."""
    points = np.tile(middle(within), (count, 1))
    low, high = within.bounds[variable]
    points[:, variable] = np.linspace(low, high, count)
    return np.array([p for p in points if within.contains(p)] or [middle(within)])


def outline(within: SchedulingSet) -> Array:
    """Return the corners, in order, of the set's shadow on its first two variables."""
    if within.corners is None:
        (left, right), (bottom, top) = within.bounds[:2]
        return np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    return within.corners[ConvexHull(within.normalized(within.corners)[:, :2]).vertices, :2]


def share_outside(within: SchedulingSet, p: Array) -> float:
    """Return the share of these points, one in each column, that the set does not hold."""
    low, high = within.bounds.T
    inside = ((low - within.slack <= p.T) & (high + within.slack >= p.T)).all(axis=1)
    for face in within.faces:
        inside &= face[:-1] @ p + face[-1] <= 0
    return float(np.mean(~inside))


def gain_range(design: VelocityDesign) -> tuple[Array, Array]:
    """Return K in the middle of the set, and the most by which each entry differs from that."""
    within = design.schedule.set
    if within.corners is None:
        swing = np.tensordot(within.radius, np.abs(design.gains[1:]), 1)
    else:
        offsets = within.corners - middle(within)
        swing = np.abs(np.tensordot(offsets, design.gains[1:], 1)).max(axis=0)
    return design.gain(middle(within)), swing
