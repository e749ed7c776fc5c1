"""MAT files of versions 5 to 7."""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from . import limits
from .table import Table
from .variables import MATLAB_OBJECT, Unread, variables_table

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 4, 5, 15
_COMPLEX_FLAG = 0x800


def read_mat5(file: Path) -> Table:
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = loadmat(_checked_copy(file), struct_as_record=False)
    plain = {name: _plain(value) for name, value in variables.items() if name[:2] != "__"}
    return variables_table(plain)


def _plain(value: Any) -> Any:
    """Return scipy's form of a variable as dicts, lists, text and arrays."""
    kind = type(value).__name__
    if kind == "mat_struct":
        return {name: _plain(getattr(value, name)) for name in value._fieldnames}
    if kind.startswith("Matlab"):
        return MATLAB_OBJECT
    if not isinstance(value, np.ndarray):
        return Unread("a sparse or unknown array")
    if value.dtype.kind == "U":
        return str(value.item()) if value.size == 1 else value
    if value.dtype.kind != "O":
        return value
    items = [_plain(item) for item in value.ravel(order="F")]
    return items[0] if len(items) == 1 else items


def _checked_copy(file: Path) -> io.BytesIO:
    """Return the file unpacked and with its structure checked.

    scipy sets no bound on unpacking, and trusts the tags: a wrong one ends the interpreter.
    """
    content = memoryview(file.read_bytes())
    order = "<" if content[126:128] == b"IM" else ">"
    variables = list(_elements(content[_HEADER_BYTES:], order))
    sizes = [_unpacked_size(kind, body, order) for kind, body in variables]
    limits.require_expansion(sum(sizes))
    copy = io.BytesIO()
    copy.write(content[:_HEADER_BYTES])
    count = 0
    for (kind, body), size in zip(variables, sizes, strict=True):
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            # One byte more than is due makes zlib go on to the checksum.
            unpacked = memoryview(unpacker.decompress(body, size + 9))
            _require(unpacker.eof)
            ((kind, body),) = _elements(unpacked, order)
        _require(kind == _MATRIX)
        count = _check_matrix(body, order, 0, count)
        copy.write(struct.pack(f"{order}II", kind, len(body)))
        copy.write(body)
    copy.seek(0)
    return copy


def _unpacked_size(kind: int, body: memoryview, order: str) -> int:
    if kind != _COMPRESSED:
        return len(body)
    return struct.unpack(f"{order}II", zlib.decompressobj().decompress(body[:4096], 8))[1]


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the content of each tagged element."""
    at = 0
    while at < len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        if kind >> 16:  # up to four bytes, packed into the tag
            _require(kind >> 16 <= 4 and kind & 0xFFFF in _PLAIN_TYPES)
            yield kind & 0xFFFF, content[at + 4 : at + 4 + (kind >> 16)]
            at += 8
            continue
        _require(kind in _PLAIN_TYPES or kind in (_MATRIX, _COMPRESSED))
        _require(at + 8 + size <= len(content))
        yield kind, content[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(body: memoryview, order: str, depth: int, count: int) -> int:
    """Check one array and those inside it, and return the running count of arrays."""
    limits.require_nesting(depth)
    limits.require_at_most(count + 1, limits.MAX_VARIABLES, "variables and fields")
    plain, n_inner, count = [], 0, count + 1
    for kind, part in _elements(body, order):
        _require(kind != _COMPRESSED)
        if kind == _MATRIX:
            n_inner, count = n_inner + 1, _check_matrix(part, order, depth + 1, count)
        else:
            plain.append(part)
            _require(len(plain) <= 8)
    if not body:
        return count
    _require(len(plain) >= 3 and len(plain[0]) == 8)
    (flags,) = struct.unpack_from(f"{order}I", plain[0])
    array_class = flags & 0xFF
    if array_class > _LAST_NUMERIC:
        return count
    shape = np.frombuffer(plain[1], f"{order}i4").tolist()
    _require(len(shape) >= 2 and min(shape) >= 0)
    if array_class in (_CELL, _STRUCT, _OBJECT):
        limits.require_at_most(math.prod(shape), limits.MAX_VARIABLES, "variables and fields")
        _require(array_class != _CELL or n_inner == math.prod(shape))
    else:
        imaginary = bool(flags & _COMPLEX_FLAG) and array_class != _CHAR
        _require(not n_inner and len(plain) == (6 if array_class == _SPARSE else 4) + imaginary)
        if array_class == _CHAR:
            limits.require_expansion(4 * math.prod(shape))
    return count


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("its variables do not have the structure of a MAT file")
