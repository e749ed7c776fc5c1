"""The multiples of a log's sample time at which to try a design."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.signal import correlate

from .._checks import Array
from ..data.dictionary import DataDictionary

# A plant that needs this many samples to forget is oversampled.
_OVERSAMPLED = 400
# The samples that a slower rate leaves to the plant's memory.
_PLENTY, _AMPLE, _FEW = 250, 50, 12
_FEWEST_SAMPLES = 150
_SHORT_DELAY = 30
# A drift or an integrator looks like a long memory, but less so within parts of the log.
_PARTS = 6


def factors_for(log: DataDictionary, track: Sequence[str]) -> list[int]:
    """The most promising comes first."""
    longest = max((x for x, _ in log.runs()), key=lambda x: x.shape[1])
    signals = longest[[log.state_labels.index(name) for name in track]]
    brief, whole = (min(_memory(each, parts) for each in signals) for parts in (_PARTS, 1))
    first = [brief // _AMPLE, brief // _PLENTY] if brief > _OVERSAMPLED else [1]
    most = longest.shape[1] // _FEWEST_SAMPLES
    wanted = (*first, whole // _AMPLE, whole // _FEW)
    return list(dict.fromkeys(max(min(each, most), 1) for each in wanted))


def beside_delay(factors: list[int], delay: int, log: DataDictionary) -> list[int]:
    """Put a slower rate first if the dead time is long: it sets the pace, and costs much work."""
    slower = min(delay // _SHORT_DELAY, max(log.lengths) // _FEWEST_SAMPLES)
    return list(dict.fromkeys([slower, *factors])) if slower > factors[0] else factors


def _memory(signal: Array, n_parts: int) -> int:
    """Return the samples after which a signal is half as like itself."""
    length = len(signal) // n_parts
    if length < 2:
        return 0
    parts = signal[: length * n_parts].reshape(n_parts, length)
    parts = parts - parts.mean(axis=1, keepdims=True)
    likeness = np.sum([correlate(part, part)[length:] for part in parts], axis=0)
    return int(np.argmax(likeness <= likeness[0] / 2))
