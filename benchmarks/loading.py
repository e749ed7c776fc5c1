"""How loading a CSV compares with pandas, and how it scales: `python benchmarks/loading.py`."""

from __future__ import annotations

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from velocityctl import DataDictionary

_DISTINCT_ROWS = 10_000


def write_log(path: Path, n_rows: int) -> None:
    samples = np.random.default_rng(0).normal(size=(_DISTINCT_ROWS, 3))
    signals = [",".join(f"{value:.6f}" for value in row) for row in samples]
    with path.open("w") as file:
        file.write("time (s),theta,omega,u\n")
        file.writelines(f"{k / 1000:.3f},{signals[k % _DISTINCT_ROWS]}\n" for k in range(n_rows))


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main(full: bool = False) -> None:
    """Print ratios of processor time (best of three) and of peak traced memory."""
    previous = None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for n_rows in (10**5, 10**6, 10**7)[: 3 if full else 2]:
            write_log(path, n_rows)
            load = partial(DataDictionary.from_file, path, ["theta", "omega"], ["u"])
            pairs = [(seconds(load), seconds(partial(pd.read_csv, path))) for _ in range(3)]
            ours, theirs = np.min(pairs, axis=0)
            peak = peak_bytes(load)
            line = (
                f"{n_rows:>10,} rows: {ours:.2f} s, {ours / theirs:.2f} x pandas.read_csv, "
                f"peak {peak / 1e6:.0f} MB"
            )
            if previous:
                line += f"; {ours / previous[0]:.1f} x the time and {peak / previous[1]:.1f} x the"
                line += " memory of a tenth of the rows"
            print(line)
            previous = ours, peak


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="also load ten million rows")
    main(parser.parse_args().full)
