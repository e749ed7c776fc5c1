"""The choices that lead from a log to a design, and the Python that spells them out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from .._checks import listing
from ..controller.realized import RealizedController
from ..data.dictionary import DataDictionary
from ..data.lags import Lags
from ..embedding.embedding import FeatureEmbedding, LPVEmbedding
from ..embedding.features import lag_label, unlagged
from ..synthesis.designer import Wishes

Region = dict[str, tuple[float, float]]

_WIDTH = 92


class Structure(NamedTuple):
    """How the log is prepared, and what the plant is taken to be."""

    shift: bool
    factor: int
    lags: Lags
    features: tuple[str, ...]
    region: Region

    def prepared(self, log: DataDictionary) -> DataDictionary:
        log = log.shifted() if self.shift else log
        return (log.decimate(self.factor) if self.factor > 1 else log).lagged(self.lags)

    @property
    def embedding(self) -> FeatureEmbedding:
        return LPVEmbedding.from_features(self.features, self.region)

    def __str__(self) -> str:
        lags = self.lags
        parts = ["the inputs shifted by a row"] * self.shift
        parts += [f"one sample in {self.factor}"] * (self.factor > 1)
        counts = {"output": lags.outputs, "input": lags.beyond_delay}
        named = [f"{n} {kind} lag{'s' * (n > 1)}" for kind, n in counts.items() if n]
        parts.append(" and ".join(named) or "no lags")
        delays = " and ".join(map(str, lags.delay if len(set(lags.delay)) > 1 else lags.delay[:1]))
        parts += [f"a dead time of {delays} sample{'s' * (delays != '1')}"] * bool(delays)
        plural = "s" * (len(self.features) > 1)
        parts.append(f"the feature{plural} {listing(self.features)}" if self.features else "linear")
        return ", ".join(parts)


def unwrapped(data: DataDictionary, periods: Mapping[str, float]) -> DataDictionary:
    log = data.without_lags()
    for name, period in periods.items():
        log = log.unwrap(name, period)
    return log


def explicit_python(structure: Structure, wishes: Wishes, controller: RealizedController) -> str:
    """Return statements that make the same `controller` from `data`. Names stay inside reprs."""
    inputs = controller.output_labels
    limits = dict(zip(inputs, map(tuple, controller.input_limits.tolist()), strict=True))
    rates = {
        name: rate
        for name, rate in zip(inputs, controller.rate_limits.tolist(), strict=True)
        if rate < math.inf
    }
    running = {"rate_limits": rates, "wrapped": controller.wrapped}
    turns = "".join(f".unwrap({name!r}, {period!r})" for name, period in controller.wrapped.items())
    steps = ".shifted()" * structure.shift + f".decimate({structure.factor})" * (
        structure.factor > 1
    )
    settings = {
        name: getattr(wishes, name)
        for name in ("Q", "R", "method", "filter_time", "reference_weight")
    }
    settings["track"] = list(wishes.track)
    arguments = "".join(f", {name}={value!r}" for name, value in running.items() if value)
    lines = [
        f"prepared = data{turns}{steps}{structure.lags.call('.')}",
        "embedding = vc.LPVEmbedding.from_features(",
        f"    {list(structure.features)!r},",
        *_argument("region", structure.region),
        ")",
        "design = vc.VelocitySynthesizer(",
        "    embedding,",
        *(line for name, value in settings.items() for line in _argument(name, value)),
        ").synthesize(prepared)",
        f"controller = vc.RealizedController(design, {_literal(limits)}{arguments})",
    ]
    return "\n".join(lines)


def _argument(name: str, value: Any) -> list[str]:
    if len(line := f"    {name}={_literal(value)},") <= _WIDTH or not isinstance(value, Mapping):
        return [line] if value else []
    entries = []
    for (source, item), keys in itertools.groupby(
        _by_signal(value), lambda k: (unlagged(k), value[k])
    ):
        names = list(keys)
        if names[2:] and names == [lag_label(source, k + 1) for k in range(len(names))]:
            each = f"{source + '_lag'!r} + str(k): {_literal(item)}"
            entries.append(f"**{{{each} for k in range(1, {len(names) + 1})}}")
        else:
            entries += (f"{key!r}: {_literal(item)}" for key in names)
    return [f"    {name}={{", *(f"        {entry}," for entry in entries), "    },"]


def _by_signal(names: Collection[str]) -> list[str]:
    """A long dead time has a weight for each of its samples, and those then share a line."""
    sources = [unlagged(name) for name in names]
    return sorted(names, key=lambda name: sources.index(unlagged(name)))


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_literal, value))})"
    if isinstance(value, float):
        return repr(value) if abs(value) < math.inf else f"float('{value}')"
    return repr(value)
