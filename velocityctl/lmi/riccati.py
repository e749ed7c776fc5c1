"""A constant gain, or the storage of a given gain, from Riccati equations in place of an SDP.

Newton's method moves the multipliers of `game`. It first grows the channels to their full size,
along the path of the multipliers that are best at each size, and then minimises the cost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .channels import Channels
from .control_problem import Normalized, Problem
from .game import Game, Play
from .sensitivity import slopes
from .solution import Solution, spot_check

# The decay is tightened by these in turn, until round-off no longer fails the re-check.
_MARGINS = (1e-8, 1e-7, 1e-5)
# The merit's slope in log share² is the order of its pole over the distance to it. Growing stops
# when the slope is steep and even a pole of high order lies short of the full share, or at a wall.
_STEEP = 8.0
_POLE_ORDER = 6.0
_DOUBT = 3.0  # times the distance that the merit's curvature suggests
_WALL = 2000.0
# A step goes this part of the way to the pole, and raises the barrier by at most this.
_STRIDE = 0.7
_CLOSER = 1.5
_LOWERING = 5.0  # of the barrier
_LEAST_SHARE = 1e-7
_MOST_STEPS = 100
_LONGEST_STEP = 3.0
_SHORTEST_STEP = 1e-4
# What Newton's method may still expect to gain, in the logarithm of the cost.
_CENTRED = 0.02
_OPTIMAL = 2e-5
_ROUGHLY = 0.1


class Attempt(NamedTuple):
    """A checked solution if one was found, the `reach`, and whether an SDP could add nothing.

    `final` speaks of the multiplier SDP with the same constant gain.
    """

    solution: Solution | None
    reach: float
    final: bool


def solve(problem: Problem) -> Solution | None:
    """Return the checked solution of least cost, or None. A polytope counts as its box.

    The gain is constant, unless `problem.gains` gives one, which may be scheduled.
    """
    return attempt(problem).solution


def reach(problem: Problem) -> float:
    """Return the share of the channels' size up to which stability is shown; 1 is all of it.

    The share applies to the uncertainty and the scheduling ranges at once. It is 0 if the central
    plant fails. Below 1 it errs low: by up to about a third far from 1, and less near it.
    The answer is not re-checked, so a certificate must come from `solve`.
    """
    guess = problem.central_storage()
    if guess is None:
        return 0.0
    play = _grown(Game(Channels(Normalized(problem, guess)), _MARGINS[0]))
    return 0.0 if play is None else play.share


def attempt(problem: Problem, weighted: Array | None = None, rough: bool = False) -> Attempt:
    """`solve`, with the grounds of a failure. `weighted` is as for `spot_check`.

    A `rough` attempt gives up sooner and hardly lowers the cost. Its result is checked as any.
    """
    if problem.disturbed:
        raise ValueError("An l2 gain needs one of the SDP methods.")
    guess = problem.central_storage(weighted)
    if guess is None:
        return Attempt(None, 0.0, problem.within.corners is None)
    for margin in _MARGINS:
        scaled = Normalized(problem, guess, weighted)
        channels = Channels(scaled)
        game = Game(channels, margin + 10 * channels.neglected)
        play = _grown(game, rough)
        if play is None or play.share < 1:
            final = play is not None and channels.lossless and problem.within.corners is None
            return Attempt(None, 0.0 if play is None else play.share, final)
        play = _cheapest(game, play, scaled.cost_weight(), _ROUGHLY if rough else _OPTIMAL)
        root = np.linalg.cholesky(play.P).T @ scaled.T_inverse
        P, gains = root.T @ root, problem.gains
        if gains is None:
            gains = np.zeros((len(problem.lifting), problem.n_u, problem.n_z))
            gains[0] = scaled.U @ play.policy[: problem.n_u] @ scaled.T_inverse
        checked = channels.margin(P, gains, play.multipliers)
        if checked > 0 and spot_check(problem, P, gains, scaled.T, weighted):
            return Attempt(Solution(P, gains, None, checked), 1.0, True)
        guess = P
    return Attempt(None, 1.0, False)


def _grown(game: Game, rough: bool = False) -> Play | None:
    """Return a play at the full share, or else at about the largest."""
    first, share = np.log(game.first_multipliers()), 1.0
    while (play := game.play(np.append(first - np.log(share), 2 * np.log(share)))) is None:
        share /= 3
        if share < _LEAST_SHARE or not len(first):
            return None
    W = np.eye(game.n_z)
    for _ in range(_MOST_STEPS):
        if play.share == 1:
            break
        local = slopes(game, play, W)
        gradient, hessian = local.of_merit(1.0)
        centring, tangent = _newton_steps(gradient, hessian)
        step, expected = local.basis[:, :-1] @ centring, -gradient[:-1] @ centring
        if expected > _CENTRED and (moved := _moved(game, play, step, W, 1.0, expected)):
            play = moved
            continue
        # Along the path of the best multipliers the merit has a pole at the largest share.
        slope = gradient[-1] + hessian[-1, :-1] @ centring
        bend = hessian[-1, -1] + hessian[-1, :-1] @ tangent
        to_pole = slope / bend if slope > 0 < bend else np.inf
        if rough and slope > 1 and play.position[-1] + 2 * to_pole < 0:
            break
        if slope > _STEEP:
            furthest = max(_POLE_ORDER / slope, _DOUBT * to_pole)
            if play.position[-1] + furthest < 0 or slope > _WALL:
                break
        onward = local.basis @ np.append(tangent, 1.0)
        longest = _LONGEST_STEP / np.abs(onward).max()
        advance = min(_STRIDE * to_pole, longest, -play.position[-1])
        if (moved := _moved(game, play, step + advance * onward)) is None:
            break
        play = moved
    return play


def _cheapest(game: Game, play: Play, W: Array, tolerance: float) -> Play:
    """Lower the barrier step by step: the best multipliers are often at the edge of the valid."""
    if not game.channels.n_w:
        return play
    barrier, local = 0.3, slopes(game, play, W)
    for _ in range(_MOST_STEPS):
        gradient, hessian = local.of_merit(barrier)
        step, _ = _newton_steps(gradient, hessian)
        expected = -gradient[:-1] @ step
        if expected > _CENTRED * barrier and (
            moved := _moved(game, play, local.basis[:, :-1] @ step, W, barrier, expected)
        ):
            play, local = moved, slopes(game, moved, W)
        elif barrier > tolerance:
            barrier /= _LOWERING
        else:
            break
    return play


def _moved(
    game: Game,
    play: Play,
    step: Array,
    W: Array | None = None,
    barrier: float = 0.0,
    expected: float = 0.0,
) -> Play | None:
    """Take as much of the step as stays well inside, and with W lowers the merit."""

    def merit(at: Play) -> float:
        return -np.inf if W is None else np.log(np.vdot(W, at.P)) + barrier * at.barrier

    length = 1.0
    while length > _SHORTEST_STEP:
        trial = game.play(play.position + length * step)
        if (
            trial is not None
            and trial.barrier < play.barrier + _CLOSER
            and merit(trial) <= merit(play) - 0.1 * length * expected
        ):
            return trial
        length /= 2
    return None


def _newton_steps(gradient: Array, hessian: Array) -> Array:
    """Return the step in log λ to the minimum at this share, and how that moves with the share.

    Flat axes of the Hessian count as just curved enough to keep the first within `_LONGEST_STEP`.
    """
    sizes = np.sqrt(np.abs(hessian.diagonal()[:-1]) + np.abs(gradient[:-1]) + 1e-12)
    values, axes = np.linalg.eigh(hessian[:-1, :-1] / sizes / sizes[:, np.newaxis])
    axes = axes / sizes[:, np.newaxis]
    slopes = np.array([gradient[:-1], hessian[-1, :-1]]) @ axes
    least = np.abs(slopes[0]) * np.abs(axes).max(axis=0) / _LONGEST_STEP + 1e-12
    return -slopes / np.maximum(np.abs(values), least) @ axes.T
