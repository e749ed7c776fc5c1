"""How loading a CSV compares with pandas.read_csv, and how it scales."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from velocityctl import DataDictionary

from ._measure import peak_megabytes, print_table, seconds

_DISTINCT_ROWS = 10_000


def write_log(path: Path, n_rows: int) -> None:
    samples = np.random.default_rng(0).normal(size=(_DISTINCT_ROWS, 3))
    signals = [",".join(f"{value:.6f}" for value in row) for row in samples]
    with path.open("w") as file:
        file.write("time (s),theta,omega,u\n")
        file.writelines(f"{k / 1000:.3f},{signals[k % _DISTINCT_ROWS]}\n" for k in range(n_rows))


def measure(path: Path, sizes: Sequence[int]) -> Iterator[list[str]]:
    load = partial(DataDictionary.from_file, path, ["theta", "omega"], ["u"])
    previous = None
    for n_rows in sizes:
        write_log(path, n_rows)
        # In turns, so that a busy spell of the machine hits both.
        pairs = [(seconds(load), seconds(partial(pd.read_csv, path))) for _ in range(5)]
        ours, theirs = np.min(pairs, axis=0)
        now = np.array([ours, peak_megabytes(load)])
        growth = ["", ""] if previous is None else [f"{ratio:.1f}" for ratio in now / previous]
        yield [f"{n_rows:,}", f"{ours:.2f}", f"{ours / theirs:.2f}", f"{now[1]:.0f}", *growth]
        previous = now


def main(full: bool = False) -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            "from_file on a CSV of four columns: processor time (best of five) and peak traced "
            "memory. Growth is against a tenth of the rows.",
            ["Rows", "Seconds", "× pandas.read_csv", "Peak MB", "Growth in time", "In memory"],
            measure(Path(folder) / "log.csv", (10**5, 10**6, 10**7)[: 3 if full else 2]),
        )
