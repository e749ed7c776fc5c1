"""Parquet files, through pyarrow."""

from __future__ import annotations

from pathlib import Path

from . import limits
from .frames import frame_table
from .libraries import from_extra, overheard
from .table import Table


def read_parquet(file: Path) -> Table:
    parquet = from_extra("pyarrow.parquet", "parquet", "a Parquet file")
    with file.open("rb") as stream, overheard("pyarrow"):
        about = parquet.read_metadata(stream)
        limits.require_shape(about.num_rows, about.num_columns)
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        chunks = [group.column(i) for group in groups for i in range(about.num_columns)]
        # A run of equal values takes a few bytes in the file, even unpacked, and 8 each in memory.
        limits.require_expansion(
            sum(max(chunk.total_uncompressed_size, 8 * chunk.num_values) for chunk in chunks)
        )
        texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
        return frame_table(parquet.ParquetFile(stream, read_dictionary=texts).read().to_pandas())
