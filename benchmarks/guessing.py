"""Whether a controller that `tune` certifies, told nothing, settles on the true linear plant."""

from __future__ import annotations

import itertools
import warnings
from collections import Counter

import numpy as np

import velocityctl as vc
from velocityctl._progress import counted

from ._lab_logs import LINEAR, WAYS, Logged, linear_log
from ._measure import print_table

_FIRST_SEED = 1_400_000
_STEPS, _SETTLED = 6000, 0.01


def settles(controller: vc.RealizedController, log: Logged) -> bool:
    x, reference = np.zeros(len(log.theta)), 0.3 * log.data["y"].std()
    controller.reset(0.0, 0.0)
    errors = np.empty(_STEPS)
    for k in range(_STEPS):
        if k % round(controller.dt) == 0:
            u = controller.step(x[0], reference)
        x = np.clip(log.theta @ np.append(x, u), -1e6, 1e6)
        errors[k] = x[0] / reference - 1
    return bool(np.abs(errors[-_STEPS // 5 :]).max() < _SETTLED)


def _outcome(log: Logged) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", vc.VelocityWarning)
        try:
            controller = vc.tune(log.data.without_lags())
        except vc.VelocityError:
            return "refused"
    return ("settles" if settles(controller, log) else "DOES NOT SETTLE") + ", warned" * bool(
        caught
    )


def main(full: bool = False) -> None:
    every = list(enumerate([*itertools.product(LINEAR, WAYS)] * (5 if full else 1), _FIRST_SEED))
    logs = (linear_log(*kind, seed) for seed, kind in counted(every, "Tuning"))
    print_table(
        f"{len(every)} logs of random linear plants",
        ["outcome", "logs"],
        Counter(map(_outcome, logs)).most_common(),
    )
