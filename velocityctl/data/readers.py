"""The readers, under the name by which programs import them."""

from ..readers import Column, Table, Timing, read_table

__all__ = ["Column", "Table", "Timing", "read_table"]
