"""The set in which the scheduling variables are certified."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, QhullError

from .. import _checks
from .._checks import Array, Mask
from ..errors import DataError

# A slope that is computed at the edge of its range may pass it by round-off.
_ROUND_OFF = 1e-12


class SchedulingSet:
    """A box, or the convex hull of given vertices.

    Attributes
    ----------
    bounds : ndarray
        (low, high) of each variable: the box itself, or the box around the polytope.
    corners : ndarray or None
        The polytope's vertices, one in each row; None for a box.
    slack : ndarray
        How far round-off may carry each variable past its bounds.
    faces : ndarray
        Rows (a, b) such that the polytope is ``a·p + b ≤ 0``, slack included; none for a box.
    """

    def __init__(self, bounds: ArrayLike | None = None, vertices: ArrayLike | None = None) -> None:
        if (bounds is None) == (vertices is None):
            raise DataError(
                "Give the scheduling set either as bounds, one (low, high) pair for each "
                "variable, or as vertices. LPVEmbedding.from_data takes it from a log."
            )
        self.corners: Array | None = None
        if vertices is not None:
            points = _checks.finite_array(vertices, "vertices")
            points = points[:, np.newaxis] if points.ndim == 1 else points
            if points.ndim != 2 or points.size == 0:
                raise DataError("vertices must hold one point of the scheduling set in each row.")
            bounds = np.column_stack([points.min(axis=0), points.max(axis=0)])
        self.bounds = _checks.frozen(_pairs(bounds))
        self.slack = _ROUND_OFF * np.abs(self.bounds).max(axis=1, initial=0.0)
        self.faces: Array = np.zeros((0, len(self) + 1))
        if vertices is not None and len(self) > 1:
            self._take_hull(points)

    def _take_hull(self, points: Array) -> None:
        try:
            hull = ConvexHull(self.normalized(points))
        except QhullError:
            raise DataError(
                f"The vertices span fewer than {len(self)} dimensions. Give one point in each "
                "row, and drop any scheduling variable that follows from the others."
            ) from None
        self.corners = _checks.frozen(points[np.sort(hull.vertices)])
        # A face with many corners comes as several simplices.
        _, firsts = np.unique(hull.equations.round(12) + 0.0, axis=0, return_index=True)
        equations = hull.equations[np.sort(firsts)]
        normals = equations[:, :-1] / self.radius
        offsets = equations[:, -1] - normals @ self.centre - np.abs(normals) @ self.slack
        self.faces = np.column_stack([normals, offsets])

    def __len__(self) -> int:
        return len(self.bounds)

    def __repr__(self) -> str:
        if self.corners is not None:
            return f"<SchedulingSet: polytope with {len(self.corners)} vertices>"
        return f"<SchedulingSet: box {self.bounds.tolist()}>"

    @property
    def centre(self) -> Array:
        """The middle of `bounds`."""
        return self.bounds.mean(axis=1)

    @property
    def middle(self) -> Array:
        """A point well inside the set, which `centre` need not be for a polytope."""
        return self.centre if self.corners is None else self.corners.mean(axis=0)

    @property
    def radius(self) -> Array:
        return (self.bounds[:, 1] - self.bounds[:, 0]) / 2

    @property
    def n_vertices(self) -> int:
        return 2 ** len(self) if self.corners is None else len(self.corners)

    def vertices(self) -> Array:
        if self.corners is not None:
            return self.corners
        return np.array(list(itertools.product(*self.bounds))).reshape(self.n_vertices, len(self))

    def normalized(self, points: Array) -> Array:
        """Map points, one in each row, to coordinates in which `bounds` is [−1, 1]ⁿ."""
        return (points - self.centre) / np.where(self.radius > 0, self.radius, 1.0)

    def sample(self, count: int) -> Array:
        """Return the middle, up to `count` vertices and `count` inner points; always the same."""
        rng = np.random.default_rng(0)
        if self.n_vertices <= count:
            vertices = self.vertices()
        elif self.corners is None:
            signs = rng.choice([-1.0, 1.0], (count, len(self)))
            signs[0], signs[1] = -1.0, 1.0
            vertices = self.centre + self.radius * signs
        else:
            vertices = rng.choice(self.corners, count, replace=False)
        inner = rng.dirichlet(np.full(len(vertices), 0.5), count if len(self) else 0) @ vertices
        return np.vstack([self.middle, vertices, inner])

    def contains(self, p: Sequence[float] | Array) -> bool:
        point = _checks.real_array(p, "p").ravel()
        if point.size != len(self):
            raise DataError(
                f"p has {point.size} value(s), but the set has {len(self)} variable(s)."
            )
        return bool(self.holds(point[:, np.newaxis])[0])

    def holds(self, p: Array) -> Mask:
        """Return which of these points, one in each column, lie in the set."""
        low, high = self.bounds.T
        inside: Mask = np.all((low - self.slack <= p.T) & (high + self.slack >= p.T), axis=1)
        for face in self.faces:
            inside &= face[:-1] @ p + face[-1] <= 0
        return inside


def _pairs(bounds: Any) -> Array:
    pairs = _checks.finite_array(bounds, "bounds")
    if pairs.size == 0 or pairs.shape == (2,):
        pairs = pairs.reshape(-1, 2)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or (pairs[:, 0] > pairs[:, 1]).any():
        raise DataError(
            "bounds must hold one (low, high) pair for each scheduling variable, with low ≤ high, "
            f"not {bounds!r}."
        )
    return pairs
