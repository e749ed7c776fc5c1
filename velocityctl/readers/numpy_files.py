"""NPY and NPZ files. Arrays of Python objects are never unpickled."""

from __future__ import annotations

import math
import zipfile
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy

from . import limits
from .table import Table
from .variables import Unread, variables_table


def read_npy(file: Path) -> Table:
    with file.open("rb") as stream:
        return variables_table({"": _array(stream)})


def read_npz(file: Path) -> Table:
    variables = {}
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            with archive.open(name) as stream:
                variables[name.removesuffix(".npy")] = _array(stream)
    return variables_table(variables)


def _array(stream: IO[bytes]) -> Any:
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return Unread("pickled objects, which could run code and are never loaded")
    limits.require_shape(max(shape, default=1), 1)
    limits.require_expansion(math.prod(shape) * dtype.itemsize)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
