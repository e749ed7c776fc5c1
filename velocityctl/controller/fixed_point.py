"""Solving ``u = wanted(u)`` inside a box, with bounded work and no derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import mul, sub

# Passes over the inputs, and trials for one input in one pass.
MOST_SWEEPS = 20
MOST_TRIALS = 30
# The error that is aimed for and the one that is accepted, relative to each input's size.
TOLERANCE = 1e-13
ACCEPTED = 1e-10

Map = Callable[[list[float]], list[float]]


def is_fixed(u: list[float], image: list[float], sizes: list[float]) -> bool:
    return all(abs(a - b) <= ACCEPTED * size for a, b, size in zip(u, image, sizes, strict=True))


def search(
    wanted: Map, guess: list[float], box: Sequence[tuple[float, float]], sizes: list[float]
) -> list[float]:
    """Return the best u found, for a function `wanted` that maps `box` into itself.

    Each input is solved for in turn. A secant step between sweeps (Anderson acceleration of depth
    one) deals with inputs that are strongly coupled.
    """
    u, last, last_move = list(guess), guess, [0.0] * len(guess)
    for sweep in range(MOST_SWEEPS):
        origin = list(u)
        for i, size in enumerate(sizes):
            _settle(wanted, u, i, box[i], TOLERANCE * size)
        if u == origin or sweep == MOST_SWEEPS - 1:
            break
        move = [
            (a - b) / size if size else 0.0 for a, b, size in zip(u, origin, sizes, strict=True)
        ]
        turn = list(map(sub, move, last_move))
        norm = sum(map(mul, turn, turn))
        share = sum(map(mul, move, turn)) / norm if sweep and norm and len(u) > 1 else 0.0
        ends = zip(u, last, box, strict=True)
        u, last = [min(max(a - share * (a - b), low), high) for a, b, (low, high) in ends], u
        last_move = move
    return u


def _settle(
    wanted: Map, u: list[float], i: int, bracket: tuple[float, float], tolerance: float
) -> None:
    """Solve for u[i] in place, by false position. Where `wanted` is continuous a root exists."""

    def gap(trial: float) -> float:
        u[i] = trial
        return wanted(u)[i] - trial

    a, gap_a = u[i], gap(u[i])
    if abs(gap_a) <= tolerance:
        return
    b = bracket[1] if gap_a > 0 else bracket[0]
    gap_b = gap(b)
    for _ in range(MOST_TRIALS):
        if abs(gap_b) <= tolerance or (gap_a > 0) == (gap_b > 0):
            return
        c = b - (b - a) * (gap_b / (gap_b - gap_a))
        gap_c = gap(c)
        if (gap_c > 0) == (gap_b > 0):
            gap_a *= 0.5  # the Illinois step, which keeps both ends moving
        else:
            a, gap_a = b, gap_b
        b, gap_b = c, gap_c
