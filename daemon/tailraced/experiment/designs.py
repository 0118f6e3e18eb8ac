"""Read arms from a table of designs: a header of param names, and then a row for each arm."""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from tailrace.errors import InputError
from tailrace.problem.grids import arm_name
from tailrace.problem.terms import MAX_ARMS
from tailraced.experiment.cells import MARKS, is_missing, read_exactly
from tailraced.experiment.checks import MAX_NAME_LENGTH
from tailraced.text_file import decode, read_bytes

MAX_TABLE_BYTES = 512 * 1024
_DELIMITERS = "\t;,|"
_NAME_COLUMNS = ("name", "arm", "design")
_TOTALS = {"total", "totals", "grand total", "sum"}
_FLAGS = {"true": True, "false": False}
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!|##+)")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_designs(path: Path) -> dict[str, dict[str, Any]]:
    """Each arm's params, by its name. An empty cell leaves that param out."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a workbook; save the sheet as CSV UTF-8")
    text = decode(data)
    # Seeds derive from arm names, so a wrongly guessed letter would change the experiment.
    if text.guessed:
        raise InputError("has accented letters in a legacy encoding; save it as CSV UTF-8")
    delimiter, rows = _split(text.content)
    if not 3 <= len(rows) <= MAX_ARMS + 1:
        raise InputError(f"must have a header of param names, and then 2 to {MAX_ARMS:,} designs")
    header, *rows = rows
    columns = _columns(header, rows)
    named_by = next((name for name in columns if name.lower() in ("", *_NAME_COLUMNS)), None)
    names = columns.pop(named_by) if named_by is not None else None
    mark = _decimal_mark(columns, rows, delimiter)
    values = {name: _values(cells, rows, mark) for name, cells in columns.items()}
    arms: dict[str, dict[str, Any]] = {}
    for index, row in enumerate(rows):
        params = {name: each[index] for name, each in values.items() if each[index] is not None}
        name = names[index] if names else arm_name(params)
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            raise InputError(
                f"line {row.line} needs a short name, in a column headed name; or remove it"
            )
        if name in arms:
            raise InputError(f"line {row.line} repeats the design {name!r}; remove or rename it")
        arms[name] = params
    return arms


def _split(content: str) -> tuple[str, list[_Row]]:
    """The delimiter that gives the most rows of one width, and the rows from the header on."""
    delimiters = _DELIMITERS
    if stated := re.match(r'"?sep=(.)"?.*', content):  # Excel's way to say it
        delimiters, content = stated[1], content[stated.end() :]
    readings, faults = {}, []
    for delimiter in delimiters:
        try:
            readings[delimiter] = _rows(content, delimiter)
        except InputError as fault:
            faults.append(fault)

    def fit(delimiter: str) -> tuple[bool, int]:
        rows = readings[delimiter]
        width = len(rows[0].cells) if rows else 0
        return width > 1, sum(len(row.cells) == width for row in rows)

    best = max(readings, key=fit, default=None)
    if best is None or (faults and not fit(best)[0]):
        raise faults[-1]
    return best, readings[best]


def _rows(content: str, delimiter: str) -> list[_Row]:
    # Spaces after a closing quote are typed by hand, and are all that a strict reader may pass.
    content = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', content, flags=re.MULTILINE)
    reader = csv.reader(
        io.StringIO(content), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        rows = [_Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num} cannot be read ({error}); check its quotes"
        ) from None
    rows = [row for row in rows if any(row.cells) and not re.match(r"#(\s|$)|```", row.cells[0])]
    # Titles fill one cell each, above a header that fills more and holds no number.
    for index, row in enumerate(rows[:-1]):
        if sum(map(bool, row.cells)) > 1:
            return rows if any(_is_number(cell) for cell in row.cells) else rows[index:]
    return rows


def _columns(header: _Row, rows: list[_Row]) -> dict[str, list[str]]:
    """The cells under each heading. That of R's row names, or of pandas' index, is empty."""
    if number := next(filter(_is_number, header.cells), None):
        raise InputError(f"line {header.line} has {number!r}; start with a row of param names")
    width = max(index for index, cell in enumerate(header.cells) if cell) + 1
    for row in rows:
        if len(row.cells) < width or any(row.cells[width:]):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells under {width} headings; give each "
                "row one cell for each, with quotes around any that holds a comma"
            )
        if fault := next(filter(_SPREADSHEET_ERROR.fullmatch, row.cells), None):
            raise InputError(f"line {row.line} has {fault}; mend the formula")
        if row.cells == header.cells or row.cells[0].lower().rstrip(":") in _TOTALS:
            raise InputError(f"line {row.line} is a header or a total, and no design; remove it")
    numbering = [[str(start + n) for n in range(len(rows))] for start in (0, 1)]
    columns = []
    for index, name in enumerate(header.cells[:width]):
        cells = [row.cells[index] for row in rows]
        if name or (any(cells) and not (index == 0 and cells in numbering)):
            if not name and index:
                raise InputError(f"column {index + 1} has no heading; name its param")
            columns.append((name, cells))
    ((name, times),) = Counter(name for name, _ in columns).most_common(1)
    if times > 1:
        raise InputError(f"has {times} columns headed {name!r:.60}; give each its own name")
    return dict(columns)


def _decimal_mark(columns: dict[str, list[str]], rows: list[_Row], delimiter: str) -> str:
    """The one mark of the whole table. A number such as 1,500 needs another to settle it."""
    shown: dict[str, str] = {}
    doubtful = None
    for cells in columns.values():
        for row, cell in zip(rows, cells, strict=True):
            point, comma = _number(cell, "."), _number(cell, ",")
            if (point is None) != (comma is None):
                shown.setdefault("," if point is None else ".", f"{cell!r} in line {row.line}")
            # Where the comma is the decimal mark, files are not split by commas.
            elif point != comma and ("," in cell or delimiter == ";"):
                doubtful = f"line {row.line} has {cell!r}, which could mean {point:g} or {comma:g}"
    if len(shown) > 1:
        raise InputError(f"has both {' and '.join(shown.values())}; use one decimal mark")
    if doubtful and not shown:
        raise InputError(f"{doubtful}; leave out the separator, or add a fourth decimal")
    return next(iter(shown), ".")


def _values(cells: list[str], rows: list[_Row], mark: str) -> list[Any]:
    """A column's numbers, flags and text, with None for a cell that has no value."""
    if any(re.fullmatch(r"0\d+", cell) for cell in cells):
        return [cell or None for cell in cells]
    numbers = [_number(cell, mark) for cell in cells]
    numeric = any(number is not None for number in numbers)
    values: list[Any] = []
    for row, cell, number in zip(rows, cells, numbers, strict=True):
        if number is not None:
            values.append(number)
        # Python's None is no value. But "none", like "unlimited", is a choice that a design makes.
        elif not cell or (numeric and is_missing(cell) and cell not in ("none", "NONE")):
            values.append(None)
        elif numeric and re.search(r"\d", cell):
            raise InputError(
                f"line {row.line} has {cell!r:.60} in a column of numbers; give the number alone"
            )
        else:
            values.append(_FLAGS.get(cell.lower(), cell))
    return values


def _is_number(cell: str) -> bool:
    return any(_number(cell, mark) is not None for mark in MARKS)


def _number(cell: str, mark: str) -> float | None:
    """A leading zero, as in 007, makes a code and not a number."""
    return None if re.match(r"[+-]?0\d", cell) else read_exactly(cell, mark)
