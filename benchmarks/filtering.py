"""What the measurement filter takes off the input's noise, and what it costs in error."""

from __future__ import annotations

import velocityctl as vc

from ._field_plants import PLANTS
from ._measure import print_table
from .field import assess

_SAMPLES = 10


def _row(name: str) -> list[object]:
    plant = PLANTS[name]
    data = vc.DataDictionary(*plant.log(), plant.dt, list(plant.sensors), list(plant.limits))
    lagged, results = data.with_lags(1, 1, plant.samples(plant.delay)), []
    for seconds in (None, _SAMPLES * plant.dt):
        design = vc.VelocitySynthesizer(
            vc.LPVEmbedding.from_features(), track=plant.track, filter_time=seconds
        ).synthesize(lagged)
        controller = vc.RealizedController(design, plant.limits)
        controller.reset(plant.truth(plant.start()), plant.u0)
        run = assess(plant, controller.step)
        results.append((design.input_noise[0], run.chatter, run.iae))
    noise, chatter, iae = (plain / filtered for plain, filtered in zip(*results, strict=True))
    return [name, f"{noise:.1f}", f"{chatter:.0f}", f"{1 / iae - 1:+.1%}"]


def main(full: bool = False) -> None:
    print_table(
        f"Default weights behind a filter of {_SAMPLES} samples, against none",
        ["plant", "predicted rms, times lower", "simulated chatter, times lower", "IAE"],
        map(_row, ("tclab1", "sopdt5")),
    )
