"""Tune on public logs, told nothing, and close each loop around a model fitted separately.

VELOCITYCTL_LOGS names the folder of the logs; docs/real-logs.md says where each is published.
"""

from __future__ import annotations

import os
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import velocityctl as vc

from . import _output_error
from ._measure import print_table


class Log(NamedTuple):
    """`second` changes the file or the columns to those of a second run, if there is one."""

    file: str
    options: dict
    second: dict | None = None

    def read(self, folder: Path, changes: dict | None = None) -> vc.DataDictionary:
        options = {"file": self.file, **self.options, **(changes or {})}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", vc.DataWarning)
            return vc.DataDictionary.from_file(folder / options.pop("file"), **options)


_HEATERS = {"states": [3, 4], "inputs": [1, 2]}
LOGS = {
    "level": Log(
        "level_pilot_plant.csv",
        {"states": "output", "inputs": "input", "time_unit": "s"},
        {"file": "level_pilot_plant_2.csv"},
    ),
    "cascaded tanks": Log(
        "cascaded_tanks.csv",
        {"states": "yEst", "inputs": "uEst", "dt": 4},
        {"states": "yVal", "inputs": "uVal"},
    ),
    "buck converter": Log(
        "buck_converter.csv", {"states": "y", "inputs": "input"}, {"file": "buck_converter_2.csv"}
    ),
    "ball and hoop": Log("ball_and_hoop.mat", {"states": "y", "inputs": "u", "dt": 0.1}),
    "TCLab, steps": Log("tclab_steps.txt", _HEATERS),
    "TCLab, short": Log("tclab_short.txt", _HEATERS),
    "TCLab, one heater": Log("tclab_step_test.xlsx", {"states": 2, "inputs": 1, "time": 0}),
}


class Step(NamedTuple):
    """As shares of the step. `left` is the largest error in the run's last fifth."""

    model_error: float
    left: float
    overshoot: float
    settling_seconds: float


def stepped(controller: vc.RealizedController, log: vc.DataDictionary) -> Step:
    """Step each reference by half a spread, on a model of `log`."""
    model = _output_error.fitted(log.states, log.inputs)
    plant, every = _output_error.started(model), round(controller.dt / log.dt)
    y0, u0, step = log.states.mean(axis=1), log.inputs.mean(axis=1), log.states.std(axis=1) / 2
    controller.reset(y0, u0)
    errors, y = np.empty((max(5000, len(log)), len(y0))), y0
    for k in range(len(errors)):
        if k % every == 0:
            u = controller.step(y, y0 + step)
        errors[k], y = (y - y0) / step - 1, y0 + np.clip(plant(u - u0), -1e6, 1e6)
    outside = np.flatnonzero(np.abs(errors).max(axis=1) > 0.05)
    left = np.abs(errors[-len(errors) // 5 :]).max()
    return Step(max(each.error for each in model), left, max(errors.max(), 0), outside[-1] * log.dt)


def _row(name: str, folder: Path) -> list[object]:
    log, start = LOGS[name], time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", vc.VelocityWarning)
        try:
            controller = vc.tune(log.read(folder))
        except vc.VelocityError as error:
            return [name, type(error).__name__, f"{time.process_time() - start:.0f}", *[""] * 4]
    seconds, step = time.process_time() - start, stepped(controller, log.read(folder, log.second))
    return [
        name,
        controller.design.certificate.kind + " (warned)" * bool(caught),
        f"{seconds:.0f}",
        controller.tuning.choices[0].split(".")[0].removeprefix("The plant: "),
        f"{step.model_error:.0%}",
        f"{step.settling_seconds:.3g}" if step.left < 0.01 else "NEVER",
        f"{step.overshoot:.0%}",
    ]


def main(full: bool = False) -> None:
    if not (folder := os.environ.get("VELOCITYCTL_LOGS")):
        print("Skipped: set VELOCITYCTL_LOGS to the folder of the public logs.")
        return
    print_table(
        "Public logs, told nothing. The last three columns are of the separate model.",
        ["log", "outcome", "s", "chosen", "free-run error", "settles to 5%, s", "overshoot"],
        (_row(name, Path(folder)) for name in LOGS),
    )
