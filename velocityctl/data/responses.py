"""Signals out of python-control's simulation results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from ..errors import DataError


def response_signals(
    response: Any, states: Sequence[str] | None, inputs: Sequence[str] | None
) -> tuple[list[Array], list[Array], float, Sequence[str], Sequence[str]]:
    """Return the arguments of `DataDictionary` for one `control.TimeResponseData`."""
    if not all(hasattr(response, field) for field in ("t", "x", "u", "y")):
        raise DataError(
            f"from_response needs a control.TimeResponseData, not a {type(response).__name__}. "
            "For arrays use DataDictionary(states, inputs, dt)."
        )
    steps = np.diff(response.t)
    if steps.size == 0 or not np.allclose(steps, steps.mean(), rtol=1e-6, atol=0):
        raise DataError("The response needs two or more evenly spaced time points.")

    signals: dict[str, Array] = {}
    labels: dict[str, list[str]] = {}
    # Outputs come last: where a name is used twice, the output is what was measured.
    for kind, prefix, values in (
        ("state", "x", response.x),
        ("input", "u", response.u),
        ("output", "y", response.y),
    ):
        values = () if values is None else values
        given = getattr(response, f"{kind}_labels")
        labels[kind] = list(given or (f"{prefix}[{i}]" for i in range(len(values))))
        signals.update(zip(labels[kind], map(np.atleast_2d, values), strict=False))

    own_states, own_inputs = getattr(
        response, "plant_labels", (labels["state"] or labels["output"], labels["input"])
    )
    states = _checks.names(own_states if states is None else states, "states")
    inputs = _checks.names(own_inputs if inputs is None else inputs, "inputs")
    if not inputs or not states:
        raise DataError(
            "The response holds no inputs or no states. Simulate the plant with an input, or "
            f"pick states= and inputs= among {_checks.listing(signals)}."
        )
    _checks.indices_of(states + inputs, list(signals), "from_response")

    def traces(wanted: Sequence[str]) -> list[Array]:
        return list(np.stack([signals[name] for name in wanted], axis=1))

    return traces(states), traces(inputs), float(f"{steps.mean():.12g}"), states, inputs
