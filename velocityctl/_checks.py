"""Checks on arguments, shared so that the same mistake always gets the same message."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import DataError
from .messages import setting

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

MAX_SAMPLES = 20_000_000


def real_array(value: Any, what: str) -> Array:
    """Return a float copy of `value`, which may hold NaN or inf."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        return np.array(value, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(
            what + f" must be real numbers, in rows of equal length ({error})."
        ) from None


def finite_array(value: Any, what: str) -> Array:
    array = real_array(value, what)
    if not np.isfinite(array).all():
        raise DataError(what + " holds NaN or inf. Give finite numbers.")
    return array


def vector(value: Any, labels: Sequence[str], what: str) -> Array:
    """Return one finite number for each label, from a sequence, a dict or a single number."""
    if isinstance(value, dict):
        indices_of(list(value), labels, what)
        value = [value.get(label, 0.0) for label in labels]
    array = finite_array(value, what)
    if array.ndim == 0:
        return np.full(len(labels), float(array))
    if array.size != len(labels):
        raise DataError(
            what + f" has {array.size} values, but needs {len(labels)}: {listing(labels)}."
        )
    return array.ravel()


def frozen(value: Any) -> Array:
    """Return a read-only float copy."""
    array = np.array(value, dtype=float)
    array.flags.writeable = False
    return array


def positive_number(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise DataError(what + f" must be a positive number, not {value!r}.")
    if not 0 < float(value) < math.inf:
        raise DataError(what + f" must be a positive, finite number, not {value}.")
    return float(value)


def whole_number(value: Any, what: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise DataError(what + f" must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def one_of(value: Any, choices: Sequence[str], what: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise DataError(setting(what, value) + f" is not known. Choose from {listing(choices)}.")
    return value


def instance_of(value: Any, kind: type, what: str) -> None:
    if not isinstance(value, kind):
        raise DataError(what + f" must be a {kind.__name__}, not a {type(value).__name__}.")


def listing(names: Iterable[object]) -> str:
    return ", ".join(repr(name) for name in names) or "(none)"


def names(value: Any, what: str) -> tuple[str, ...]:
    """Return distinct signal names, from one name or several."""
    if isinstance(value, str):
        value = [value]
    result = tuple(value) if isinstance(value, Iterable) else (value,)
    for name in result:
        if not isinstance(name, str) or not name.strip():
            raise DataError(what + f" must be signal names, but holds {name!r}.")
        if result.count(name) > 1:
            raise DataError(f"{name!r} stands twice in {what}. Give each signal its own name.")
    return tuple(map(str, result))


def signal_labels(value: Any, prefix: str, what: str) -> tuple[str, ...]:
    """Return names that python-control accepts; a count gives its default names."""
    if isinstance(value, numbers.Integral):
        return tuple(f"{prefix}[{i}]" for i in range(whole_number(value, what)))
    result = names(value, what)
    for name in result:
        if "." in name:
            raise DataError(
                f"The name {name!r} in {what} holds a '.', which python-control keeps for "
                f"'system.signal'. Rename it, for example to {name.replace('.', '_')!r}."
            )
    return result


def indices_of(wanted: Iterable[str], labels: Sequence[str], what: str) -> list[int]:
    """Return where each wanted name stands in `labels`; a miss suggests the nearest name."""
    result = []
    for name in wanted:
        if name not in labels:
            close = difflib.get_close_matches(str(name), labels, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise DataError(what + f" names {name!r}, which is not among {listing(labels)}.{hint}")
        result.append(labels.index(name))
    return result


def same_sample_time(first: float, second: float) -> bool:
    """Allow for sample times that were estimated from rounded time stamps."""
    return math.isclose(first, second, rel_tol=1e-3)
