"""One log in a gzip, bzip2, xz or ZIP file."""

from __future__ import annotations

import errno
import importlib
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from .. import _checks
from ..errors import DataError
from . import limits

# By the name of the standard library's module.
_SIGNATURES = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](?:1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\0"}
PACKINGS = (*_SIGNATURES, "ZIP")
_COMPANIONS = re.compile(r"(?:^|/)(?:__MACOSX/|\.DS_Store$|Thumbs\.db$)|\.tdms_index$|/$")
_CHUNK_BYTES = 2**20
_ENCRYPTED = 1


def packing(start: bytes) -> str | None:
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, start)), None)


@contextmanager
def unpacked(file: Path, kind: str) -> Iterator[Path]:
    """Yield a temporary copy of the log inside. Its size is counted, as headers may be wrong."""
    with tempfile.TemporaryDirectory(prefix="velocityctl-") as folder:
        try:
            with _opened(file, kind) as (source, name):
                # No part of the path comes from the archive, but a plain extension.
                suffix = PurePosixPath(name).suffix
                copy = Path(folder, "log" + suffix * bool(re.fullmatch(r"\.\w{1,8}", suffix)))
                with copy.open("wb") as target:
                    while chunk := source.read(_CHUNK_BYTES):
                        limits.require_expansion(target.tell() + len(chunk))
                        target.write(chunk)
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            raise DataError(
                f"There is no room to unpack it in {tempfile.gettempdir()}. Unpack it elsewhere."
            ) from None
        yield copy


@contextmanager
def _opened(file: Path, kind: str) -> Iterator[tuple[IO[bytes], str]]:
    if kind != "ZIP":
        with importlib.import_module(kind).open(file, "rb") as stream:
            yield stream, file.stem
        return
    with zipfile.ZipFile(file) as archive:
        member = _only_log(archive)
        with archive.open(member) as stream:
            yield stream, member.filename


def _only_log(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = [each for each in archive.infolist() if not _COMPANIONS.search(each.filename)]
    if not members:
        raise DataError("It is a ZIP archive with no file in it. Pack the log again.")
    if len(members) > 1:
        found = _checks.listing(member.filename for member in members[:5])
        raise DataError(
            f"It is a ZIP archive of {len(members):,} files, with {found}, and neither NPZ nor "
            "XLSX. Unpack it and name one log, or save the log as CSV."
        )
    member = members[0]
    if member.flag_bits & _ENCRYPTED:
        raise DataError("It is a ZIP archive with a password. Unpack it first.")
    # zipfile bounds the memory of one read for these two methods alone.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DataError("It is a ZIP archive packed by another method than Deflate. Unpack it.")
    return member
