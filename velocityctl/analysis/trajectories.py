"""A design in closed loop: its storage along a run, and a step on its best-fitting model."""

from __future__ import annotations

import math
from typing import NamedTuple

import control
import numpy as np

from .. import _checks
from .._checks import Array, Mask
from ..data.dictionary import DataDictionary
from ..errors import DataError
from ..synthesis.design import VelocityDesign
from ..systems.feedback import Controller
from ..systems.loop import closed_loop
from .prediction import FittedModel, matched
from .rests import Rests

# Steps to try, in standard deviations of the signal in the log.
_STEPS = (0.5, -0.5, 0.2, -0.2, 0.05, -0.05, 0.01)
_PUSH = 0.05
_MOST_STEPS_IN_TURN = 3
_SETTLED = 0.003
_FEWEST_SAMPLES, _MOST_SAMPLES = 30, 20_000
_ROUND_OFF = 1e-11


class Storage(NamedTuple):
    """``V = zᵀPz`` along a run, and what the certificate says of it.

    Attributes
    ----------
    z, values : ndarray
    bound : ndarray
        The certified decay, from the last change of reference or flagged step.
    covered : ndarray
        Whether the certificate speaks of the step that led to each sample.
    rises : ndarray
        Covered samples at which V rose all the same: noise, a disturbance, or another plant.
    floor : float
        Below this, V is round-off.
    """

    z: Array
    values: Array
    bound: Array
    covered: Mask
    rises: Mask
    floor: float


def run_signals(response: control.TimeResponseData) -> dict[str, Array]:
    """Return a run's states, inputs and outputs by name."""
    _checks.instance_of(response, control.TimeResponseData, "response")
    if response.ntraces > 1:
        raise DataError(f"response holds {response.ntraces} traces. Give one run at a time.")
    signals: dict[str, Array] = {}
    for labels, rows in (
        (response.state_labels, response.x),
        (response.input_labels, response.u),
        (response.output_labels, response.y),
    ):
        if labels:
            signals.update(zip(labels, np.reshape(rows, (len(labels), -1)), strict=True))
    return signals


def filter_along(design: VelocityDesign, now: Array, before: Array) -> Array:
    """Return the filter's state at each sample, from rest. `now` and `before` hold [x; u]."""
    states = np.zeros((design.n_filter, now.shape[1]))
    if design.observer is not None:
        (F, G), schedule = np.hsplit(design.observer, [design.n_filter]), design.schedule
        for k in range(now.shape[1] - 1):
            p = np.clip(schedule.at([*now[:, k], *before[:, k]]), *schedule.set.bounds.T)
            moved = schedule.lift(p if np.isfinite(p).all() else schedule.set.centre)
            states[:, k + 1] = F @ states[:, k] + G @ (moved @ (now[:, k] - before[:, k]))
    return states


def storage_along(design: VelocityDesign, response: control.TimeResponseData) -> Storage:
    """Evaluate the storage on a run that holds the design's signals and references by name."""
    _checks.instance_of(design, VelocityDesign, "design")
    signals, n = run_signals(response), len(response.time)
    references = [f"{name}_ref" for name in design.track]
    needed = [*design.measured_labels, *design.input_labels, *references]
    if missing := [name for name in needed if name not in signals]:
        raise DataError(
            f"The response lacks {_checks.listing(missing)}. Give a run of "
            "closed_loop(plant, RealizedController(design))."
        )
    if n > 1 and not _checks.same_sample_time(response.time[1] - response.time[0], design.dt):
        raise DataError(f"The response is not sampled at the design's {design.dt:g} s.")

    # ξ one sample earlier is the controller's state. A run without that state starts at rest.
    labels, n_measured = design.state_labels, len(design.measured_labels)
    sources = design.lags.shifted_from(n_measured, len(design.input_labels))

    def delayed(name: str, signal: Array) -> Array:
        return signals.get(f"{name}_prev", np.concatenate([signal[:1], signal[:-1]]))

    before = {len(labels) + i: delayed(u, signals[u]) for i, u in enumerate(design.input_labels)}
    state = []
    for i, name in enumerate(labels):
        state.append(signals[name] if i < n_measured else before[sources[i - n_measured]])
        before[i] = delayed(name, state[i])
    tracked = [labels.index(name) for name in design.track]
    z = np.array(
        [x - before[i] for i, x in enumerate(state)]
        + [signals[name] - before[i] for name, i in zip(references, tracked, strict=True)]
    )
    if design.n_filter:
        inputs = np.array([signals[name] for name in design.input_labels])
        earlier = np.array([before[i] for i in range(len(before))])
        names = design.z_labels[len(z) :]
        if all(name in signals for name in names):
            z = np.vstack([z, *(signals[name] for name in names)])
        else:
            z = np.vstack([z, filter_along(design, np.vstack([state, inputs]), earlier)])
    values = np.einsum("ik,ik->k", z, design.P @ z)

    covered = (np.arange(n) > 0) & design.certificate.storage_falls
    flagged = np.asarray(getattr(response, "status", np.zeros(n))) != 0
    covered[1:] &= ~flagged[:-1]
    for name in references:
        covered[1:] &= np.diff(signals[name]) == 0
    # The past before the first sample is made up by the controller, not by the plant.
    covered[: 2 + design.lags.depth] = False
    restarts = np.maximum.accumulate(np.where(covered, 0, np.arange(n)))
    bound = values[restarts] * design.certificate.decay_rate ** (2.0 * (np.arange(n) - restarts))
    # Percentiles, because the end of a run that diverges would hide all that came before.
    sizes = np.array([np.percentile(np.abs(state[i]), 25) for i in [*range(len(labels)), *tracked]])
    sizes = np.pad(sizes, (0, design.n_filter))
    sizes += np.abs(z[:, : max(n // 4, 1)]).max(axis=1)
    floor = float(_ROUND_OFF**2 * sizes @ np.abs(design.P) @ sizes)
    rises = covered & (values > np.maximum(np.roll(values, 1), floor))
    return Storage(z, values, bound, covered, rises, floor)


def predicted_response(
    design: VelocityDesign, data: DataDictionary, controller: Controller
) -> control.TimeResponseData:
    """Simulate `controller` on the best-fitting model, from rest near the middle of the log.

    Each reference steps by half its signal's standard deviation, or by less where the model
    cannot be held there within the limits and the region. Without references, the measured
    states are pushed off their rest instead.
    """
    data = matched(design, data)
    model = FittedModel(design, data)
    rests = Rests(model, data.without_lags(), controller)
    start = rests.central()
    points = _set_points(rests, start)
    frozen = (design.scheduling(x, u, x, u) for x, u in map(rests.state, points))
    slowest = max(
        (np.abs(design.poles(p)).max() for p in frozen if np.isfinite(p).all()), default=1
    )
    needed = math.log(_SETTLED) / math.log(np.clip(slowest, 0.1, 1 - 1e-9))
    length = int(np.clip(needed + design.lags.inputs, _FEWEST_SAMPLES, _MOST_SAMPLES))

    loop, lead = closed_loop(model, controller), length // 10
    initial, n = loop.initial_state(*rests.state(start)), len(design.measured_labels)
    if design.track:
        targets = np.array(points).T[rests.tracked]
        references = np.repeat(targets, [lead] + [length] * (targets.shape[1] - 1), axis=1)
    else:
        initial[:n] += _PUSH * rests.spread[:n]
        references = np.zeros((0, length))
    time = design.dt * np.arange(references.shape[1])
    return loop.simulate(time, references if design.track else 0.0, initial, warn=False)


def _set_points(rests: Rests, start: Array) -> list[Array]:
    """Return the rests to go through. A step that cannot be held is still tried, but small."""
    points, n = [start], len(rests.tracked)
    for direction in np.eye(n) if n <= _MOST_STEPS_IN_TURN else np.ones((1, n)):
        step = np.zeros_like(start)
        step[rests.tracked] = direction * rests.spread[rests.tracked]
        options = [points[-1] + size * step for size in _STEPS]
        found = (rests.find(option[rests.tracked]) for option in options)
        points.append(next((point for point in found if point is not None), options[-1]))
    return points
