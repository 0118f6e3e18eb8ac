"""Read numbers as people and spreadsheets spell them, and refuse those with two meanings."""

import math
import re
from collections.abc import Sequence

from tailrace.errors import InputError
from tailraced.offline.tables.formats import Cell

_MISSING = {"", "-", "\u2013", "\u2014", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n"}
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_CURRENCY = re.compile("[$€£¥]")
_SPELLINGS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


def is_missing(cell: Cell) -> bool:
    """Whether the cell says that there is no value."""
    return cell.lower() in _MISSING if isinstance(cell, str) else math.isnan(cell)


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return any(_read(cell, mark) is not None for mark in _FORMS)


def read_numbers(
    cells: Sequence[Cell], lines: Sequence[int], delimiter: str, decimal: str | None
) -> list[float]:
    """The cells' values, with one decimal mark for the whole file."""
    _check_one_currency(cells)
    mark = decimal or _decimal_mark(cells, lines, delimiter)
    values = []
    for cell, line in zip(cells, lines, strict=True):
        if (value := _read(cell, mark)) is None:
            if is_number(cell):
                raise InputError(
                    f"line {line} has {cell!r}, but the decimal mark elsewhere is {mark!r}; "
                    "use one throughout"
                )
            raise InputError(
                f"line {line} has {cell!r:.60}, which is no finite number; give a number "
                "without units, or leave the cell empty if there is none"
            )
        values.append(value)
    return values


def _decimal_mark(cells: Sequence[Cell], lines: Sequence[int], delimiter: str) -> str:
    doubtful = []
    for cell, line in zip(cells, lines, strict=True):
        if isinstance(cell, float) or not ("." in cell or "," in cell):
            continue
        point, comma = _read(cell, "."), _read(cell, ",")
        if (point is None) != (comma is None):
            return "," if point is None else "."
        if point != comma:
            doubtful.append((line, cell, point, comma))
    if not doubtful:
        return "."
    # Where the comma is the decimal mark, files are not split by commas, and tend to semicolons.
    usual = delimiter == "," or (delimiter != ";" and len(doubtful) == len(cells))
    if usual and not any("," in cell for _, cell, _, _ in doubtful):
        return "."
    line, cell, point, comma = doubtful[0]
    raise InputError(
        f"line {line} has {cell!r}, which could mean {point:g} or {comma:g}; "
        "give the decimal mark with --decimal . or --decimal ,"
    )


def _read(cell: Cell, mark: str) -> float | None:
    if isinstance(cell, float) or (mark == "." and _PLAIN.fullmatch(cell)):
        value = float(cell)
    else:
        text = _CURRENCY.sub("", cell.translate(_SPELLINGS), count=1).strip()
        if text.startswith("(") and text.endswith(")"):  # an accountant's negative
            text = f"-{text[1:-1].strip()}"
        if not _FORMS[mark].fullmatch(text):
            return None
        value = float(re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(",", "."))
    return value if math.isfinite(value) else None


def _check_one_currency(cells: Sequence[Cell]) -> None:
    signs = set(_CURRENCY.findall("".join(cell for cell in cells if isinstance(cell, str))))
    if len(signs) > 1:
        raise InputError(f"mixes amounts in {' and '.join(sorted(signs))}; convert them to one")
