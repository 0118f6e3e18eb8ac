"""Find a table's header, and the columns that hold arms and values."""

import difflib
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from tailrace.errors import InputError
from tailraced.experiment.cells import Cell, is_missing, is_number, is_value, is_whole
from tailraced.offline.tables.delimited import SPACES
from tailraced.offline.tables.grid import Grid, Row
from tailraced.offline.tables.layout import Layout, columns_named, fold, listed
from tailraced.offline.tables.limits import MAX_COLUMNS, MAX_ROWS_ABOVE_HEADER
from tailraced.offline.tables.meanings import is_outcome, is_unit

_HEAD_ROWS = MAX_ROWS_ABOVE_HEADER + 30
_STATISTIC = re.compile(r"(?i)(?<![a-z\d])(p\(?(50|9\d)|(50|9\d)(\.9+)?(%|th)|me(di)?an|stddev)")
_SAVETXT = re.compile(r"-?\d\.\d{18}e[+-]\d+")


@dataclass(frozen=True)
class Header:
    """A grid's first rows, split into what is above the samples and the samples."""

    grid: Grid
    names: list[str]
    above: list[Row]
    """The rows above the names."""
    own: list[Row]
    """The row of names, and any below it that are part of the header."""
    below: list[Row]
    long: bool = False
    """Whether flags or names tell which columns hold the arms and the values."""
    single: bool = False
    """Whether there is one column, so that nothing was split."""

    @property
    def start(self) -> int:
        """The line of the first row of samples."""
        if self.below:
            return self.below[0][0]
        return self.own[-1][0] + 1 if self.own else sys.maxsize

    def column(self, name: str) -> int:
        """The column with this name, or else this number, counted from 1."""
        found = _find(self.grid, self.names, name)
        if len(found) > 1:
            first, second = (self.names[index] for index in found[:2])
            if fold(first) != fold(second):
                raise InputError(f"has both {first!r} and {second!r}; name one in full")
            raise InputError(f"has two columns named {first!r}; rename one")
        if found:
            return found[0]
        if _is_position(name) and int(name) <= len(self.names):
            return int(name) - 1
        raise _no_column(name, self.names, numbered=not self.own)

    def cells(self, column: int) -> list[Cell]:
        """The first cells of a column."""
        return [cells[column] for _, cells in self.below if column < len(cells)]


Finder = Callable[[Grid, list[Row], Layout], Header | None]


def find_header(grids: list[Grid], layout: Layout) -> Header:
    """The header of the one reading that fits the layout."""
    if layout.sheet is not None:
        sheets = [grid.sheet for grid in grids if grid.sheet]
        if not (grids := [one for one in grids if fold(one.sheet or "") == fold(layout.sheet)]):
            raise InputError(f"has no sheet {layout.sheet!r}; its sheets are {listed(sheets)}")
    heads = [(grid, _head(grid)) for grid in grids]
    # Spaces and bare numbers turn up in every table, so they come last.
    spaced = [each for each in heads if each[0].delimiter == SPACES]
    others = [each for each in heads if each[0].delimiter != SPACES]
    named: Finder = _named if layout.header_rows is None or grids[0].keyed else _counted
    tries = (named, others), (named, spaced), (_one_column, heads), (_numbered, heads)
    for find, among in tries:
        if found := [header for grid, head in among if (header := find(grid, head, layout))]:
            break
    else:
        raise _explain(heads, layout)
    if len(found) > 1 and found[0].grid.sheet:
        sheets = [header.grid.sheet or "" for header in found]
        raise InputError(f"has a table in the sheets {listed(sheets)}; choose one with --sheet")
    header = next((one for one in found if one.long), found[0])
    if len(header.names) > MAX_COLUMNS:
        raise InputError(f"has {len(header.names)} columns; the limit is {MAX_COLUMNS}")
    return header


def names_statistics(grids: list[Grid]) -> bool:
    """Whether several columns, or rows, have names such as p50, "99% Line" or stddev."""
    heads = ([cells for _, cells in _head(grid)] for grid in grids)
    edges = (edge for rows in heads for edge in (*rows[:3], [cells[0] for cells in rows]))
    return any(len({*filter(_STATISTIC.search, map(str, edge))}) > 1 for edge in edges)


def _head(grid: Grid) -> list[Row]:
    rows: list[Row] = []
    filled = (row for row in grid.rows() if _filled(row[1]))
    if grid.keyed:
        return list(islice(filled, _HEAD_ROWS))
    # A wrong delimiter makes quotes look broken. Real damage is met again when all is read.
    with suppress(InputError):
        rows.extend(islice(filled, _HEAD_ROWS))
    if grid.delimiter == SPACES:  # numpy.savetxt and gnuplot make the header a comment
        index = next((i for i, (_, cells) in enumerate(rows) if str(cells[0])[:1] != "#"), 0)
        words: list[Cell] = [*str(rows[index - 1][1][0])[1:].split()] if index else []
        if words and len(words) == len(rows[index][1]) and any(map(is_number, rows[index][1])):
            rows[index - 1] = rows[index - 1][0], words
    return rows


def _at(grid: Grid, head: list[Row], index: int, long: bool, rows: int | None = None) -> Header:
    """The header whose names are in this row. Unless told its rows, it takes in one of units."""
    names = [str(cell) for cell in head[index][1]]
    if rows is None:
        rows = 2 if not grid.keyed and _are_units(head[index + 1 : index + 2]) else 1
    own, below = head[index : index + rows], head[index + rows :]
    if _has_row_names(grid, names, below):
        names = ["", *names]
    if below and all(_SAVETXT.fullmatch(str(cell)) for cell in below[0][1]):
        names[0] = names[0].removeprefix("# ")
    return Header(grid, names, head[:index], own, below, long)


def _named(grid: Grid, head: list[Row], layout: Layout) -> Header | None:
    candidates = head[: 1 if grid.keyed else MAX_ROWS_ABOVE_HEADER + 1]
    wanted = (*layout.arm, *layout.value) or ("arm", "value")
    # A number that names a column may as well turn up among the samples.
    last = _first_sample(head, layout) if all(map(_is_position, wanted)) else None
    for index, (_, cells) in enumerate(candidates[: None if last is None else last + 1]):
        if all(_find(grid, cells, name) for name in wanted):
            return _at(grid, head, index, long=True)
    if layout.value:
        return _at(grid, head, 0, long=True) if grid.keyed and head else None
    for index, (_, cells) in enumerate(candidates):
        filled = _filled(cells)
        if layout.only and all(columns_named(cells, arm) for arm in layout.only):
            return _at(grid, head, index, long=False)
        if not grid.keyed and len(filled) > 1 and all(map(is_number, filled)):
            break  # samples above a header would be lost
        below = head[index + 1 : index + 3]
        if len(below) > 1 and _are_units(below[:1]) and len(below[0][1]) == len(cells):
            below = below[1:]
        if below and (grid.keyed or _heads_numbers(grid, filled, below[0][1])):
            return _at(grid, head, index, long=False)
    return None


def _counted(grid: Grid, head: list[Row], layout: Layout) -> Header | None:
    """The header when --header-rows says where the samples start. Its first full row names them."""
    count = layout.header_rows or 0
    if not 0 < count < len(head) or len(head[count][1]) < 2:
        return None
    if not any(map(is_number, head[count][1])):
        return None
    widths = [len(_filled(cells)) for _, cells in head[:count]]
    index = next(
        i for i, width in enumerate(widths) if width >= min(max(widths), len(head[count][1]))
    )
    header = _at(grid, head, index, bool(layout.value), count - index)
    if len(set(header.names)) < len(header.names) and len(header.own) > 1:
        levels = zip(*(cells for _, cells in header.own), strict=False)
        header = replace(header, names=[", ".join(map(str, _filled(each))) for each in levels])
    long = header.long or all(columns_named(header.names, name) for name in ("arm", "value"))
    return replace(header, long=long)


def _one_column(grid: Grid, head: list[Row], layout: Layout) -> Header | None:
    first = next((i for i, (_, cells) in enumerate(head) if is_value(cells[0])), None)
    if first is None or grid.keyed or layout.arm or any(len(_filled(c)) > 1 for _, c in head):
        return None
    while first and is_missing(head[first - 1][1][0]):
        first -= 1
    units = first > 1 and _are_units(head[first - 1 : first])
    first = first if layout.header_rows is None else min(layout.header_rows, len(head))
    own = head[max(0, first - 1 - units) : first]
    name = str(own[0][1][0]).removeprefix("# ") if own else "1"
    if own and layout.value not in ((), ("1",)):
        return None
    # Without a plain name above it, 1,5 may be two columns, and so may 100 200.
    split = any(re.search("[,;| ]", str(cells[0])) for _, cells in head[first:])
    if split and not layout.decimal and (not own or re.search("[,;|]", name)):
        return None
    return Header(grid, [name], head[: first - len(own)], own, head[first:], single=True)


def _numbered(grid: Grid, head: list[Row], layout: Layout) -> Header | None:
    """Columns that flags pick by number, or a table of bare numbers."""
    if (first := _first_sample(head, layout)) is None or grid.keyed:
        return None
    cells, long = head[first][1], bool(layout.value)
    if first and len(head[first - 1][1]) == len(cells) and layout.header_rows is None:
        return _at(grid, head, first - 1, long) if long else None
    if long and not all(map(_is_position, (*layout.arm, *layout.value))):
        return None
    if not long and layout.header_rows is None and all(map(is_whole, _filled(cells))):
        raise InputError(
            f"has no row of arm names above numbers, unless line {head[first][0]} is one; "
            "give --header-rows 1 if it is, and --header-rows 0 if it holds samples"
        )
    names = [str(number) for number in range(1, len(cells) + 1)]
    return Header(grid, names, head[:first], [], head[first:], long)


def _first_sample(head: list[Row], layout: Layout) -> int | None:
    """The first row with a number in the column that --value counts to, or with only numbers."""
    named = (*layout.arm, *layout.value)
    width = max([2, *(int(name) for name in named if _is_position(name))])
    values = [int(name) - 1 for name in layout.value if _is_position(name)]
    for index, (_, cells) in enumerate(head[: MAX_ROWS_ABOVE_HEADER + 1]):
        if len(cells) < width or (layout.value and not values):
            continue
        own = [cells[column] for column in values] or cells
        if all(is_number(c) or is_missing(c) for c in own) and (values or any(map(is_number, own))):
            return index
    return None


def _heads_numbers(grid: Grid, names: list[Cell], below: list[Cell]) -> bool:
    if len(names) < 2 or any(map(is_number, names)):
        return False
    if grid.delimiter == SPACES and len(below) - len(names) not in (0, 1):
        return False
    return any(map(is_number, below)) or all(is_missing(c) or is_outcome(c) for c in below)


def _are_units(rows: list[Row]) -> bool:
    cells = [cell for _, row in rows for cell in row if not is_missing(cell)]
    return bool(cells) and all(map(is_unit, cells))


def _has_row_names(grid: Grid, names: list[str], below: list[Row]) -> bool:
    """Whether each row starts with a name that the header has no cell for, as R writes it."""
    full = below[:-1] or below  # the last may be cut short
    if not grid.delimiter or not full or any(len(cells) != len(names) + 1 for _, cells in full):
        return False
    firsts = [str(cells[0]) for _, cells in full]
    if len(set(firsts)) < len(firsts) or not any(cells[-1] != "" for _, cells in full):
        return False
    # A decimal comma would also add a cell to each row, but would not count them.
    counted = len(firsts) > 2 and firsts == [str(row) for row in range(1, len(firsts) + 1)]
    return counted or (grid.delimiter != "," and not any(re.search(r"\d[.,]\d", n) for n in firsts))


def _find(grid: Grid, cells: Sequence[Cell], name: str) -> list[int]:
    found = columns_named(cells, name) or columns_named(cells, grid.aliases.get(name, name))
    if found or not grid.keyed:
        return found
    return [index for index, cell in enumerate(cells) if fold(cell).endswith(f".{fold(name)}")]


def _filled(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell != ""]


def _is_position(name: str) -> bool:
    return re.fullmatch(r"[1-9][0-9]{0,3}", name) is not None


def _explain(heads: list[tuple[Grid, list[Row]]], layout: Layout) -> InputError:
    # Damage near the top explains more than a missing header does. The delimiter that the file
    # really uses either splits it best or is the one that meets the damage.
    if any(len(cells) > 1 for grid, head in heads if grid.delimiter != SPACES for _, cells in head):
        heads = [(grid, head) for grid, head in heads if grid.delimiter != SPACES]
    widths = [max((len(cells) for _, cells in head), default=0) for _, head in heads]
    for (grid, _), width in zip(heads, widths, strict=True):
        if width == max(widths) or max(widths) == 1:
            list(islice(grid.rows(), MAX_ROWS_ABOVE_HEADER))
    if not layout.value:
        return InputError(
            "has no row of arm names above numbers; add one, or pick the columns of a long table "
            "with --arm and --value, by name or by number from 1"
        )
    rows = [cells for _, head in heads for _, cells in head]
    cells = max(rows, key=lambda row: sum(not is_number(cell) for cell in row if cell), default=[])
    named = (*layout.arm, *layout.value)
    wanted = next((name for name in named if not columns_named(cells, name)), named[-1])
    if _is_position(wanted) and int(wanted) <= len(cells):
        return InputError(f"has no numbers in column {layout.value[0]}; count the columns from 1")
    return _no_column(wanted, [str(cell) for cell in _filled(cells)], any(map(is_number, cells)))


def _no_column(wanted: str, names: list[str], numbered: bool) -> InputError:
    close = difflib.get_close_matches(wanted, [name[:100] for name in names[:MAX_COLUMNS]], n=1)
    cure = f"did you mean {close[0]!r}?" if close else f"its columns seem to be {listed(names)}"
    by_number = " (without a header, give columns by number from 1)" if numbered else ""
    return InputError(f"has no column {wanted!r}; {cure}{by_number}")
