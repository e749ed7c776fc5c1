"""Progress on a terminal; silence anywhere else."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

_QUIET_SECONDS = 1.0


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def counted(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """Iterate with a progress bar, which appears only once the work has proved long."""
    if not _on_terminal():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=description, total=total, delay=_QUIET_SECONDS, leave=False)


@contextmanager
def ticking(description: str) -> Iterator[None]:
    """Show the elapsed time of work whose length cannot be known."""
    if not _on_terminal():
        yield
        return
    from tqdm import tqdm

    done = threading.Event()

    def tick() -> None:
        layout = "{desc}: {elapsed} (Ctrl-C stops it)"
        with tqdm(desc=description, bar_format=layout, delay=_QUIET_SECONDS, leave=False) as bar:
            while not done.wait(0.5):
                bar.update()

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield
    finally:
        done.set()
        clock.join()
