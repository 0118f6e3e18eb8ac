"""Check what a simulator returned, and gather a block's runs."""

import math
from collections.abc import Mapping, Sequence, Sized
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailrace.samples import summary
from tailrace.samples.batch import Batch
from tailrace.samples.kinds import PAIR, unweighted
from tailraced.worker.simulators.failures import Unfit
from tailraced.worker.simulators.runs import Block

Value = float | NDArray[np.float64]
"""One output of one run: a number, or if runs are pooled its summary."""
_POOL = "to race on all the values of each run, such as every customer's wait, set pooled = true"


class Row(NamedTuple):
    """A run that succeeded."""

    value: Value
    others: Mapping[str, Value]
    """Its other outputs that are finite numbers."""


def read_row(answer: Any, block: Block) -> Row:
    """One run's number or named outputs. Raises `InputError` if the run is of no use."""
    read = _summary if block.pooled else _finite
    if type(answer) is float or not isinstance(answer, Mapping):
        value: Value = read(answer, "")
        if wanted := block.output or next(iter(block.needs), None):
            raise InputError(
                f"the simulator returned one {'list' if block.pooled else 'number'}, and the "
                f"experiment reads the output {wanted!r}; return a mapping such as "
                f"{{{wanted!r}: 1.5}}"
            )
        return Row(value, {})
    # Beside its weight, a run's only output needs no name.
    unnamed = [name for name in answer if name not in block.needs] if block.output is None else []
    if block.output is None and len(unnamed) != 1:
        raise InputError(
            f"the simulator returned the outputs {_names(answer)}; choose one with `output` in "
            "the [objective] table"
        )
    chosen = unnamed[0] if block.output is None else block.output
    values: dict[str, Value] = {}
    for name in chosen, *block.needs:
        if name not in answer:
            raise InputError(
                f"the simulator returned no output {name!r}, only {_names(answer)}; check the name"
            )
        values[name] = read(answer[name], f" for {name!r}")
    others: dict[str, Value] = {}
    for name, given in answer.items():
        if name == chosen or not isinstance(name, str):
            continue
        if block.pooled:
            with suppress(InputError):
                others[name] = values[name] if name in values else _summary(given, "")
        elif math.isfinite(number := _number(given)):
            others[name] = number
    return Row(values[chosen], others)


def read_rows(answer: Any, size: int, pooled: bool = False) -> list[Any]:
    """What each run returned, from one call that made `size` runs."""
    split = _pooled_column if pooled else _column
    if not isinstance(answer, Mapping):
        return split(answer, size)
    columns = {name: split(values, size) for name, values in answer.items()}
    return [{name: values[run] for name, values in columns.items()} for run in range(size)]


def are_values(answers: Any, block: Block) -> bool:
    """Whether what `read_rows` gave is fit to be the block's values, with no look at each run."""
    plain = type(answers[0]) is float and block.output is None and not block.needs
    return plain and not block.pooled and math.isfinite(sum(answers))


def gather(rows: Sequence[Row | str], pooled: bool = False) -> Batch:
    """The runs of a block, in which text stands for one that failed."""
    column = unweighted(pooled=pooled).stacked
    filled = [Row(0.0, {}) if isinstance(row, str) else row for row in rows]
    names = dict.fromkeys(name for row in filled for name in row.others)
    failed = tuple(position for position, row in enumerate(rows) if isinstance(row, str))
    return Batch(
        column([row.value for row in filled]),
        {name: column([row.others.get(name, math.nan) for row in filled]) for name in names},
        failed,
        str(rows[failed[0]]) if failed else None,
    )


def _pooled_column(answer: Any, size: int) -> list[Any]:
    if (length := _length(answer)) != size:
        raise InputError(
            f"the simulator returned {length} items for {size} runs; from a function that takes "
            "`size`, return a list with the values of each run"
        )
    return list(answer) if np.iterable(answer) else [answer]


def _column(answer: Any, size: int) -> list[float]:
    if type(answer) is np.ndarray and answer.dtype == np.float64 and answer.shape == (size,):
        return list(answer.tolist())  # the usual case, in a fifth of the time
    if (values := _numbers(answer)) is None:
        raise InputError(f"the simulator returned {answer!r:.60}; return numbers")
    if values.ndim == 2 and len(values) == size and values.shape[1] > 1:
        raise Unfit(
            f"the simulator returned shape {values.shape} for {size} runs; "
            f"{_POOL}{f'. {PAIR}' * (values.shape[1] == 2)}"
        )
    if np.atleast_1d(values).shape != (size,):
        raise InputError(
            f"the simulator returned shape {values.shape} for {size} runs; return `size` "
            f"numbers from a function that takes `size`{f'. {PAIR}' * (values.shape == (2, size))}"
        )
    column: list[float] = values.reshape(size).tolist()
    return column


def _numbers(answer: Any) -> Any:
    """An array of floats, with NaN where masked; None for anything but numbers."""
    try:
        values = np.asanyarray(answer)
    except ValueError:
        return None
    return (
        np.ma.filled(values.astype(np.float64, copy=False), np.nan)
        if values.dtype.kind in "biuf"
        else None
    )


def _number(value: Any) -> float:
    """NaN for anything but one number."""
    if isinstance(value, float) or (type(value) is int and abs(value) < 2**64):
        return float(value)
    values = _numbers(value)
    return math.nan if values is None or values.ndim else float(values)


def _finite(value: Any, what: str) -> float:
    if math.isfinite(number := _number(value)):
        return number
    if (values := _numbers(value)) is not None and values.ndim == 1:
        if len(values) == 2 and not what:
            raise Unfit(f"the simulator returned a pair for one run. {PAIR}. Or else, {_POOL}")
        # An empty list may be a model's way to say that a run failed, which can be charged.
        raise (Unfit if len(values) else InputError)(
            f"the simulator returned a list of {len(values):,}{what} for one run; {_POOL}. "
            "Otherwise return one number, or a mapping of named outputs"
        )
    if values is None or values.ndim:
        raise InputError(
            f"the simulator returned {value!r:.60}{what}; return numbers: one for a run, or a "
            "mapping of named outputs"
        )
    raise InputError(f"the simulator returned {number}{what}; return finite numbers")


def _summary(value: Any, what: str) -> NDArray[np.float64]:
    if (length := _length(value)) > summary.MAX_RUN_SIZE:
        raise too_long(f"{length:,} values{what}")
    if (values := _numbers(value)) is None:
        raise InputError(f"the simulator returned {value!r:.60}{what}; return a list of numbers")
    try:
        return summary.summarise(values, f"the values that the simulator returned{what}")
    except InputError as error:  # or the library's frames would be shown as the model's
        raise InputError(str(error)) from None


def too_long(amount: str) -> Unfit:
    """The refusal of a run past the limit on size."""
    return Unfit(
        f"one run gave {amount}, and the limit is {summary.MAX_RUN_SIZE:,} values; make runs "
        "shorter, or return a random sample of each run's values at a fixed rate"
    )


def _length(value: Any) -> int:
    return len(value) if isinstance(value, Sized) and np.iterable(value) else 1


def _names(answer: Mapping[Any, Any]) -> str:
    return f"{', '.join(map(repr, answer)):.200}" or "none"
