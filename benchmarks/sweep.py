"""Set-points on every example plant: the velocity design, both baselines, and pysindy + do-mpc.

All get one log, one cost and one pair of input limits. Each tries the same weights on the error
on a few set-points, keeps its best, and is then judged on other set-points.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

import velocityctl as vc

from . import _peer
from ._cases import N_SAMPLES, Case, cases
from ._measure import print_table, results_folder

# Where the set-points lie in a case's span. No tuning point is among those that are judged.
_TUNING = np.array([0.05, 0.27, 0.61, 0.86])
_HEADER = [
    "Plant",
    "Controller",
    "Weight",
    "Reached",
    "Offset",
    "Settling [s]",
    "Overshoot",
    "Effort",
]

Design = Callable[[np.ndarray, np.ndarray], vc.Controller]


def direct_range(case: Case) -> np.ndarray:
    """The range of each slope between the region and the equilibrium, by sampling."""
    plant, rest = case.plant, np.concatenate(case.rest)
    labels = plant.state_labels + plant.input_labels
    low, high = np.array([plant.region.get(label, (-10, 10)) for label in labels]).T
    shares = np.random.default_rng(0).uniform(-0.1, 1.1, (5000, len(labels))).clip(0, 1)
    samples = (low + (high - low) * shares).T
    schedule = case.embedding.bind(plant.state_labels, plant.input_labels)
    p = schedule.between(samples, np.broadcast_to(rest[:, np.newaxis], samples.shape))
    return np.column_stack([p.min(axis=1), p.max(axis=1)])


def designs(case: Case, data: vc.DataDictionary) -> dict[str, Design]:
    """Each method, as a function of Q and R."""
    plant, limits = case.plant, case.input_limits
    shared = {"track": plant.track, "input_limits": limits, "equilibrium": np.append(*case.rest)}
    lpv = partial(vc.baselines.direct_lpv, data, case.embedding, **shared)

    def velocity(Q: np.ndarray, R: np.ndarray) -> vc.Controller:
        return vc.RealizedController(case.velocity_design(data, Q, R), limits)

    methods = {
        "velocity": velocity,
        "direct LPV": partial(lpv, bounds=direct_range(case)),
        "direct LPV, wide set": lpv,
        "LTI": partial(vc.baselines.de_persis_tesi, data, **shared),
    }
    if _peer.installed():
        mpc = partial(_peer.SindyMPC, data, plant.features, plant.track, input_limits=limits)
        methods["pysindy + do-mpc"] = mpc
    return methods


def run(case: Case, controllers: dict, shares: np.ndarray) -> vc.Comparison:
    x, u = case.rest
    return vc.compare(
        case.plant,
        controllers,
        case.set_points(shares),
        case.duration,
        [x],
        tolerance=0.01 * (case.span[1] - case.span[0]),
        initial_input=u,
    )


def tune(case: Case, design: Design, weights: dict[str, tuple], shares: np.ndarray):
    """Return the weights that reach most and then settle soonest, and the runs of all."""
    candidates = {name: lambda _, pair=pair: design(*pair) for name, pair in weights.items()}
    runs = run(case, candidates, shares).runs
    runs["time"] = runs["settling_time"].clip(upper=case.duration)
    scores = runs.groupby("controller")[["reached", "time", "offset"]].mean()
    best = scores.sort_values(["reached", "time", "offset"], ascending=[False, True, True])
    return best.index[0], runs


def _dashed(cells: str) -> list[str]:
    return ["-" if cell.startswith("nan") else cell for cell in cells.split()]


def main(full: bool = False) -> None:
    if not _peer.installed():
        print("\npysindy and do-mpc are left out: pip install 'velocityctl[bench]' adds them.")
    factors = [0.01, 0.1, 1, 10, 100, 1000] if full else [0.1, 10]
    tuning, judged = (
        (_TUNING, np.linspace(0, 1, 16)) if full else (_TUNING[3:], np.array([0, 0.75]))
    )
    rows, untuned, names = [], [], []
    for case in cases() if full else cases()[:2]:
        data = case.plant.experiment(N_SAMPLES)
        weights = {f"{factor:g}": case.weights(data, factor) for factor in factors}
        methods = designs(case, data)
        tuned = {name: tune(case, design, weights, tuning) for name, design in methods.items()}
        chosen = {name: methods[name](*weights[best]) for name, (best, _) in tuned.items()}
        comparison = run(case, chosen, judged)
        comparison.plot().savefig(results_folder() / f"sweep_{case.name}.png")
        for name, row in comparison.table.iterrows():
            reached = f"{round(row.reached * len(judged))}/{len(judged)}"
            cells = f"{row.offset:.0e} {row.settling_time:.3g} {row.overshoot:.1%} {row.effort:.3g}"
            rows.append([case.name, name, tuned[name][0], reached, *_dashed(cells)])
        names = list(methods)
        untuned.append([case.name, *(f"{r.reached.sum()}/{len(r)}" for _, r in tuned.values())])
    print_table("Tuned, on set-points that the tuning did not see", _HEADER, rows)
    print_table("Tuning runs that reached, over all weights", ["Plant", *names], untuned)
