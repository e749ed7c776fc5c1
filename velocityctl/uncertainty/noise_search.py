"""Which filters might describe a log's noise. The likelihood has several optima, so each is sought.

A slow pole may belong to the plant or to a drifting load, and a poor log leaves that open.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .filtered_fit import Equations, FilteredFit
from .noise_filter import WHITE, NoiseFilter

_ROOTS = (0.0, 0.5, 0.8, 0.93, 0.98)
_DRIFTS = (0.8, 0.99)
# What a coefficient of the filter must earn, in twice the log-likelihood. Too short a filter
# biases Θ and too long a one only widens its set, so this is less than the plant's terms must.
_PENALTY = 4.0
_EQUATIONS_PER_COEFFICIENT = 10


def penalised(fit: FilteredFit) -> float:
    return fit.cost + _PENALTY * fit.noise.size


def row_fits(equations: Equations, order: int, thorough: bool = True) -> list[FilteredFit]:
    """Return the optima for one row of a plant of this order, the best first."""

    def best_of(starts: Sequence[NoiseFilter]) -> FilteredFit:
        fits = (FilteredFit(equations, start) for start in starts)
        return min(fits, key=lambda fit: fit.objective).refined()

    def equal_roots(roots: Sequence[float], drift: Sequence[float] = ()) -> list[NoiseFilter]:
        return [NoiseFilter.with_roots([r] * order + [0.0] * len(drift), drift) for r in roots]

    white = FilteredFit(equations, WHITE)
    sensor = best_of(equal_roots(_ROOTS))
    own = np.roots(np.append(1.0, sensor.noise.average)).tolist()
    faint_drifts = [NoiseFilter.with_roots([*own, root], [0.99]) for root in (0.5, 0.9, 0.97)]
    fits = [white, sensor]
    if thorough:
        fits += [best_of(faint_drifts), best_of(equal_roots([0.9]))]
        fits += (best_of(equal_roots(_ROOTS[:-1], [drift])) for drift in _DRIFTS)
        fits.append(best_of([NoiseFilter.with_roots([], [drift]) for drift in _DRIFTS]))
    else:
        fits.append(best_of(faint_drifts + equal_roots(_ROOTS[:-1:2], [0.95])))
    return sorted(filter(_affordable, fits), key=penalised) or [white]


def joint_fits(
    equations: Equations, rows: list[list[FilteredFit]], order: int
) -> list[FilteredFit]:
    """Return the optima for all rows at once, starting from each row's own; the best first.

    Noise in one signal enters the equations of the others, and biases rows that are fitted alone.
    """
    steady = [next(fit for fit in fits if not fit.noise.drift.size) for fits in rows]
    best = [fits[0] for fits in rows]
    starts = [(steady, order)]
    if best != steady:
        starts.append((best, max(len(fit.noise.average) for fit in best)))
    fits = []
    for chosen, length in starts:
        noise = NoiseFilter.side_by_side([fit.noise for fit in chosen], length)
        rms = np.concatenate([fit.rms for fit in chosen])
        fits.append(FilteredFit(equations, noise, rms).refined())
    return sorted(fits, key=penalised)


def _affordable(fit: FilteredFit) -> bool:
    return fit.n_free >= _EQUATIONS_PER_COEFFICIENT * fit.noise.size + 2 * fit.theta.size
