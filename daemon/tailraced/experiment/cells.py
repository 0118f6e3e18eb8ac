"""A cell as people and spreadsheets spell it, in a table of designs or of results."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

Cell = str | float

MARKS = ".,"
CURRENCY = re.compile("[$€£¥]")
_MISSING = {"", "-", "\u2013", "\u2014", "na", "n/a", "#n/a", "<na>", "null", "none", "\\n"}
# As C's printf writes it, on Linux and on Windows.
_NAN = re.compile(r"[+-]?(nan(\(\w*\))?|1\.#(ind|qnan)0*)")
_SPELLINGS = str.maketrans("\u2212\u2013\u2019", "--'")
_SPELLINGS |= dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x3000], ord(" "))
_SPELLINGS |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {0xFFE5: ord("¥")}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
# The days are as pandas, Python, Slurm or .NET write them. Two parts, 14:00, could be either unit.
_DURATION = re.compile(
    r"(?:(-?[0-9]{1,9}) days?,? \+?|([0-9]{1,9})[-.])?"
    r"([0-9]{1,9}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)"
)
BRACKETS = "[]{}'\" "


def is_missing(cell: Cell) -> bool:
    """Whether the cell says that there is no value."""
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell.lower() in _MISSING or _NAN.fullmatch(cell.lower()) is not None


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(marks_of(cell))


def marks_of(cell: Cell) -> list[str]:
    """The decimal marks under which the cell is a number. One alone settles a table's mark."""
    return [mark for mark in MARKS if read_number(cell, mark) is not None]


def is_value(cell: Cell) -> bool:
    """Whether the cell is a number or a duration."""
    return is_number(cell) or read_duration(cell) is not None


def read_duration(cell: Cell) -> float | None:
    """The seconds in a cell such as 00:14:00 or "0 days 00:04:48.5", if it is one."""
    if not (found := _DURATION.fullmatch(str(cell))):
        return None
    days, hours, minutes = int(found[1] or found[2] or 0), int(found[3]), int(found[4])
    return ((days * 24 + hours) * 60 + minutes) * 60 + float(found[5].replace(",", "."))


def list_separator(cells: Sequence[str]) -> str | None:
    """The pattern between the items, if a column with these cells holds lists of numbers.

    Without brackets most cells must be lists, as a stray "1 2" is a typing error, and "1 000" is
    a number. A comma is then a decimal mark if it can be.
    """

    def is_list(cell: str, separator: str) -> bool:
        items = re.split(separator, cell.strip(BRACKETS), maxsplit=9)[:9]
        return not is_value(cell) and all(is_value(item) or is_missing(item) for item in items)

    filled, with_commas = [cell for cell in cells if not is_missing(cell)], r"[\s;|,'\"\[\]]+"
    if any(cell[0] + cell[-1] in ("[]", "{}") and is_list(cell, with_commas) for cell in filled):
        return with_commas
    fitting = (
        separator
        for separator in (r",?[\s;|]+", with_commas)
        if 2 * sum(is_list(cell, separator) for cell in filled) > max(len(filled), 2)
    )
    return next(fitting, None)


def is_whole(cell: Cell) -> bool:
    """Whether the cell is a whole number, written plainly."""
    if isinstance(cell, float):
        return cell.is_integer()
    return re.fullmatch(r"[+-]?[0-9]+([.,]0{1,2})?", cell) is not None


def read_exactly(cell: str, mark: str) -> float | None:
    """As `read_number`, but an int, of any size, if it is written as one."""
    value = read_number(cell, mark)
    if value is None or re.search(rf"[{mark}eE%]", text := cell.translate(_SPELLINGS)):
        return value
    return int(re.sub("[^0-9]", "", text)) * (-1 if value < 0 else 1)


def read_number(cell: Cell, mark: str) -> float | None:
    """The cell's finite value under a decimal mark, if it has one. 5% is 0.05."""
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    text = CURRENCY.sub("", cell.translate(_SPELLINGS), count=1).strip()
    if text[-1:] == "-" or text[:1] + text[-1:] == "()":  # an accountant's negative
        text = f"-{text[:-1].removeprefix('(' if text[-1] == ')' else '').strip()}"
    number = text.removesuffix("%").rstrip()
    if not _FORMS[mark].fullmatch(number):
        return None
    value = float(re.sub(rf"[^0-9eE+\-{mark}]", "", number).replace(",", "."))
    if not math.isfinite(value):
        return None
    # Moving the point gives the float nearest to what is written, which dividing does not.
    return value if number == text else float(Decimal(repr(value)).scaleb(-2))
