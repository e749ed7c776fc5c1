"""Exact slopes of a formula between two samples: Δφ = Σ factor · (direction · Δξ)."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

from .expression import Node, add, at_previous_sample, mul, number

Direction = dict[str, float]
_Terms = dict[tuple[Node, ...], Direction]


class Slope(NamedTuple):
    """One term of an increment. `factor` is None where it is the constant 1."""

    factor: Node | None
    direction: Direction


def slopes(node: Node) -> list[Slope]:
    """Return the terms of the increment of `node`, one for each distinct direction.

    Merging keeps the scheduling set small: ``sin(a - b)`` has one term, as has any function of a
    single signal.
    """
    by_direction: dict[tuple[tuple[str, float], ...], list[tuple[float, Node]]] = {}
    for factors, direction in _terms(node).items():
        entries = sorted((name, weight) for name, weight in direction.items() if weight)
        if entries:
            lead = entries[0][1]
            unit = tuple((name, weight / lead) for name, weight in entries)
            by_direction.setdefault(unit, []).append((lead, reduce(mul, factors, number(1))))
    result = []
    for unit, parts in by_direction.items():
        scale, factor = parts[0]
        if len(parts) > 1:
            scale, factor = 1.0, reduce(add, (mul(number(lead), part) for lead, part in parts))
        direction = {name: scale * weight for name, weight in unit}
        result.append(Slope(None if factor == number(1) else factor, direction))
    return result


def _terms(node: Node) -> _Terms:
    if node.op == "number":
        return {}
    if node.op == "signal":
        return {(): {node.name: 1.0}}
    if node.op == "add":
        return _sum(*map(_terms, node.args))
    if node.op == "mul":  # Δ(ab) = mean(b) Δa + mean(a) Δb
        a, b = node.args
        return _sum(_times(_terms(a), _mean(b)), _times(_terms(b), _mean(a)))
    (a,) = node.args
    if (node.name, node.value) == ("pow", 2):  # shares its factor with the products of a
        return _times(_times(_terms(a), _mean(a)), number(2))
    return _times(_terms(a), node._replace(op="secant", args=(a, at_previous_sample(a))))


def _mean(node: Node) -> Node:
    return mul(number(0.5), add(node, at_previous_sample(node)))


def _times(terms: _Terms, factor: Node) -> _Terms:
    if factor.op == "number":
        return {
            factors: {name: factor.value * weight for name, weight in direction.items()}
            for factors, direction in terms.items()
        }
    return {tuple(sorted((*factors, factor))): direction for factors, direction in terms.items()}


def _sum(first: _Terms, second: _Terms) -> _Terms:
    result = {factors: dict(direction) for factors, direction in first.items()}
    for factors, direction in second.items():
        total = result.setdefault(factors, {})
        for name, weight in direction.items():
            total[name] = total.get(name, 0.0) + weight
    return result
