"""A polytope that holds every p of a region, where the box around it is much too large.

Slopes that share a signal cannot reach all of their extremes together. Such slopes are taken in
pairs, each pair gets a polygon with few corners, and the polytope is the product of those.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.spatial import ConvexHull

from .._checks import Array
from .expression import signals_in
from .features import Features
from .intervals import enclose
from .scheduling_set import SchedulingSet

_MOST_VARIABLES = 6
_BOXES = 2**16
# As a share of its box, the largest polygon that is worth having.
_WORTHWHILE = 0.8
# A scheduled gain needs one LMI for each two vertices.
_CORNERS = 4
# How far a corner may lie outside the box, as a share of its radius or of its distance from zero.
_BEYOND = 0.25
_ROUND_OFF = 1e-9


def polytope(features: Features) -> SchedulingSet | None:
    """Return such a polytope, or None if the box is about as good."""
    box, variables = SchedulingSet(features.bounds), features.variables
    if len(box) > _MOST_VARIABLES or not box.radius.all():
        return None
    polygons = {
        (i, j): _polygon(features, box, [i, j])
        for i, j in itertools.combinations(range(len(box)), 2)
        if set(signals_in(variables[i])) & set(signals_in(variables[j]))
    }
    shares = {pair: ConvexHull(corners).volume / 4 for pair, corners in polygons.items()}
    order: list[int] = []
    factors = []
    for pair in sorted(shares, key=shares.__getitem__):
        if shares[pair] < _WORTHWHILE and not set(pair) & set(order):
            order += pair
            factors.append(polygons[pair])
    if not factors:
        return None
    alone = [i for i in range(len(box)) if i not in order]
    factors += [np.array([[-1.0], [1.0]])] * len(alone)
    corners = np.array([np.concatenate(each) for each in itertools.product(*factors)])
    return SchedulingSet(vertices=box.centre + box.radius * corners[:, np.argsort(order + alone)])


def _polygon(features: Features, box: SchedulingSet, pair: list[int]) -> Array:
    """Return the corners for two variables, in coordinates where their box is [−1, 1]²."""
    nodes = [features.variables[i] for i in pair]
    known = features.boxes([name for node in nodes for name in signals_in(node)], _BOXES)
    ranges = []
    for node, centre, radius in zip(nodes, box.centre[pair], box.radius[pair], strict=True):
        low, high = ((end - centre) / radius for end in enclose(node, known))
        ranges.append([np.fmax(low, -1.0) - _ROUND_OFF, np.fmin(high, 1.0) + _ROUND_OFF])
    ends = (np.broadcast_arrays(*each) for each in itertools.product(*ranges))
    points = np.hstack([np.reshape(each, (2, -1)) for each in ends]).T
    # A slope that stays off zero may be the input's gain, so its corners must too.
    zero = np.abs(box.centre / box.radius)[pair]
    farthest = 1 + 2 * _ROUND_OFF + _BEYOND * np.where(zero > 1, np.minimum(zero - 1, 1.0), 1.0)
    return _with_fewer_corners(points[ConvexHull(points).vertices], farthest)


def _with_fewer_corners(corners: Array, farthest: Array) -> Array:
    """Drop edges by extending their neighbours, first those that add the least area."""
    while len(corners) > _CORNERS:
        edges = np.roll(corners, -1, axis=0) - corners
        before, after = np.roll(edges, 1, axis=0), np.roll(edges, -1, axis=0)
        turns = _cross(before, after)
        lengths = _cross(edges, after) / np.where(turns > 0, turns, 1.0)
        tips = corners + lengths[:, np.newaxis] * before
        inside = (turns > 0) & (np.abs(tips) <= farthest).all(axis=1)
        areas = np.where(inside, lengths * _cross(before, edges) / 2, np.inf)
        if areas[k := int(np.argmin(areas))] == np.inf:
            break
        corners = np.vstack([tips[k], np.roll(corners, -k, axis=0)[2:]])
    return corners


def _cross(a: Array, b: Array) -> Array:
    return np.asarray(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])
