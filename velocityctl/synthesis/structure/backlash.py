"""A rival whose actuator has play: after each reversal it stands still for a while."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._checks import Array
from ...embedding.features import unlagged
from ...uncertainty.extension import Extender
from ..design import VelocityDesign
from .frozen_plants import FrozenPlants, logged_points, spanning, term_slopes
from .rival import Rival, better_by

# Half the play, as shares of the input's range in the log.
_WIDTHS = (0.01, 0.03, 0.08)
_MOST_INPUTS = 4
_FREQUENCIES = np.pi * np.logspace(-5, 0, 150)


def backlash(extender: Extender) -> list[Rival]:
    regression, fit = extender.fit.regression, extender.fit
    data, samples = regression.data, extender.levels.samples
    options = []
    for name in data.input_labels[:_MOST_INPUTS]:
        taps = [
            i
            for i, label in enumerate(regression.labels)
            if label in data.labels and unlagged(label) == name
        ]
        if np.isin(data[name], data.ranges()[name]).all():
            continue  # two levels make play look like a smaller gain
        for width in np.multiply(_WIDTHS, np.ptp(data[name])):
            slack = np.array([_slack(data[regression.labels[i]], width)[samples] for i in taps])
            # Play changes the input, so it enters each row as the input does.
            row = fit.rows[
                np.argmax(
                    np.abs(fit.theta[:, taps]).sum(axis=1)[fit.rows] / fit.innovations[fit.rows]
                )
            ]
            column = fit.theta[[row]][:, taps] @ slack
            options.append(
                (extender.evidence(column, len(_WIDTHS) * len(data.inputs)), name, row, column)
            )
    if not options:
        return []
    evidence, name, row, column = max(options, key=lambda each: each[0].excess)
    if not evidence.excess > 0:
        return []
    model = extender.model(column)
    if not ((evidence := extender.confirmed(evidence, model)).excess > 0 < model.best[row, -1]):
        return []
    points = spanning(regression, logged_points(regression), 3)
    plants = FrozenPlants(
        regression, fit.theta[np.newaxis], [term_slopes(regression, points)], points
    )
    experiment = "Take the play out of the actuator, or close an inner loop around it."
    return [
        Rival(
            f"Backlash in {name!r} explains {better_by(evidence)}",
            evidence,
            partial(_hunting, plants, name),
            experiment=experiment,
        )
    ]


def _slack(commands: Array, width: float) -> Array:
    """Return the position of an actuator with this much play to each side, less its command."""
    position, positions = commands[0], []
    for command in commands.tolist():
        position = min(max(position, command - width), command + width)
        positions.append(position)
    return np.asarray(positions - commands)


def _hunting(plants: FrozenPlants, name: str, design: VelocityDesign) -> str:
    """Play passes on between none and all of each increment, so the circle criterion decides."""
    n_y, j = len(plants.measured), plants.inputs.index(name)
    z = np.exp(1j * _FREQUENCIES)[:, np.newaxis]
    ages = {
        i: int(label[len(name) + len("_lag") :] or 0)
        for i, label in enumerate(plants.labels)
        if unlagged(label) == name
    }
    for k in range(plants.points.shape[1]):
        if loops := plants.loops(design, k):
            (A,), (B,), gain = loops
            push = np.zeros((len(z), len(A), 1), complex)
            push[:, :n_y, 0] = sum(plants.rows[k, 0, :, i] * z**-age for i, age in ages.items())
            back = gain[j] @ np.linalg.solve(
                z[..., np.newaxis] * np.eye(len(A)) - A - B @ gain, push
            )
            if (1 + back.real).min() <= 0:
                return "the loop may hunt around its reference for ever"
    return ""
