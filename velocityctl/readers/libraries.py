"""Other projects' readers: imported when a file needs them, and kept from speaking to the user.

Their warnings are about styles, time zones and the like. Changing the filters would silence
every thread, and can leave them silenced, so the libraries' own calls of `warn` are diverted
instead, and only for the thread that is reading.
"""

from __future__ import annotations

import importlib
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..errors import DataError

_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


def from_extra(module: str, extra: str, what: str) -> Any:
    """Import a module that only one of the package's extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"It is {what}, which needs the extra {extra!r}. Install it with: "
            f'pip install "velocityctl[{extra}]"'
        ) from None


@contextmanager
def overheard(package: str) -> Iterator[list[str]]:
    """Collect what an imported package warns of or logs in this thread, instead of showing it."""
    for name, module in list(sys.modules.items()):
        if f"{name}.".startswith(f"{package}.") and module is not None:
            _divert(vars(module))
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        with np.errstate(all="ignore"):
            yield heard
    finally:
        _heard.reset(token)


def _divert(namespace: dict[str, Any]) -> None:
    for name, value in list(namespace.items()):
        if value is warnings:
            namespace[name] = _Warnings()
        elif value is warnings.warn:
            namespace[name] = _warn
        elif isinstance(value, logging.Logger):
            value.addFilter(_is_shown)


def _warn(message: Any, category: Any = None, stacklevel: int = 1, *more: Any, **rest: Any) -> None:
    if (heard := _heard.get()) is None:
        warnings.warn(message, category, stacklevel + 1, *more, **rest)
    else:
        heard.append(str(message))


class _Warnings:
    warn = staticmethod(_warn)

    def __getattr__(self, name: str) -> Any:
        return getattr(warnings, name)


def _is_shown(record: logging.LogRecord) -> bool:
    if (heard := _heard.get()) is None or record.levelno < logging.WARNING:
        return True
    heard.append(record.getMessage())
    return False
