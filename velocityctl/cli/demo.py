"""``velocityctl demo``: the whole way on a simulated disc."""

from __future__ import annotations

import math
from argparse import Namespace
from pathlib import Path

import numpy as np

import velocityctl as vc

from ..messages import quoted
from . import outputs
from .console import say

_SAMPLES, _HOLD, _VOLTS = 2000, 10, 2.0
_SENSOR_NOISE = (0.003, 0.1)
_LIMITS = (-10.0, 10.0)
_SET_POINTS = (math.pi / 4, math.pi / 2, math.pi)
_SECONDS = 5.0


def run(arguments: Namespace) -> None:
    picture = outputs.picture_path(arguments, "velocityctl-demo.png")
    name = arguments.save_log
    log_file = None if name is None else outputs.writable(name, "--save-log", (".csv",))
    if log_file is not None and log_file.exists():
        raise vc.DataError(f"'{name}' exists, and may be a real log. Give --save-log a new name.")

    disc = vc.plants.UnbalancedDisc()
    data = _noisy_log(disc, arguments.seed)
    embedding = vc.LPVEmbedding.from_features(["sin(theta)"])
    design = vc.VelocitySynthesizer(embedding, track=["theta"]).synthesize(data)
    draw = outputs.picture(lambda: vc.plots.summary(design, data, _LIMITS))
    outputs.write({log_file: lambda path: _save(data, path), picture: draw})

    say(
        f"A simulated unbalanced disc got {len(data):,} samples of random steps within "
        f"{_VOLTS:g} V. Its angle theta and\nspeed omega were logged with noise of "
        f"{_SENSOR_NOISE[0]:g} rad and {_SENSOR_NOISE[1]:g} rad/s. The design knows only this "
        "log, and\nthat the plant holds a term sin(theta).\n"
    )
    say(design)
    say(f"\nOn the simulated disc itself, {_SECONDS:g} s after a step from hanging at rest:")
    loop = vc.closed_loop(disc, vc.RealizedController(design, _LIMITS))
    for target in _SET_POINTS:
        reached = loop.simulate(np.arange(0, _SECONDS, disc.dt), target).outputs[0, -1]
        say(f"  set-point {math.degrees(target):3.0f} degrees, reached {math.degrees(reached):.2f}")
    if picture:
        say(f"\nSaved the picture as {picture}")
    say(f"Next, try: {quoted(['velocityctl', 'inspect', log_file or 'YOUR_LOG'])}")


def _noisy_log(disc: vc.NLSystem, seed: int) -> vc.DataDictionary:
    rng = np.random.default_rng(seed)
    inputs = vc.random_steps(_SAMPLES, (-_VOLTS, _VOLTS), _HOLD, rng)
    states = disc.simulate(disc.dt * np.arange(_SAMPLES), inputs).states
    noise = rng.normal(0, _SENSOR_NOISE, states.T.shape).T
    return vc.DataDictionary(states + noise, inputs, disc.dt, disc.state_labels, disc.input_labels)


def _save(data: vc.DataDictionary, path: Path) -> None:
    rows = np.vstack([data.dt * np.arange(len(data)), data.states, data.inputs]).T
    header = "time (s),theta (rad),omega (rad/s),u (V)"
    np.savetxt(path, rows, "%.6f", ",", header=header, comments="")
