"""Common nonlinearities that a log might hold, and a part of the log to try them on."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from .. import _checks
from .._checks import Array
from ..embedding.expression import along, signals_in
from ..embedding.formula import parse, quoted
from .dictionary import DataDictionary

_STRETCHES = 10
# Products grow with the square of the number of signals.
_MOST_SIGNALS_IN_PRODUCTS = 12
_MOST_SIGNALS_IN_CUBIC_PRODUCTS = 4


def library(data: DataDictionary, names: Sequence[str]) -> list[str]:
    """Return formulas in these signals, the most common kinds first."""
    inputs = tuple(f"{label}_lag" for label in data.input_labels)
    angles, powers, others = [], [], []
    for name in names:
        s, low, high = quoted(name), data[name].min(), data[name].max()
        if name not in data.input_labels and not name.startswith(inputs):
            if 0.5 <= high - low <= 1000:
                angles += [f"sin({s})", f"cos({s})"]
            if 30 <= high - low <= 720:
                others += [f"sin(pi/180*{s})", f"cos(pi/180*{s})"]
        powers += [f"{s}**2", f"{s}**3"]
        if low > 0:
            powers.append(f"sqrt({s})")
        elif low < 0 < high:
            size = max(high, -low)
            powers += [f"{s}*abs({s})", f"abs({s})"]
            others += [f"tanh({s}/{size / 2:.2g})", f"tanh({s}/{size / 20:.2g})"]
    plain = [quoted(name) for name in names if name in data.measured_labels + data.input_labels]
    if len(plain) <= _MOST_SIGNALS_IN_PRODUCTS:
        powers += [f"{a}*{b}" for a, b in itertools.combinations(plain, 2)]
    if len(plain) <= _MOST_SIGNALS_IN_CUBIC_PRODUCTS:
        others += [f"{a}**2*{b}" for a, b in itertools.permutations(plain, 2)]
    return angles + powers + others


def evaluated(formulas: Sequence[str], labels: Sequence[str], signals: Array) -> Array:
    """Return each formula along the signals; not finite where it is undefined."""
    by_name = dict(zip(labels, signals, strict=True))
    values = np.empty((len(formulas), signals.shape[1]))
    for row, text in zip(values, formulas, strict=True):
        node = parse(text)
        _checks.indices_of(signals_in(node), labels, f"The feature {text!r}")
        with np.errstate(all="ignore"):
            row[:] = along(node, by_name)
    return values


def thinned(data: DataDictionary, n_samples: int) -> DataDictionary:
    """Return evenly spread stretches of a long log, about `n_samples` in all."""
    if len(data) <= n_samples:
        return data
    source, length = data.without_lags(), n_samples // _STRETCHES
    stretches = [
        (x[:, start : start + length], u[:, start : start + length])
        for x, u in source.runs()
        for start in range(0, max(x.shape[1] - length // 2, 1), length)
    ]
    count = max(1, len(stretches) * n_samples // len(source))
    kept = np.linspace(0, len(stretches) - 1, count).round().astype(int)
    return source.with_runs([stretches[i] for i in kept]).with_lags(
        data.lags.outputs, data.lags.inputs
    )
