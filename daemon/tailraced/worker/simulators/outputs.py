"""Check what a simulator returned, and gather a block's runs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tailrace.errors import InputError
from tailraced.worker.simulators.runs import Block


class Row(NamedTuple):
    """A run that succeeded."""

    value: float
    others: Mapping[str, float]
    """Its other outputs that are finite numbers."""


class Columns(NamedTuple):
    """A block's runs. One that failed has the value 0. In other outputs, NaN is no number."""

    values: list[float]
    others: dict[str, list[float]]
    failed: list[int]
    error: str | None
    """That of the first run to fail."""


def read_row(answer: Any, block: Block) -> Row:
    """One run's number or named outputs. Raises `InputError` if the run is of no use."""
    if type(answer) is float or not isinstance(answer, Mapping):
        value = _finite(answer, "")
        if wanted := block.output or next(iter(block.needs), None):
            raise InputError(
                f"the simulator returned one number, and the experiment reads the output "
                f"{wanted!r}; return a mapping such as {{{wanted!r}: 1.5}}"
            )
        return Row(value, {})
    if block.output is None and len(answer) != 1:
        raise InputError(
            f"the simulator returned the outputs {_names(answer)}; choose one with `output` in "
            "the [objective] table"
        )
    chosen = next(iter(answer)) if block.output is None else block.output
    for name in chosen, *block.needs:
        if name not in answer:
            raise InputError(
                f"the simulator returned no output {name!r}, only {_names(answer)}; check the name"
            )
        _finite(answer[name], f" for {name!r}")
    others = {
        name: number
        for name, value in answer.items()
        if isinstance(name, str) and name != chosen and math.isfinite(number := _number(value))
    }
    return Row(_number(answer[chosen]), others)


def read_rows(answer: Any, size: int) -> list[Any]:
    """What each run returned, from one call that made `size` runs."""
    if not isinstance(answer, Mapping):
        return _column(answer, size)
    columns = {name: _column(values, size) for name, values in answer.items()}
    return [{name: values[run] for name, values in columns.items()} for run in range(size)]


def are_values(answers: Any, block: Block) -> bool:
    """Whether what `read_rows` gave is fit to be the block's values, with no look at each run."""
    plain = type(answers[0]) is float and block.output is None and not block.needs
    return plain and math.isfinite(sum(answers))


def gather(rows: Sequence[Row | str]) -> Columns:
    """The columns of a block, in which text stands for a run that failed."""
    filled = [Row(0.0, {}) if isinstance(row, str) else row for row in rows]
    names = dict.fromkeys(name for row in filled for name in row.others)
    failed = [position for position, row in enumerate(rows) if isinstance(row, str)]
    return Columns(
        [row.value for row in filled],
        {name: [row.others.get(name, math.nan) for row in filled] for name in names},
        failed,
        str(rows[failed[0]]) if failed else None,
    )


def _column(answer: Any, size: int) -> list[float]:
    if type(answer) is np.ndarray and answer.dtype == np.float64 and answer.shape == (size,):
        return list(answer.tolist())  # the usual case, in a fifth of the time
    if (values := _numbers(answer)) is None:
        raise InputError(f"the simulator returned {answer!r:.60}; return numbers")
    if np.atleast_1d(values).shape != (size,):
        raise InputError(
            f"the simulator returned shape {values.shape} for {size} samples; return `size` "
            "numbers from a function that takes `size`"
        )
    column: list[float] = values.reshape(size).tolist()
    return column


def _numbers(answer: Any) -> Any:
    """An array of floats, with NaN where masked; None for anything but numbers."""
    try:
        values = np.asanyarray(answer)
    except ValueError:
        return None
    return np.ma.filled(values.astype(np.float64), np.nan) if values.dtype.kind in "biuf" else None


def _number(value: Any) -> float:
    """NaN for anything but one number."""
    if isinstance(value, float) or (type(value) is int and abs(value) < 2**64):
        return float(value)
    values = _numbers(value)
    return math.nan if values is None or values.ndim else float(values)


def _finite(value: Any, what: str) -> float:
    if math.isfinite(number := _number(value)):
        return number
    if (values := _numbers(value)) is None or values.ndim:
        raise InputError(
            f"the simulator returned {value!r:.60}{what}; return numbers: one for a run, or a "
            "mapping of named outputs"
        )
    raise InputError(f"the simulator returned {number}{what}; return finite numbers")


def _names(answer: Mapping[Any, Any]) -> str:
    return f"{', '.join(map(repr, answer)):.200}" or "none"
