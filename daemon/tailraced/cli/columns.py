"""Plain tables and forecasts for a terminal."""

import math
from collections.abc import Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from tailrace.forecast.planning import ENDLESS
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


def rough(samples: float | None) -> str:
    """A forecast as a whole number with three digits, unless it is too large to mean anything."""
    if samples is None or samples > ENDLESS:
        return "no end in sight"
    return f"{float(f'{math.ceil(samples):.3g}'):,.0f}"


def expectation(samples: float | None, proviso: str) -> str:
    """What a race will cost, or what to do if it will not end. None stands for infinity."""
    if samples is None or samples > ENDLESS:
        return (
            f"No end in sight: more than {ENDLESS / 1e9:g} billion runs. If the best arms "
            "tie or nearly so, set a tolerance. If a bound is stated, a tighter one or a higher "
            "order helps too, and VaR needs none."
        )
    return f"Expect about {rough(samples)} runs{proviso}."
