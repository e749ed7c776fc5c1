"""From the bytes of a text file to blocks of whole lines."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from ..errors import DataError
from ..messages import setting

BLOCK_CHARACTERS = 2**22
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
FALLBACK = "cp1252"
SAVE_AS = "Save the log as CSV, XLSX, MAT (v5 to v7.3), TDMS, Parquet, NPZ or NPY."


def find_encoding(file: Path, stated: str | None) -> str:
    """Return the encoding that the file marks, or else the stated or the likeliest one."""
    with file.open("rb") as stream:
        start = stream.read(2**16)
    for mark, encoding in _BOMS:
        if start.startswith(mark):
            return encoding
    if stated is not None:
        try:
            b"0000".decode(stated, "replace")
        except (LookupError, TypeError):
            raise DataError(
                setting("encoding", stated)
                + " is not known. Give a name such as 'cp1251' or 'shift_jis'."
            ) from None
        return stated
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 100:
        raise DataError(f"It is neither text nor a known binary format. {SAVE_AS}")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return FALLBACK
    return "utf-8"


def blocks(stream: TextIO) -> Iterator[str]:
    """Yield the text in pieces that end with a line."""
    while block := stream.read(BLOCK_CHARACTERS):
        rest = "" if block.endswith("\n") else stream.readline(BLOCK_CHARACTERS)
        if len(rest) == BLOCK_CHARACTERS:
            raise DataError(
                f"It has a line of more than {BLOCK_CHARACTERS:,} characters. "
                "Save the log with one row for each sample."
            )
        block += rest
        if "\0" in block:
            # A power cut leaves NULs, at which pandas would end a number in silence.
            block = re.sub("\0+", "\ufffd", block.rstrip("\0"))
        yield block.replace("\ufeff", "").removesuffix("\x1a")


def join_quoted_lines(text: str) -> str:
    """Put a quoted cell that holds line breaks on one line. A stray quote swallows no sample."""

    def joined(match: re.Match[str]) -> str:
        return match[0] if re.search(r"\n\s*[-+\d]", match[0]) else match[0].replace("\n", " ")

    return re.sub(r'(?<![^\n,;\t])"[^"]{1,500}"', joined, text) if '"' in text else text
