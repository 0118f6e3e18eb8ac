"""Each arm's price, where a table stands for the experiment of a frontier."""

from collections.abc import Sequence

from tailrace.errors import InputError
from tailraced.experiment.cells import read_number
from tailraced.offline.tables import Table
from tailraced.offline.tables.layout import fold


def prices_in(table: Table, column: str, arm_columns: Sequence[str], mark: str) -> dict[str, float]:
    """From a column that is the same in all of an arm's rows, or that is a part of its name."""
    prices = {}
    for arm in table.samples:
        unused = table.sampled[arm].unused if arm in table.sampled else {}
        cells = {name: each.unique().to_pylist() for name, each in unused.items()}
        cells |= {key: [text] for key, _, text in (part.partition("=") for part in arm.split(", "))}
        cells |= {name: [arm] for name in arm_columns if len(arm_columns) == 1}
        own: list[str] = next(
            (each for name, each in cells.items() if fold(name) == fold(column)), []
        )
        numbers = {read_number(cell, mark) for cell in own}
        if len(numbers) != 1 or (price := numbers.pop()) is None:
            found = f"has {', '.join(map(repr, own[:3])):.80} in" if own else "has no"
            raise InputError(
                f"--frontier needs one price for each arm, and {arm!r} {found} column {column!r}; "
                "give a table with that column, and --arm and --value, or an experiment whose "
                "arms have that param"
            )
        prices[arm] = price
    return prices
