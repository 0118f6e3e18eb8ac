"""Read a file of scenarios: a header of column names, and then a row for each scenario."""

import re
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailraced.experiment.cells import Cell, is_missing, is_number, marks_of
from tailraced.offline.tables.delimited import SPACES
from tailraced.offline.tables.files import open_grids
from tailraced.offline.tables.grid import Body, Grid, Notes
from tailraced.offline.tables.header import Header, find_header
from tailraced.offline.tables.layout import Layout
from tailraced.offline.tables.values import ValueReader
from tailraced.worker.simulators.scenarios import check_table_size

MAX_FILE_BYTES = 256 * 2**20


def read_columns(path: Path) -> dict[str, NDArray[Any]]:
    """Each named column as numbers, flags or text. A missing number is NaN."""
    if path.is_file() and path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    with ExitStack() as stack:
        header = _header(open_grids(path, Layout(), stack))
        names = {place: name for place, name in enumerate(header.names) if name}
        if twice := [name for name in names.values() if header.names.count(name) > 1]:
            raise InputError(f"has two columns named {twice[0]!r}; rename one")
        numeric = [place for place in names if _holds_numbers(header.cells(place))]
        texts: dict[int, list[str]] = {place: [] for place in names if place not in numeric}
        shown = (marks_of(cell) for place in numeric for cell in header.cells(place))
        mark = next((marks[0] for marks in shown if len(marks) == 1), None)
        readers = [ValueReader(header.grid.delimiter, mark, Notes()) for _ in numeric]
        widths = len(header.names), max(len(header.names), len(header.below[0][1]))
        body, values = Body(header.start, header.own[0][1], *widths, [*texts], numeric, Notes()), 0
        for batch in header.grid.batches(body):
            check_table_size(values := values + len(batch.lines) * len(names))
            for reader, cells in zip(readers, batch.values, strict=True):
                reader.add([cells], batch.lines)
            for place, column in texts.items():
                column += batch.labels[place].to_pylist()
    for note in body.notes.said:  # such as a last line that was cut short
        raise InputError(f"cannot be read whole. {note}")
    if 0 in texts and re.fullmatch(r"(?i)(grand )?(totals?|sum|average|mean):?", texts[0][-1]):
        raise InputError(f"ends in a row {texts[0][-1]!r}, which is no scenario; remove it")
    columns = {place: _text_or_flags(column) for place, column in texts.items()}
    columns |= {place: _numbers(reader) for place, reader in zip(numeric, readers, strict=True)}
    return {name: columns[place] for place, name in names.items()}


def _header(grids: list[Grid]) -> Header:
    if sum(any(cells for _, cells in islice(grid.rows(), 1)) for grid in grids if grid.sheet) > 1:
        raise InputError("has several sheets; save the one with the scenarios by itself")
    try:
        header = find_header(grids, Layout())
    except InputError:  # it looks for numbers, and a table of file names has none
        split = [grid for grid in grids if grid.delimiter != SPACES]
        grid = max(split, key=lambda grid: len(next(grid.rows(), (0, ()))[1]))
        head = list(islice(grid.rows(), 100))
        header = Header(grid, [str(c) for _, row in head[:1] for c in row], [], head[:1], head[1:])
    if not (header.own and header.below) or any(map(is_number, header.names)):
        raise InputError("needs a row of column names, and below it a row for each scenario")
    return header


def _holds_numbers(first: list[Cell]) -> bool:
    """A leading zero, as in 007, makes a code and not a number."""
    given = [cell for cell in first if not is_missing(cell)]
    coded = any(re.fullmatch(r"0\d+", str(cell)) for cell in given)
    return not coded and 2 * sum(map(is_number, given)) >= len(given)


def _numbers(reader: ValueReader) -> NDArray[Any]:
    try:
        values = np.concatenate(reader.finish(), axis=1)[0]
    except InputError as error:
        raise InputError(re.sub("give the decimal mark.*", "add a decimal", str(error))) from None
    whole = np.all((values == np.rint(values)) & (abs(values) < 2**53))
    return values.astype(np.int64) if whole else values  # type: ignore[no-any-return]


def _text_or_flags(cells: list[str]) -> NDArray[Any]:
    if all(cell.lower() in ("true", "false") for cell in cells):
        return np.array([cell.lower() == "true" for cell in cells])
    return np.array(cells, object)
