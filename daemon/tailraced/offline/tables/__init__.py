"""Samples from a table on disk: CSV, TSV, JSON Lines or xlsx, long or one column per arm."""

from tailraced.offline.tables.layout import Layout
from tailraced.offline.tables.samples import Table, read_table

__all__ = ["Layout", "Table", "read_table"]
