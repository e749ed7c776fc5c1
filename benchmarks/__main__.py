"""Run the benchmarks: all of them, or the ones named."""

from __future__ import annotations

import argparse
import importlib
import os
import pkgutil
from pathlib import Path

# Ratios of processor time mean little if one side may use more threads than the other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


def main() -> None:
    found = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = [module.name for module in found if not module.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--full", action="store_true", help="run at the size that the docs quote")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(known):
        parser.error(f"no benchmark is named {name!r}; choose from {', '.join(known)}")
    for name in arguments.names or known:
        print(f"\n## {name}", flush=True)
        importlib.import_module(f"benchmarks.{name}").main(arguments.full)


if __name__ == "__main__":
    main()
