"""What the work on a log needs of it, so that `DataDictionary` can call that work."""

from __future__ import annotations

from typing import Protocol

from .._checks import Array
from .lags import Lags

Run = tuple[Array, Array]  # the states and the inputs of one experiment


class Log(Protocol):
    """See `DataDictionary`."""

    states: Array
    inputs: Array
    state_labels: list[str]
    input_labels: list[str]
    lengths: tuple[int, ...]
    lags: Lags
    dt: float

    @property
    def labels(self) -> list[str]: ...

    @property
    def measured_labels(self) -> list[str]: ...

    def runs(self) -> list[Run]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, label: str) -> Array: ...
