"""Inputs for an experiment, and how long it must be."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import MAX_SAMPLES, Array
from ..embedding.embedding import LPVEmbedding
from ..errors import DataError
from .lags import Lags
from .regression import unknown_terms

Seed = int | np.random.Generator | None

_DEFAULT_TOP = 0.4  # of the sample rate
_CLIPPING_ROUNDS = 100
_CLIPPING_BUDGET = 2 * 10**7  # samples times rounds, so that a long signal is not slow


def random_steps(n_samples: int, limits: ArrayLike, hold: int = 1, seed: Seed = None) -> Array:
    """Return levels drawn uniformly within `limits`, each held for `hold` samples.

    Parameters
    ----------
    n_samples : int
    limits : (low, high), or one such pair for each input
    hold : int
        Longer steps drive a slow plant further.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray
        Shaped (inputs, time).
    """
    pairs, n_levels = _pairs(limits), _count_levels(n_samples, hold)
    levels = _generator(seed).random((len(pairs), n_levels))
    return _within(pairs, levels[:, np.arange(n_samples) // hold])


def prbs(n_samples: int, limits: ArrayLike, hold: int = 1, seed: Seed = None) -> Array:
    """Return a maximum-length binary sequence that switches between the two `limits`.

    Several inputs take stretches of one sequence that do not overlap. Two levels cannot tell a
    feature of an input, such as ``u**2``, from the input itself. See `random_steps` for the
    parameters.
    """
    from scipy.signal import max_len_seq

    pairs, n_levels = _pairs(limits), _count_levels(n_samples, hold)
    needed = len(pairs) * n_levels
    n_bits = max(2, needed.bit_length())
    start = int(_generator(seed).integers(1, 2**n_bits))
    register = [(start >> bit) & 1 for bit in range(n_bits)]
    bits = max_len_seq(n_bits, state=register, length=needed)[0].reshape(len(pairs), n_levels)
    return _within(pairs, bits[:, np.arange(n_samples) // hold])


def multisine(
    n_samples: int,
    limits: ArrayLike,
    dt: float,
    band: tuple[float, float] | None = None,
    seed: Seed = None,
) -> Array:
    """Return one period of ``Σ cos(2π f t + phase)``, with phases that keep the peaks low.

    The frequencies are the multiples of ``1 / (n_samples dt)`` in `band`. Several inputs take
    turns among them, so they are uncorrelated. Each just reaches both of its `limits`.

    Parameters
    ----------
    n_samples, limits, seed
        As for `random_steps`.
    dt : float
        Sample time in seconds.
    band : (low, high), optional
        In Hz. By default everything up to 0.4 of the sample rate.
    """
    pairs, rng = _pairs(limits), _generator(seed)
    lines = _lines(_count_levels(n_samples, 1), dt, band, len(pairs))
    waves = np.array(
        [_compact_wave(n_samples, lines[i :: len(pairs)], rng) for i in range(len(pairs))]
    )
    waves -= waves.min(axis=1, keepdims=True)
    return _within(pairs, waves / waves.max(axis=1, keepdims=True))


def minimum_length(
    embedding: LPVEmbedding,
    states: int | Sequence[str],
    inputs: int | Sequence[str],
    lags: Lags | tuple[int, int] = (0, 0),
) -> int:
    """Return ``terms + 2 + deepest lag``, the fewest samples that can be persistently exciting.

    That is enough for one experiment on exact data, with an input that changes at every sample.
    Noise needs many more.

    Parameters
    ----------
    embedding : LPVEmbedding
    states, inputs : list of str, or int
        Names of the measured signals, or how many there are.
    lags : Lags or (outputs, inputs)
        What `DataDictionary.with_lags` will be given.
    """
    _checks.instance_of(embedding, LPVEmbedding, "embedding")
    if not isinstance(lags, Lags):
        if not isinstance(lags, list | tuple) or len(lags) != 2:
            raise DataError(f"lags must be the pair (outputs, inputs) of with_lags, not {lags!r}.")
        of_outputs, of_inputs = (_checks.whole_number(count, "Each of lags") for count in lags)
        lags = Lags(of_outputs, of_inputs)
    measured = _checks.signal_labels(states, "x", "states")
    driven = _checks.signal_labels(inputs, "u", "inputs")
    if not measured or not driven:
        raise DataError("A plant needs at least one state and one input.")
    schedule = embedding.bind(lags.state_labels(measured, driven), driven)
    # One sample has no successor, and one is spent on the constant offset.
    return len(unknown_terms(schedule, lags, len(measured))) + 2 + lags.depth


def _lines(n_samples: int, dt: float, band: ArrayLike | None, n_inputs: int) -> _checks.Indices:
    """Return the harmonics in the band, without the mean and the Nyquist frequency."""
    dt = _checks.positive_number(dt, "The sample time dt")
    edges = _checks.finite_array((0, _DEFAULT_TOP / dt) if band is None else band, "band")
    if edges.shape != (2,) or not 0 <= edges[0] <= edges[1] <= 0.5 / dt * (1 + 1e-9):
        raise DataError(
            f"band must be (low, high) in Hz, between 0 and half the sample rate ({0.5 / dt:g} "
            f"Hz), not {band!r}."
        )
    low, high = edges * n_samples * dt
    lines = np.arange(1, (n_samples + 1) // 2)
    lines = lines[(low - 1e-6 <= lines) & (lines <= high + 1e-6)]
    if len(lines) < n_inputs:
        raise DataError(
            f"The band holds {len(lines)} of the frequencies, which lie {1 / (n_samples * dt):.3g} "
            f"Hz apart, and {n_inputs} input(s) need one each. Widen it, or take more samples."
        )
    return lines


def _compact_wave(n_samples: int, lines: _checks.Indices, rng: np.random.Generator) -> Array:
    """Lower the peaks of a random-phase sum: clip it, then restore its spectrum's magnitudes."""
    spectrum = np.zeros(n_samples // 2 + 1, complex)
    phases = rng.uniform(0, 2 * np.pi, len(lines))
    waves: list[Array] = []
    for level in np.linspace(1.0, 1.3, np.clip(_CLIPPING_BUDGET // n_samples, 5, _CLIPPING_ROUNDS)):
        spectrum[lines] = np.exp(1j * phases)
        wave = np.fft.irfft(spectrum, n_samples)
        waves = [min([*waves, wave], key=np.ptp)]
        peak = level * wave.std()
        phases = np.angle(np.fft.rfft(np.clip(wave, -peak, peak))[lines])
    return waves[0]


def _count_levels(n_samples: int, hold: int) -> int:
    if _checks.whole_number(n_samples, "n_samples", least=1) > MAX_SAMPLES:
        raise DataError(f"n_samples is {n_samples:,}, and a log may hold {MAX_SAMPLES:,}.")
    return -(-int(n_samples) // _checks.whole_number(hold, "hold", least=1))


def _pairs(limits: ArrayLike) -> Array:
    pairs = np.atleast_2d(_checks.finite_array(limits, "limits"))
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not (pairs[:, 0] < pairs[:, 1]).all():
        raise DataError(
            "limits must be (low, high) with low < high, or one such pair for each input, not "
            f"{limits!r}."
        )
    return pairs


def _generator(seed: Seed) -> np.random.Generator:
    if not isinstance(seed, np.random.Generator | np.random.SeedSequence | None):
        seed = _checks.whole_number(seed, "seed")
    return np.random.default_rng(seed)


def _within(pairs: Array, shares: Array) -> Array:
    low, high = pairs[:, :1], pairs[:, 1:]
    return np.clip(low * (1 - shares) + high * shares, low, high)
