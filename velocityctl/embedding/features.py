"""Features, their scheduling variables, and sound bounds on those."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from ..errors import DataError
from .expression import Node, at_previous_sample, signals_in
from .formula import parse, quoted
from .intervals import Interval, enclose
from .slopes import Direction, slopes

Region = Mapping[str, tuple[float, float]]

MAX_FEATURES = 200
_PIECES = 1024


class Term(NamedTuple):
    """Feature number `feature` changes by p[`variable`] · (`direction` · Δξ); None stands for 1."""

    feature: int
    variable: int | None
    direction: Direction


class Features:
    """Formulas φ and a region, with the scheduling variables p in ``Δφ = Ψ(p) Δξ``.

    Attributes
    ----------
    texts, nodes
        The formulas as given, and parsed.
    region : dict
        (low, high) by signal name or by formula, as given.
    limits : dict
        The same by parsed expression, extended to the lags that the features use.
    variables, labels, bounds
        Each scheduling variable's expression, its description, and its (low, high).
    terms : list of Term
        The entries of Ψ.
    """

    def __init__(self, texts: Any, region: Region | None) -> None:
        if not isinstance(texts, list | tuple | np.ndarray):
            texts = [] if texts is None else [texts]
        if len(texts) > MAX_FEATURES:
            raise DataError(
                f"There are {len(texts)} features, and the limit is {MAX_FEATURES}. Use fewer; "
                "suggest_features picks those that matter."
            )
        self.nodes = tuple(parse(text) for text in texts)
        self.texts = tuple(map(str, texts))
        self.region = checked_region(region)
        self.limits = _limits(self.region, self.nodes)
        self.variables: list[Node] = []
        self.labels: list[str] = []
        self.bounds: list[tuple[float, float]] = []
        self.terms: list[Term] = []
        for index in range(len(self.nodes)):
            self._add_slopes(index)

    def _add_slopes(self, index: int) -> None:
        text, node = self.texts[index], self.nodes[index]
        terms = slopes(node)
        for factor, direction in terms:
            if factor is not None and factor not in self.variables:
                along = "" if len(terms) == 1 else f" along {' and '.join(direction)}"
                self.variables.append(factor)
                self.labels.append(f"slope of {text}{along}")
                self.bounds.append(self._bound(factor, node, text))
            variable = None if factor is None else self.variables.index(factor)
            self.terms.append(Term(index, variable, direction))

    def _bound(self, factor: Node, feature: Node, text: str) -> tuple[float, float]:
        known: dict[Node, Interval] = dict(self.limits)
        names = signals_in(feature)
        signal = Node("signal", name=names[0])
        limiting = [node for node in known if names[0] in signals_in(node)]
        if len(names) == 1 and limiting == [signal] and np.isfinite(known[signal]).all():
            # A secant of one signal is a mean of secants over short pieces, which bound tighter.
            edges = np.linspace(*known[signal], _PIECES + 1)
            known[signal] = edges[:-1], edges[1:]
        known |= {at_previous_sample(node): pair for node, pair in known.items()}
        low, high = enclose(factor, known)
        if not (np.isfinite(low).all() and np.isfinite(high).all()):
            raise DataError(self._unbounded(text, names))
        return float(np.min(low)), float(np.max(high))

    def _unbounded(self, text: str, names: Sequence[str]) -> str:
        free = [
            name
            for name in names
            if not np.isfinite(self.limits.get(Node("signal", name=name), np.inf)).all()
        ]
        if free:
            example = ", ".join(f"{name!r}: (low, high)" for name in free)
            return (
                f"The slope of {text!r} is unbounded without a region. Say where the plant will "
                f"run: region={{{example}}}."
            )
        return (
            f"The slope of {text!r} is unbounded or undefined in the region. Keep the region away "
            "from poles and from zero under sqrt or log. It may also bound an inner expression, "
            "as in region={'h1 - h2': (0.01, 1)}."
        )


def checked_region(region: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(region, Mapping | None):
        raise DataError(f"region must be a dict {{name: (low, high)}}, not {region!r}.")
    result = {}
    for name in _checks.names(list(region or {}), "region"):
        pair = _checks.real_array(region[name], f"region[{name!r}]")  # type: ignore[index]
        if pair.shape != (2,) or not pair[0] < pair[1]:
            raise DataError(f"region[{name!r}] must be (low, high) with low < high, not {pair}.")
        result[name] = (float(pair[0]), float(pair[1]))
    return result


def _limits(region: Region, features: Sequence[Node]) -> dict[Node, tuple[float, float]]:
    used = [name for node in features for name in signals_in(node)]
    limits = {_region_key(key, used): pair for key, pair in region.items()}
    for name in used:
        source = Node("signal", name=re.sub(r"_lag\d+$", "", name))
        if source in limits:
            limits.setdefault(Node("signal", name=name), limits[source])
    return limits


def _region_key(key: str, used: Sequence[str]) -> Node:
    """A key is a signal's name, which needs no backticks here, or else a formula."""
    if key not in used:
        try:
            return parse(key)
        except DataError:
            pass  # binding refuses it unless the log has a signal of this name
    return Node("signal", name=key)


def monomials(region: Region, degrees: range) -> list[str]:
    """Return the products of the region's signals of these degrees, about the region's middle."""
    factors = []
    for name, (low, high) in region.items():
        middle = float(f"{(low + high) / 2:.6g}")
        sign = "-" if middle > 0 else "+"
        factors.append(f"({quoted(name)} {sign} {abs(middle):g})" if middle else quoted(name))
    return [
        "*".join(base if n == 1 else f"{base}**{n}" for base, n in Counter(choice).items())
        for degree in degrees
        for choice in itertools.combinations_with_replacement(factors, degree)
    ]
