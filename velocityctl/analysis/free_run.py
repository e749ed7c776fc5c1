"""How well a structure predicts, many steps ahead, a part of the log that it was not fitted to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..data.dictionary import DataDictionary
from ..data.excitation import judge
from ..data.regression import Regression
from ..embedding.embedding import FeatureEmbedding
from ..embedding.schedule import FeatureSchedule
from ..uncertainty.log_fit import LogFit
from ..uncertainty.plant_set import with_lag_rows

_HELD_OUT = 0.35
_LONGEST_HORIZON = 300
# An unstable model runs free only until it has multiplied its first error by this much.
_MOST_GROWTH = 10.0


class FreeRun(NamedTuple):
    """The measured signals of the held-out part, and their prediction from the inputs alone.

    The prediction starts afresh every `horizon` samples, and is NaN at each start.
    """

    dt: float
    measured: Array
    predicted: Array
    horizon: int

    @property
    def errors(self) -> Array:
        """The rms error of each signal, as a share of its spread."""
        gaps = (self.predicted - self.measured)[
            :, np.arange(self.measured.shape[1]) % self.horizon > 0
        ]
        spreads = self.measured.std(axis=1) + 1e-300
        return np.asarray(
            np.sqrt(
                np.square(np.nan_to_num(gaps.T / spreads, nan=1e3).clip(-1e3, 1e3)).mean(axis=0)
            )
        )


def free_run(
    data: DataDictionary,
    embedding: FeatureEmbedding,
    horizon: int | None = None,
    first: bool = False,
) -> FreeRun | None:
    """Fit to most of the log and predict its end, or its `first`. None if it is too short."""
    runs = data.without_lags().runs()
    longest = int(np.argmax([x.shape[1] for x, _ in runs]))
    (x, u), depth = runs[longest], data.lags.depth
    n_held = min(int(_HELD_OUT * len(data)), x.shape[1])
    if n_held < 10 + 2 * depth:
        return None
    held, kept = (np.s_[:n_held], np.s_[n_held:]) if first else (np.s_[-n_held:], np.s_[:-n_held])
    rest = [
        run
        for run in [*runs[:longest], (x[:, kept], u[:, kept]), *runs[longest + 1 :]]
        if run[0].size
    ]
    schedule = embedding.bind(data.state_labels, data.input_labels)
    training = Regression(schedule, data.like(rest))
    if training.n_spare < len(training.terms) or not judge(training):
        return None
    fit, tested = LogFit(training, thorough=False), data.like([(x[:, held], u[:, held])])
    theta = with_lag_rows(training, fit.theta)
    horizon = horizon or _horizon(schedule, theta, tested)
    return FreeRun(data.dt, *_predicted(fit, schedule, theta, tested, horizon), horizon)


def _horizon(schedule: FeatureSchedule, theta: Array, tested: DataDictionary) -> int:
    middle = np.median(np.vstack([tested.states, tested.inputs]), axis=1).tolist()
    slopes = theta @ schedule.lift(np.nan_to_num(schedule.at(middle + middle)))
    growth = np.log(np.abs(np.linalg.eigvals(slopes[:, : len(theta)])).max() + 1e-300)
    longest = min(_LONGEST_HORIZON, len(tested) // 2)
    return int(np.clip(np.log(_MOST_GROWTH) / max(growth, 1e-9), 4, longest))


def _predicted(
    fit: LogFit, schedule: FeatureSchedule, theta: Array, tested: DataDictionary, horizon: int
) -> tuple[Array, Array]:
    n, regression = fit.regression.n_measured, fit.regression
    now, following = (
        regression.signals[:, regression.now],
        regression.signals[: len(theta), regression.now + 1],
    )
    offset = (following - theta @ schedule.terms(now)).mean(axis=1, keepdims=True)
    # A run starts from signals without their noise, which would otherwise pass for a speed.
    calm, states = tested.states[:n].copy(), tested.states.copy()
    missed = (
        calm[:, 1:] - (offset + theta @ schedule.terms(np.vstack([states, tested.inputs])))[:n, :-1]
    )
    for row, noise in fit.row_filters.items():
        white = noise.whiten(missed[np.newaxis, row, :, np.newaxis] - missed[row].mean())[0, :, 0]
        calm[row, 1:] -= (
            white * (fit.sensor_noise[row] / fit.innovations[row]) ** 2 * bool(noise.size)
        )
    for lag in range(tested.lags.outputs + 1):
        states[lag * n : (lag + 1) * n, lag:] = calm[:, : len(tested) - lag]

    length = len(tested) // horizon * horizon
    starts, predicted = np.arange(0, length, horizon), np.full((n, length), np.nan)
    x = states[:, starts]
    with np.errstate(all="ignore"):
        for k in range(horizon - 1):
            x = offset + theta @ schedule.terms(np.vstack([x, tested.inputs[:, starts + k]]))
            predicted[:, starts + k + 1] = x[:n]
    return tested.states[:n, :length], predicted
