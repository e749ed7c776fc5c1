"""A controller as plain values and back. docs/deployment.md describes each field."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from ..data.lags import Lags
from ..embedding.embedding import FeatureEmbedding, LPVEmbedding, Psi
from ..embedding.features import Features
from ..embedding.scheduling_set import SchedulingSet
from ..errors import DataError
from ..messages import Message
from ..synthesis.certificate import KINDS, Certificate
from ..synthesis.design import VelocityDesign
from . import envelope, probes
from .settings import FIXED_POINT_CHOICES


class Stored(NamedTuple):
    """The arguments of a `RealizedController`."""

    design: VelocityDesign
    input_limits: Array
    fixed_point: str
    name: str | None


def save(path: Path, stored: Stored) -> None:
    design, certificate = stored.design, stored.design.certificate
    content = {
        "name": stored.name,
        "dt": float(design.dt),
        "measured": list(design.measured_labels),
        "inputs": list(design.input_labels),
        "track": list(design.track),
        "lags": {"outputs": int(design.lags.outputs), "inputs": int(design.lags.inputs)},
        "input_limits": [_open_ended(pair) for pair in stored.input_limits.tolist()],
        "fixed_point": stored.fixed_point,
        "embedding": _embedding_fields(design.embedding),
        "gains": design.gains.tolist(),
        "certificate": {
            "kind": certificate.kind,
            "margin": float(certificate.margin),
            "decay_rate": float(certificate.decay_rate),
            "confidence": _optional(certificate.confidence),
            "l2_gain": _optional(certificate.l2_gain),
            "assumptions": list(certificate.assumptions),
            "notes": list(certificate.notes),
        },
        "method": design.method,
        **{name: getattr(design, name).tolist() for name in ("P", "Q", "R", "coefficients")},
        "data": {
            "digest": design.data_digest,
            "n_samples": int(design.n_samples),
            "residual_rms": design.residual_rms.tolist(),
        },
        "scheduling": _scheduling_fields(design),
    }
    envelope.write(path, content)


def _embedding_fields(embedding: LPVEmbedding) -> dict[str, Any]:
    if not isinstance(embedding, FeatureEmbedding):
        psi = embedding.psi
        named = psi if hasattr(psi, "__qualname__") else type(psi)
        return {"kind": "psi", "psi": f"{named.__module__}.{named.__qualname__}"}  # type: ignore[union-attr]
    return {
        "kind": "features",
        "features": list(embedding.features),
        "region": [[key, *_open_ended(pair)] for key, pair in embedding.region.items()],
        "degree": embedding.degree,
    }


def _scheduling_fields(design: VelocityDesign) -> dict[str, Any]:
    schedule = design.schedule
    samples, values = probes.record(schedule)
    if len(schedule.set) and not len(samples):
        raise DataError(
            "The scheduling variables are not finite at any trial point, so loading could not "
            "verify them. Give each signal of the features a region, or let psi return finite "
            "values everywhere, for example by clipping its arguments."
        )
    corners = schedule.set.corners
    return {
        "labels": list(schedule.labels),
        "bounds": schedule.set.bounds.tolist(),
        "vertices": None if corners is None else corners.tolist(),
        "probe_samples": samples.tolist(),
        "probe_values": values.tolist(),
    }


def _open_ended(pair: Iterable[float]) -> list[float | None]:
    """JSON has no infinity."""
    return [end if math.isfinite(end) else None for end in pair]


def _optional(value: Any) -> float | None:
    return None if value is None else float(value)


def load(path: Path, psi: Psi | None) -> Stored:
    file = _Fields(envelope.read(path), path)
    design = _design(file, _embedding(file, psi))
    scheduling, schedule = file.section("scheduling"), design.schedule
    count = len(scheduling.get("probe_samples", list))
    samples = scheduling.array("probe_samples", count, 2 * len(schedule.signal_labels))
    values = scheduling.array("probe_values", count, len(schedule.set))
    if len(schedule.set) and not count:
        raise scheduling.invalid("probe_samples")
    if difference := probes.disagreement(schedule, samples, values):
        if psi is None:
            raise _derived_otherwise(file, difference)
        raise DataError(
            f"This psi is not the one that {path} was designed with: {difference}. Pass "
            f"{file.section('embedding').get('psi', str)!r} as it was then, or design again."
        )
    file.array("coefficients", len(design.state_labels), len(schedule.term_labels))
    limits = [file.interval("input_limits", pair) for pair in file.get("input_limits", list)]
    if len(limits) != len(design.input_labels):
        raise file.invalid("input_limits")
    fixed_point = file.choice("fixed_point", FIXED_POINT_CHOICES)
    return Stored(design, np.array(limits), fixed_point, file.get("name", str | None))


def _embedding(file: _Fields, psi: Psi | None) -> LPVEmbedding:
    fields, scheduling = file.section("embedding"), file.section("scheduling")
    bounds = scheduling.array("bounds", None, 2)
    if fields.choice("kind", ("features", "psi")) == "psi":
        if psi is None:
            raise DataError(
                f"{file.path} was designed with the Python function "
                f"{fields.get('psi', str)!r}, and a file holds no code. "
                + Message("Pass that function", "It loads only in Python")
                + ": RealizedController.load(path, psi=...). A design made with "
                "LPVEmbedding.from_features needs nothing."
            )
        if scheduling.get("vertices", list | None) is None:
            return LPVEmbedding(psi, bounds)
        return LPVEmbedding(psi, vertices=scheduling.array("vertices", None, len(bounds)))
    if psi is not None:
        raise DataError(f"{file.path} holds its own features and uses no psi. Leave psi out.")
    if scheduling.get("vertices", list | None) is not None:
        raise scheduling.invalid("vertices")
    region = {}
    for row in fields.get("region", list):
        if not (isinstance(row, list) and row and isinstance(row[0], str)):
            raise fields.invalid("region")
        region[row[0]] = fields.interval("region", row[1:])
    texts, degree = fields.texts("features"), fields.get("degree", int | None)
    try:
        embedding = FeatureEmbedding(Features(texts, region), degree)
    except DataError as error:
        raise DataError(f"The features in {file.path} cannot be used. " + str(error)) from None
    if len(embedding.bounds) != len(bounds):
        raise _derived_otherwise(file, f"there were {len(bounds)} and are {len(embedding.bounds)}")
    # The gains were certified on the stored bounds, however this release would derive them.
    embedding.scheduling_set = SchedulingSet(bounds)
    return embedding


def _derived_otherwise(file: _Fields, difference: str) -> DataError:
    return DataError(
        f"This release derives other scheduling variables from the features in {file.path} than "
        f"its gains were designed for: {difference}. Load it with "
        f"{file.get('written_by', str)}, or design again."
    )


def _design(file: _Fields, embedding: LPVEmbedding) -> VelocityDesign:
    measured, inputs, track = (file.texts(key) for key in ("measured", "inputs", "track"))
    if not (measured and inputs and set(track) <= set(measured)):
        raise envelope.damaged(file.path, "its signal names do not fit together")
    lags = Lags(file.section("lags").count("outputs"), file.section("lags").count("inputs"))
    n_x = len(measured) * (1 + lags.outputs) + len(inputs) * lags.inputs
    n_z, n_u = n_x + len(track), len(inputs)
    certificate, data = file.section("certificate"), file.section("data")
    return VelocityDesign(
        gains=file.array("gains", 1 + len(embedding.bounds), n_u, n_z),
        P=file.array("P", n_z, n_z),
        Q=file.array("Q", n_z, n_z),
        R=file.array("R", n_u, n_u),
        certificate=Certificate(
            kind=certificate.choice("kind", KINDS),
            margin=float(certificate.get("margin", _NUMBER)),
            decay_rate=float(certificate.get("decay_rate", _NUMBER)),
            confidence=_optional(certificate.get("confidence", _NUMBER | None)),
            l2_gain=_optional(certificate.get("l2_gain", _NUMBER | None)),
            assumptions=certificate.texts("assumptions"),
            notes=certificate.texts("notes"),
        ),
        embedding=embedding,
        measured_labels=measured,
        input_labels=inputs,
        track=track,
        lags=lags,
        dt=float(file.get("dt", _NUMBER)),
        method=file.get("method", str),
        coefficients=file.array("coefficients", n_x, None),
        residual_rms=data.array("residual_rms", None),
        n_samples=data.count("n_samples"),
        data_digest=data.get("digest", str),
    )


_NUMBER = int | float


class _Fields:
    """One JSON object, whose values are checked as they are taken."""

    def __init__(self, values: dict[str, Any], path: Path, prefix: str = "") -> None:
        self.values, self.path, self.prefix = values, path, prefix

    def invalid(self, key: str) -> DataError:
        reason = f"the field {self.prefix + key!r} is missing or has the wrong form"
        return envelope.damaged(self.path, reason)

    def get(self, key: str, kind: Any) -> Any:
        value = self.values.get(key, ...)
        if isinstance(value, bool) or not isinstance(value, kind):
            raise self.invalid(key)
        return value

    def section(self, key: str) -> _Fields:
        return _Fields(self.get(key, dict), self.path, f"{self.prefix}{key}.")

    def count(self, key: str) -> int:
        if self.get(key, int) < 0:
            raise self.invalid(key)
        return self.values[key]

    def choice(self, key: str, choices: tuple[str, ...]) -> str:
        if self.get(key, str) not in choices:
            raise self.invalid(key)
        return self.values[key]

    def texts(self, key: str) -> tuple[str, ...]:
        if not all(isinstance(text, str) for text in self.get(key, list)):
            raise self.invalid(key)
        return tuple(self.values[key])

    def array(self, key: str, *shape: int | None) -> Array:
        """Return an array of this shape, in which None stands for any length."""
        rows = self.get(key, list)
        try:
            array = _checks.finite_array(rows, key)
        except DataError:
            raise self.invalid(key) from None
        if not rows and not shape[0]:
            return np.zeros([length or 0 for length in shape])
        lengths = zip(shape, array.shape, strict=False)
        if array.ndim != len(shape) or any(want not in (None, got) for want, got in lengths):
            raise self.invalid(key)
        return array

    def interval(self, key: str, pair: Any) -> tuple[float, float]:
        match pair:
            case [int() | float() | None as low, int() | float() | None as high]:
                return -math.inf if low is None else low, math.inf if high is None else high
        raise self.invalid(key)
