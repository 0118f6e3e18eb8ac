"""Scenarios as columns with a row for each: check them, and give their values to a run."""

import copy
import math
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError

Columns = Mapping[str, NDArray[Any]]


def as_columns(given: Any, rows: int | None = None) -> Columns:
    """A mapping of arrays or a data frame, checked. The message follows the scenarios' name."""
    names = given if isinstance(given, Mapping) else getattr(given, "columns", None)
    names = list(getattr(given, "column_names", () if names is None else names))  # Arrow's
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"gives {given!r:.60}; give a data frame, or a mapping from names to arrays with a row "
            "for each scenario"
        )
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"has two columns named {twice[0]!r}; rename one")
    columns = {name: _array(given[name]) for name in names}
    lengths = {name: len(column) if column.ndim else None for name, column in columns.items()}
    wanted = f"{rows:,} were asked for" if rows else f"{names[0]!r} has {lengths[names[0]] or 0:,}"
    for name, length in lengths.items():
        if not length or length != (rows or lengths[names[0]]):
            has = "one value" if length is None else f"{length:,} rows"
            raise InputError(
                f"has {has} in column {name!r}{f', and {wanted}' * bool(length or rows)}; give "
                "every column one row for each scenario"
            )
    return columns


def count_values(columns: Columns) -> int:
    """How many values they hold. Unlike bytes, that is the same on every machine."""
    return sum(
        sum(map(_cell_size, column.flat)) if column.dtype == object else column.size
        for column in columns.values()
    )


def severities(columns: Columns, name: str) -> NDArray[np.float64]:
    """The column that ranks the scenarios. The message follows the scenarios' name."""
    column = columns[name]
    if column.ndim != 1 or column.dtype.kind not in "biuf":
        raise InputError(f"has no single number for each scenario in its severity, {name!r}")
    if math.isnan(column.max()):
        row = int(np.isnan(column).argmax()) + 1
        raise InputError(f"has no number in row {row:,} of its severity, {name!r}; give each one")
    return column.astype(np.float64, copy=False)


def values_at(columns: Mapping[str, Any], rows: int | slice) -> dict[str, Any]:
    """One scenario, or arrays for several. They are copies, which a simulator may change."""
    cells = {name: column[rows] for name, column in columns.items()}
    return {
        name: cell.item() if isinstance(cell, np.generic) else copy.deepcopy(cell)
        for name, cell in cells.items()
    }


def scalars(columns: Columns | None) -> dict[str, list[Any]]:
    """The columns that have one number, flag or text for each scenario, in JSON's types."""
    found = {}
    for name, column in (columns or {}).items():
        if column.ndim == 1 and column.dtype.kind in "biuf":
            found[name] = column.tolist()
        elif column.ndim == 1 and not any(map(_has_parts, column)):
            found[name] = list(map(_scalar, column.tolist()))
    return found


def _array(given: Any) -> NDArray[Any]:
    try:
        column = np.asarray(given)
    except ValueError:  # its rows have different lengths
        return np.fromiter(given, object)
    # In nanoseconds, a date would reach the simulator as an integer.
    return column.astype(f"{column.dtype.kind}8[us]") if "[ns]" in column.dtype.str else column


def _has_parts(cell: object) -> bool:
    return isinstance(cell, Sized) and np.iterable(cell) and not isinstance(cell, str)


def _cell_size(cell: Any) -> int:
    return int(getattr(cell, "size", len(cell))) if _has_parts(cell) else 1


def _scalar(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return cell if type(cell) in (int, float, bool, type(None)) else str(cell)
