"""Numbers as people and spreadsheets spell them, one cell at a time."""

import math
import re
from decimal import Decimal

Cell = str | float

MARKS = ".,"
CURRENCY = re.compile("[$€£¥]")
_MISSING = {"", "-", "\u2013", "\u2014", "na", "n/a", "#n/a", "<na>", "null", "none", "\\n"}
# As C's printf writes it, on Linux and on Windows.
_NAN = re.compile(r"[+-]?(nan(\(\w*\))?|1\.#(ind|qnan)0*)")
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
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell.lower() in _MISSING or _NAN.fullmatch(cell.lower()) is not None


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return any(read_number(cell, mark) is not None for mark in MARKS)


def is_whole(cell: Cell) -> bool:
    """Whether the cell is a whole number, written plainly."""
    if isinstance(cell, float):
        return cell.is_integer()
    return re.fullmatch(r"[+-]?[0-9]+([.,]0{1,2})?", cell) is not None


def read_number(cell: Cell, mark: str) -> float | None:
    """The cell's finite value under a decimal mark, if it has one. 5% is 0.05."""
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    text = CURRENCY.sub("", cell.translate(_SPELLINGS), count=1).strip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = f"-{text[1:-1].strip()}"
    number = text.removesuffix("%").rstrip()
    if not _FORMS[mark].fullmatch(number):
        return None
    value = float(re.sub(rf"[^0-9eE+\-{mark}]", "", number).replace(",", "."))
    if not math.isfinite(value):
        return None
    # Moving the point gives the float nearest to what is written, which dividing does not.
    return value if number == text else float(Decimal(repr(value)).scaleb(-2))
