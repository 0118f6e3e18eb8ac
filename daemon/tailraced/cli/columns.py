"""A plain table for a terminal."""

from collections.abc import Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from tailraced.report.display import printable

MAX_ROWS = 25


def columns(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    """Names on the left and figures on the right, with no cell read as markup or cut short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if index else "left", overflow="fold")
    for row in rows[:MAX_ROWS]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    if len(rows) > MAX_ROWS:
        table.caption = f"and {len(rows) - MAX_ROWS:,} more; see --json"
    return table
