"""Readers for logs as rigs save them. `read_table` gives any of them as named columns."""

from .column import Column as Column
from .files import read_table as read_table
from .table import Table as Table
from .timing import Timing as Timing
