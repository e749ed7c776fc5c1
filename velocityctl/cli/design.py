"""``velocityctl design``: from logs to a saved controller."""

from __future__ import annotations

import filecmp
import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import velocityctl as vc

from .. import _checks
from ..errors import DataError, VelocityError
from ..messages import in_flags, quoted, sentences
from . import outputs, reading, values
from .console import say
from .parser import UsageError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    sources = arguments.logs + ([arguments.validate] if arguments.validate else [])
    output = outputs.writable(arguments.output, "-o", (".json",), sources)
    picture = outputs.picture_path(arguments, str(output.with_suffix(".png")), sources)
    _require_distinct(sources)
    limits = values.limits(arguments.limits)
    synthesizer = _synthesizer(arguments)

    logs = [_load(path, arguments, named=len(sources) > 1) for path in sources]
    for path, log in zip(sources, logs, strict=True):
        logs[0].require_alike(log.state_labels, log.input_labels, log.dt, f"'{path}'")
    fresh = logs.pop() if arguments.validate else None
    past_outputs, past_inputs = arguments.lags
    data = vc.DataDictionary.join(logs).with_lags(
        past_outputs, past_inputs, values.delay(arguments.delay)
    )
    if isinstance(limits, dict):
        _checks.indices_of(limits, data.input_labels, "--limits")

    design = synthesizer.synthesize(data)
    validation = None if fresh is None else vc.validate(design, fresh)
    if validation is not None and not validation:
        raise VelocityError(
            f"Validation on '{sources[-1]}' failed, so nothing was saved. "
            + sentences(*validation.problems)
        )
    controller = vc.RealizedController(design, limits, **values.running_options(arguments))
    shown = _in_flags(design)

    def draw() -> Figure:
        return vc.plots.summary(shown, data, limits)

    # Saving comes first, so that a closed pipe cannot cost the result.
    outputs.write({output: controller.save, picture: outputs.picture(draw)})
    say(shown)
    if validation is not None:
        say(f"\n{replace(validation, problems=tuple(map(in_flags, validation.problems)))}")
    say(f"\nSaved the controller as {output}" + (f", and its picture as {picture}" * bool(picture)))
    say(f"For C code, run: {quoted(['velocityctl', 'export', output])}")


def _require_distinct(sources: list[str]) -> None:
    """The same samples twice would pass for independent evidence."""
    paths = [Path(os.path.expanduser(source)) for source in sources]
    for i, path in enumerate(paths):
        for other in paths[:i]:
            if path.is_file() and other.is_file() and filecmp.cmp(path, other, shallow=False):
                raise UsageError(
                    f"'{other}' and '{path}' hold the same log. Each must be an experiment of its "
                    "own, or the certificate would claim too much."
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


def _load(path: str, arguments: Namespace, named: bool) -> vc.DataDictionary:
    table = reading.table_of(path, arguments)
    try:
        return reading.prepared(table, arguments.states, arguments.inputs, arguments)
    except DataError as error:
        if named:
            raise type(error)(f"In '{path}': " + str(error)) from None
        raise


def _in_flags(design: vc.VelocityDesign) -> vc.VelocityDesign:
    notes = tuple(map(in_flags, design.certificate.notes))
    return replace(design, certificate=replace(design.certificate, notes=notes))
