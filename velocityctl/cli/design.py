"""``velocityctl design``: from logs to a saved controller."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import velocityctl as vc

from . import values
from .delivery import Delivery, with_flags
from .parser import UsageError

_PASSED_ON = (
    "method",
    "solver",
    "gain",
    "objective",
    "checks",
    "settling_time",
    "decay_rate",
    "filter_time",
    "reference_weight",
)


def run(arguments: Namespace) -> None:
    delivery, synthesizer = Delivery(arguments), _synthesizer(arguments)
    log, fresh = delivery.logs()
    past_outputs, past_inputs = arguments.lags
    data = log.with_lags(past_outputs, past_inputs, values.delay(arguments.delay))
    design, limits = synthesizer.synthesize(data), delivery.limits
    controller = vc.RealizedController(design, limits, **values.running_options(arguments))
    delivery.hand_over(
        controller, fresh, lambda: vc.plots.summary(with_flags(design), data, limits)
    )


def _synthesizer(arguments: Namespace) -> vc.VelocitySynthesizer:
    region = values.region(arguments.region)
    Q, R = values.by_signal(arguments.Q, "--Q"), values.by_signal(arguments.R, "--R")
    noise = _noise(arguments)
    if arguments.degree:
        embedding = vc.LPVEmbedding.from_polynomials(arguments.degree, region)
    else:
        embedding = vc.LPVEmbedding.from_features(arguments.feature or [], region)
    options = {name: value for name in _PASSED_ON if (value := getattr(arguments, name))}
    return vc.VelocitySynthesizer(embedding, Q, R, arguments.track, noise, **options)


def _noise(arguments: Namespace) -> Any:
    sensor = values.by_signal(arguments.sensor_bound, "--sensor-bound")
    process = values.by_signal(arguments.process_bound, "--process-bound")
    bounded = sensor is not None or process is not None
    if bounded + bool(arguments.confidence) + bool(arguments.noise) > 1:
        raise UsageError(
            "Describe the noise in one way: --noise, --confidence, or the hard bounds "
            "--sensor-bound and --process-bound."
        )
    if bounded:
        return vc.NoiseBound(sensor or 0.0, process or 0.0)
    return (
        vc.Confidence(arguments.confidence) if arguments.confidence else arguments.noise or "auto"
    )
