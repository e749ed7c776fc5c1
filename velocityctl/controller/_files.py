"""Writing files so that a failure leaves the old ones as they were."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import DataError


def as_path(value: Any, what: str) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise DataError(f"{what} must be a path, not {value!r}.")
    return Path(os.path.expanduser(value))


def write_atomically(texts: Mapping[Path, str]) -> None:
    """Write every text beside its file, and only then move them into place."""
    drafts: dict[Path, Path] = {}
    try:
        for path, text in texts.items():
            target = Path(os.path.realpath(path))  # a link stays a link
            if target.exists() and not target.is_file():
                raise DataError(f"Cannot write {path}: it is a folder or a device. Name a file.")
            drafts[target] = target.with_name(f".{secrets.token_hex(8)}.tmp")
            with drafts[target].open("x", encoding="utf-8", newline="\n") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, drafts[target])
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise DataError(
            f"Cannot write {path}: {error.strerror or error}. Check that its folder exists, is "
            "writable and has room."
        ) from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
