"""Each sample of a log, predicted from what the noise in its equation cannot have touched."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from .._checks import Array, Indices
from ..data.dictionary import DataDictionary
from ..data.regression import Regression
from ..embedding.expression import signals_in
from ..embedding.schedule import FeatureSchedule, Schedule

# Older samples that are added to a prediction, to average out their own noise.
MEMORY = 2
_MOST_FITTED_SAMPLES = 30_000
# The dither's effect is fitted by this many samples of it, and by means that forget this slowly.
_DITHER_TAPS = 12
_DITHER_POLES = (0.8, 0.9, 0.96, 0.99)
_INPUT_MEMORY = 12
# Feedback counts if past noise explains this share of what an input's own past does not.
_FEEDBACK_SHARE = 0.01

Source = tuple[Array, int]  # signals, and how many samples back they are taken


def n_predictors(regression: Regression, delay: int | None) -> int:
    n_inputs = len(regression.data.inputs)
    if delay is None:
        return n_inputs * (_DITHER_TAPS + len(_DITHER_POLES))
    return len(regression.terms) + MEMORY * (regression.n_measured + n_inputs) + delay * n_inputs


def predicted_signals(regression: Regression, delay: int | None) -> Array:
    """Predict ξ[k] from samples up to k − delay and from the input's innovations since then.

    With no delay, from the innovations alone. The regression must skip `delay + MEMORY` samples.
    """
    schedule, signals = regression.schedule, regression.signals
    n_states = schedule.n_states
    inputs = signals[n_states:]
    logged = np.vstack([signals[: regression.n_measured], inputs])
    levels, state_terms = signals, signals[:n_states]
    if isinstance(schedule, FeatureSchedule):
        levels = np.nan_to_num(schedule.terms(signals), copy=False)
        of_states = [
            len(signals) + i
            for i, node in enumerate(schedule.features.nodes)
            if not set(signals_in(node)) & set(regression.data.input_labels)
        ]
        state_terms = levels[[*range(n_states), *of_states]]

    samples = regression.now
    if regression.before is not None:
        samples = np.concatenate([regression.before, samples])
    if samples.size > _MOST_FITTED_SAMPLES:
        samples = np.random.default_rng(0).choice(samples, _MOST_FITTED_SAMPLES)
    recent = [(logged, shift) for shift in range(1, MEMORY + 1)]
    innovations = inputs - _projection(inputs, [(state_terms, 0), *recent], samples)
    # Under feedback without dither the innovations are round-off, which predicts nothing.
    moving = innovations[:, samples].std(axis=1) > 1e-9 * inputs[:, samples].std(axis=1)
    innovations *= moving[:, np.newaxis]
    if delay is None:
        for start in np.cumsum([0, *regression.data.lengths[:-1]]):
            innovations[:, start : start + MEMORY] = 0.0
        sources = [(lfilter([1], [1, -pole], innovations), 0) for pole in _DITHER_POLES]
        sources += [(innovations, shift) for shift in range(_DITHER_TAPS)]
    else:
        sources = [(levels, delay), *((logged, delay + shift) for _, shift in recent)]
        sources += [(innovations, shift) for shift in range(delay)]
    predicted = _projection(signals, sources, samples)
    low, high = signals.min(axis=1, keepdims=True), signals.max(axis=1, keepdims=True)
    return np.clip(predicted, low, high, out=predicted)


def under_feedback(schedule: Schedule, data: DataDictionary) -> bool:
    """Whether the noise of one step shows in the inputs that follow it."""
    part = Regression(schedule, data.thinned(_MOST_FITTED_SAMPLES))
    noise = np.zeros((part.n_measured, len(part.data)))
    noise[:, part.now] = part.residuals(part.least_squares)
    inputs = part.data.inputs
    position = np.concatenate([np.arange(length) for length in part.data.lengths])
    samples = np.flatnonzero(position >= _INPUT_MEMORY)
    own = [(inputs, shift) for shift in range(1, _INPUT_MEMORY + 1)]
    n_added = MEMORY * len(noise)
    if samples.size < 3 * (len(own) * len(inputs) + n_added):
        return False
    alone, with_noise = (
        (inputs - _projection(inputs, sources, samples))[:, samples].var(axis=1)
        for sources in (own, own + [(noise, shift) for shift in range(1, MEMORY + 1)])
    )
    by_chance = (20 + 3 * n_added) / samples.size
    unforeseen = alone > 1e-12 * inputs.var(axis=1)
    return bool((unforeseen & (with_noise < (1 - max(_FEEDBACK_SHARE, by_chance)) * alone)).any())


def _projection(targets: Array, sources: Sequence[Source], samples: Indices) -> Array:
    """Fit targets[k] to each source[k − shift] at `samples`; return the fit along the log."""
    rows = np.vstack([source[:, samples - shift] * (samples >= shift) for source, shift in sources])
    wanted = targets[:, samples]
    mean, scale = rows.mean(axis=1, keepdims=True), rows.std(axis=1, keepdims=True)
    scale[scale == 0] = 1.0
    level = wanted.mean(axis=1, keepdims=True)
    weights = np.linalg.lstsq(((rows - mean) / scale).T, (wanted - level).T, rcond=1e-9)[0].T
    weights /= scale.T
    length = targets.shape[1]
    result = np.repeat(level - weights @ mean, length, axis=1)
    parts = np.hsplit(weights, np.cumsum([len(source) for source, _ in sources])[:-1])
    for part, (source, shift) in zip(parts, sources, strict=True):
        result[:, shift:] += part @ source[:, : length - shift]
    return result
