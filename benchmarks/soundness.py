"""How often a certificate from a noisy log is false on the true plant, and what safety costs."""

from __future__ import annotations

import itertools
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

import velocityctl as vc
from velocityctl._progress import counted

from ._measure import print_table, results_folder
from ._noisy_logs import CASES, NOISES, exact_log, holds, noisy_log

# The rms noise, as a share of each state's rms change in one sample.
LEVELS = (0.003, 0.03, 0.3)
LENGTHS = (400, 2000)


class Trial(NamedTuple):
    plant: str
    noise: str
    level: float
    n_samples: int
    mode: str
    seed: int
    outcome: str  # "true", "false", "refused" or "alarm"
    excess_cost: float = np.nan


def trials(name: str, noise: str, level: float, n_samples: int, seed: int) -> list[Trial]:
    """Design from one log in each of the three ways."""
    case = CASES[name]
    data, bound = noisy_log(name, noise, level, n_samples, seed)
    results = []
    for mode, given in (("hard bound", bound), ("99%", vc.Confidence(0.99)), ("ignore", "ignore")):
        setting = (name, noise, level, n_samples, mode, seed)
        synthesizer = case.synthesizer(given)
        synthesizer.checks = "off" if mode == "ignore" else "refuse"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", vc.StructureWarning)
                design = synthesizer.synthesize(data)
        except vc.VelocityError as error:
            results.append(
                Trial(*setting, "alarm" if type(error) is vc.StructureError else "refused")
            )
            continue
        if design.certificate.kind == "nominal" and mode != "ignore":
            results.append(Trial(*setting, "alarm"))
            continue
        exact = vc.VelocitySynthesizer(
            case.embedding, design.Q, design.R, design.track, checks="off"
        )
        best = exact.synthesize(case.logged(exact_log(name)))
        costs = [np.trace(np.linalg.solve(each.Q, each.P)) for each in (design, best)]
        outcome = "true" if holds(name, design) else "false"
        results.append(Trial(*setting, outcome, costs[0] / costs[1] - 1))
    return results


def disc_trial(seed: int) -> str:
    """2,000 samples of ±4 V steps held for 10, with noise of 0.03 rad and 1 rad/s."""
    case, rng = CASES["disc"], np.random.default_rng(seed)
    inputs = vc.random_steps(2000, (-4, 4), 10, rng)
    states = case.plant.simulate(np.arange(2000) * 0.01, inputs).x
    states = states + [[0.03], [1.0]] * rng.normal(size=states.shape)
    data = vc.DataDictionary(states, inputs, 0.01, ["theta", "omega"], ["u"])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", vc.VelocityWarning)
            design = case.synthesizer().synthesize(data)
    except (vc.VelocityError, vc.VelocityWarning):
        return "refused"
    return "true" if holds("disc", design) else "false"


def _summary(title: str, results: Sequence[Trial], key: Callable[[Trial], object]) -> None:
    groups = defaultdict(list)
    for trial in results:
        groups[trial.mode, key(trial)].append(trial)
    rows = []
    for (mode, label), group in sorted(groups.items(), key=lambda item: item[0][0]):
        outcomes = [trial.outcome for trial in group]
        excess = [trial.excess_cost for trial in group if trial.outcome in ("true", "false")]
        costs = " / ".join(f"{q:.1%}" for q in np.quantile(excess, [0.5, 0.9])) if excess else "-"
        refused = f"{1 - len(excess) / len(group):.0%}"
        counts = [len(group), len(excess), outcomes.count("false")]
        rows.append([mode, label, *counts, refused, outcomes.count("alarm"), costs])
    header = ["noise=", title, "logs", "designs", "false", "refused", "by the structure checks"]
    print_table(f"By {title}", [*header, "cost above exact data, median / 90th percentile"], rows)


def main(full: bool = False) -> None:
    settings = list(itertools.product(CASES, NOISES, LEVELS, LENGTHS))
    seeded = [(*each, 1001 * repeat + i) for repeat in range(3) for i, each in enumerate(settings)]
    seeded = seeded if full else seeded[::19]
    results = [trial for each in counted(seeded, "Designing") for trial in trials(*each)]
    pd.DataFrame(results).to_csv(results_folder() / "soundness.csv", index=False)
    robust = [trial for trial in results if trial.mode != "ignore"]
    _summary("all", results, lambda trial: "all")
    _summary("level", robust, lambda trial: trial.level)
    _summary("samples", robust, lambda trial: trial.n_samples)
    _summary("kind of noise", robust, lambda trial: trial.noise)
    _summary("plant", robust, lambda trial: trial.plant)

    outcomes = [disc_trial(seed) for seed in counted(range(200 if full else 20), "Noisy disc")]
    counts = [len(outcomes), *map(outcomes.count, ("true", "false", "refused"))]
    print_table(disc_trial.__doc__, ["seeds", "true", "false", "refused or warned"], [counts])
