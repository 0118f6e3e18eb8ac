"""Find a table's header, and the columns that hold arms and values."""

import difflib
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from tailrace.errors import InputError, require_choice
from tailraced.offline.tables.formats import MAX_COLUMNS, Cell, Grid, Row
from tailraced.offline.tables.numbers import is_missing, is_number

MAX_ROWS_ABOVE_HEADER = 100


@dataclass(frozen=True)
class Layout:
    """What the user says about a table. Whatever is left out is detected."""

    arm: str | None = None
    value: str | None = None
    """The two columns of a long table. Without them, each column is an arm."""
    only: tuple[str, ...] = ()
    """The arms to read; all of them when empty."""
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if (self.arm is None) != (self.value is None):
            raise InputError(
                "--arm and --value go together; give both, or neither if each column is an arm"
            )
        if self.arm is not None and self.arm == self.value:
            raise InputError(f"--arm and --value are both {self.arm!r}; name two columns")
        if self.decimal is not None:
            require_choice("--decimal", self.decimal, (".", ","))


@dataclass(frozen=True)
class Header:
    """Where the samples are."""

    grid: Grid
    line: int
    cells: list[Cell]
    long: tuple[int, int] | None
    """The arm and value columns; None when each column is an arm."""


def fold(name: Cell) -> str:
    """`name` without the differences that people overlook: case, spacing, composed accents."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def find_header(grids: list[Grid], layout: Layout) -> Header:
    """The header of the one reading that fits the layout."""
    if layout.sheet is not None:
        sheets = [grid.sheet for grid in grids if grid.sheet]
        if not (grids := [one for one in grids if fold(one.sheet or "") == fold(layout.sheet)]):
            raise InputError(f"has no sheet {layout.sheet!r}; its sheets are {_list(sheets)}")
    heads = [(grid, _head(grid)) for grid in grids]
    found = [header for grid, head in heads if (header := _header_in(grid, head, layout))]
    if not found:
        raise _explain(heads, layout)
    if len(found) > 1 and found[0].grid.sheet:
        sheets = [header.grid.sheet or "" for header in found]
        raise InputError(f"has a table in the sheets {_list(sheets)}; choose one with --sheet")
    header = next((one for one in found if one.long), found[0])
    if len(header.cells) > MAX_COLUMNS:
        raise InputError(f"has {len(header.cells)} columns; the limit is {MAX_COLUMNS}")
    return header


def _head(grid: Grid) -> list[Row]:
    rows: list[Row] = []
    # A wrong delimiter makes quotes look broken. Real damage is met again when all is read.
    with suppress(InputError):
        filled = (row for row in grid.rows() if any(cell != "" for cell in row[1]))
        rows.extend(islice(filled, MAX_ROWS_ABOVE_HEADER + 2))
    return rows


def _header_in(grid: Grid, head: list[Row], layout: Layout) -> Header | None:
    candidates = head[: 1 if grid.keyed else MAX_ROWS_ABOVE_HEADER + 1]
    for line, cells in candidates:
        arm, value = _columns(cells, layout.arm or "arm"), _columns(cells, layout.value or "value")
        if arm and value:
            if len(twice := max(arm, value, key=len)) > 1:
                raise InputError(f"has two columns named {cells[twice[0]]!r}; rename one")
            return Header(grid, line, cells, (arm[0], value[0]))
    if layout.arm is not None:
        return None
    for index, (line, cells) in enumerate(candidates):
        if layout.only and all(_columns(cells, arm) for arm in layout.only):
            return Header(grid, line, cells, None)
        filled = [cell for cell in cells if cell != ""]
        if not grid.keyed and len(filled) > 1 and all(map(is_number, filled)):
            break  # samples above a header would be lost
        if index + 1 < len(head) and (grid.keyed or _heads_numbers(filled, head[index + 1][1])):
            return Header(grid, line, cells, None)
    return None


def _heads_numbers(names: list[Cell], below: list[Cell]) -> bool:
    if len(names) < 2 or any(map(is_number, names)):
        return False
    return any(map(is_number, below)) or all(map(is_missing, below))


def _columns(cells: list[Cell], name: str) -> list[int]:
    exact = [index for index, cell in enumerate(cells) if cell == name]
    return exact or [index for index, cell in enumerate(cells) if fold(cell) == fold(name)]


def _explain(heads: list[tuple[Grid, list[Row]]], layout: Layout) -> InputError:
    # Damage near the top explains more than a missing header does. The delimiter that the file
    # really uses either splits it best or is the one that meets the damage.
    widths = [max((len(cells) for _, cells in head), default=0) for _, head in heads]
    for (grid, _), width in zip(heads, widths, strict=True):
        if width == max(widths) or max(widths) == 1:
            list(islice(grid.rows(), MAX_ROWS_ABOVE_HEADER))
    if layout.arm is None or layout.value is None:
        return InputError(
            "has no row of arm names above numbers; add one, or name the columns of a long table "
            "with --arm and --value, or arms whose names are numbers with --only"
        )
    rows = [cells for _, head in heads for _, cells in head]
    cells = max(rows, key=lambda row: sum(not is_number(cell) for cell in row if cell), default=[])
    names = [str(cell) for cell in cells if cell != ""]
    wanted = layout.value if _columns(cells, layout.arm) else layout.arm
    close = difflib.get_close_matches(wanted, [name[:100] for name in names[:MAX_COLUMNS]], n=1)
    cure = f"did you mean {close[0]!r}?" if close else f"its columns seem to be {_list(names)}"
    return InputError(f"has no column {wanted!r}; {cure}")


def _list(names: Sequence[str]) -> str:
    shown = ", ".join(f"{name!r:.40}" for name in names[:20]) or "none"
    return shown + (", ..." if len(names) > 20 else "")
