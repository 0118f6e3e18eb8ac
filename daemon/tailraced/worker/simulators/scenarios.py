"""Draw the scenarios of a block, from a function or a table, plainly or by severity.

Scenarios are drawn in groups of consecutive numbers, each group with a generator of its own. The
size of a group follows from the source alone, so no scenario depends on its block or its worker.
"""

import hashlib
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailraced.experiment.severity import Draw
from tailraced.worker.simulators.columns import (
    Columns,
    as_columns,
    count_values,
    severities,
)
from tailraced.worker.simulators.failures import MachineFault, Unfit, model_traceback
from tailraced.worker.simulators.runs import Block, seed_globals

MAX_TABLE_VALUES = 20_000_000
# Of all the candidates of one scenario, which take seconds to draw, and of a block's scenarios.
MAX_CANDIDATE_VALUES, MAX_BLOCK_VALUES = 2**30, 2**27
# A call costs about 0.1 ms beyond the function's own work, so it draws a group of scenarios. But
# each process that needs one of them draws them all, so a group is small, and has few values.
_GROUP, _GROUP_VALUES = 64, 2**16
# Candidates are drawn in slices of this many values, and a process remembers that many.
_SLICE_VALUES, _KEPT_VALUES = 2**21, 2**22
_VALUES_PER_ENTRY = 128  # what a remembered group takes beside its values
_PROBE_ROWS = 16


@dataclass(frozen=True)
class Rows:
    """A table of scenarios, on its way to a simulator's process. Make one with `Rows.of`."""

    name: str
    columns: Columns = field(repr=False, compare=False)
    data: bytes = field(repr=False)
    """A digest of the values. It seeds the draws, so an edit to one cell shows in any block."""

    @classmethod
    def of(cls, table: Any, name: str = "table") -> "Rows":
        """From a data frame, or a mapping of arrays."""
        with _naming(name):
            columns, digest = as_columns(table), hashlib.sha256()
            check_table_size(count_values(columns))
        for _, column in sorted(columns.items()):
            if column.dtype.kind in "biuf":  # rounded, as readers of one file differ in last digits
                with np.errstate(over="ignore"):
                    digest.update(np.nan_to_num(column.astype("<f4", order="C")).tobytes())
            else:
                cells = (np.asarray(cell, object).tolist() for cell in column.flat)
                digest.update(ascii(list(map(str, cells))).encode())
        return cls(name, columns, digest.digest())

    def __str__(self) -> str:
        return self.name


def check_table_size(values: int) -> None:
    """Refuse a table past the limit. The message follows the scenarios' name."""
    if values > MAX_TABLE_VALUES:
        raise InputError(
            f"has over {MAX_TABLE_VALUES:,} values, which is the limit; keep only the columns that "
            "you need, or give a table of keys by which the simulator looks its data up"
        )


def check_names(columns: Collection[str], params: Mapping[str, Any], severity: str | None) -> None:
    """Refuse scenarios that do not fit an arm or the experiment."""
    for name in (name for name in columns if name in params):
        raise Unfit(f"{name!r} is both a param and a column of the scenarios; rename one")
    if severity is not None and not columns:
        raise Unfit(
            f"severity is {severity!r}, and no scenarios are given; add --scenarios "
            "FILE.py:FUNCTION or --scenarios TABLE, or in Python scenarios=..."
        )
    if severity is not None and severity not in columns:
        raise Unfit(
            f"severity is {severity!r}, which is no column of the scenarios; choose from "
            f"{', '.join(columns):.200}"
        )


class Scenarios:
    """A loaded source of scenarios. This one is that of a simulator with none."""

    name = ""
    names: tuple[str, ...] = ()
    """Those of the columns."""
    _width = 1
    """How many values a scenario has."""

    def __init__(self) -> None:
        self._kept: dict[Draw, tuple[Columns, int]] = {}
        self._kept_values = 0

    def filled(self, block: Block) -> Block:
        """The block with its `columns`. No error that this raises is charged to a run."""
        draw = block.draw or Draw(block.seed)
        if not self.names and draw.severity is None:
            return block
        try:
            check_names(self.names, block.params, draw.severity)
        except Unfit as error:
            if self.names:
                raise
            raise MachineFault(error) from None  # the farm's other workers may have scenarios
        with _naming(self.name):
            if block.size * self._width > MAX_BLOCK_VALUES:
                raise InputError(f"has {self._width:,} values in each; choose a smaller block")
            size = self._group_size(draw)
            skipped = draw.first % size
            firsts = range(draw.first - skipped, draw.first + block.size, size)
            groups = [self._remembered(draw._replace(first=first), size) for first in firsts]
            rows = slice(skipped, skipped + block.size)
            return block._replace(
                columns={name: _joined(groups, name)[rows] for name in self.names}
            )

    def _group_size(self, draw: Draw) -> int:
        return _GROUP

    def _group(self, draw: Draw, size: int) -> Columns:
        """The scenarios from `draw.first` on."""
        raise NotImplementedError

    def _remembered(self, draw: Draw, size: int) -> Columns:
        """`_group`, which the arms in this process share."""
        if draw not in self._kept:
            while self._kept_values > _KEPT_VALUES:
                self._kept_values -= self._kept.pop(next(iter(self._kept)))[1]
            group = self._group(draw, size)
            self._kept[draw] = group, count_values(group) + _VALUES_PER_ENTRY
            self._kept_values += self._kept[draw][1]
        return self._kept[draw][0]


class TableScenarios(Scenarios):
    """Rows that are drawn with replacement."""

    def __init__(self, rows: Rows) -> None:
        super().__init__()
        self.name, self.names, self._rows = rows.name, tuple(rows.columns), rows
        self._length = len(rows.columns[self.names[0]])
        self._width = count_values(rows.columns) // self._length
        self._ranked: dict[str, tuple[NDArray[np.intp], NDArray[np.float64]]] = {}

    def _group_size(self, draw: Draw) -> int:
        return max(1, min(_GROUP, _SLICE_VALUES // max(self._width, 1)))

    def _group(self, draw: Draw, size: int) -> Columns:
        rng = np.random.default_rng(int.from_bytes(_entropy(draw, self._rows.data.hex())))
        if draw.severity is None:
            rows = rng.integers(self._length, size=size)
        else:
            if draw.severity not in self._ranked:
                mildness = -severities(self._rows.columns, draw.severity)
                self._ranked[draw.severity] = mildness.argsort(kind="stable"), np.sort(mildness)
            (order, mildness), ranks = self._ranked[draw.severity], draw.ranks(size)
            # No candidates are drawn: the place of rank r among G uniform ones has a beta law.
            places = rng.beta(ranks + 1, draw.candidates - ranks) * self._length
            found = mildness[np.minimum(places.astype(np.intp), self._length - 1)]
            ties = mildness.searchsorted(found, "left"), mildness.searchsorted(found, "right")
            rows = order[rng.integers(*ties)]
        return {name: column[rows] for name, column in self._rows.columns.items()}


class FunctionScenarios(Scenarios):
    """A function `draw(rng, n)`. Making one tries it, and raises `InputError` if it is unfit."""

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        super().__init__()
        self.name, self._function = name, function
        with _naming(name):
            # No race has a negative seed. The first is tried twice.
            tried = [self._call(Draw(seed), 0, _PROBE_ROWS) for seed in (-1, -1, -2, -3)]
            first, again, *others = map(_spelled, tried)
            floats = (each for each in tried[0].values() if each.dtype.kind == "f")
            varies = any(len(np.unique(each, axis=0)) > 2 for each in floats)
            if first != again or (varies and others == [first, first]):
                raise InputError(
                    "ignores its seed; take all randomness from the rng that it is given"
                )
        self.names, self._width = tuple(tried[0]), max(1, count_values(tried[0]) // _PROBE_ROWS)

    def _group_size(self, draw: Draw) -> int:
        # Never a call for one row, from which SciPy's distributions would drop an axis.
        fewest = 2 if draw.severity is None else 1
        return max(fewest, min(_GROUP, _GROUP_VALUES // (draw.candidates * self._width)))

    def _group(self, draw: Draw, size: int) -> Columns:
        if draw.severity is None:
            return {name: each.copy() for name, each in self._call(draw, 0, size).items()}
        if (values := draw.candidates * self._width) > MAX_CANDIDATE_VALUES:
            raise InputError(
                f"would draw {values:,} values for the {draw.candidates:,} candidates of each run, "
                f"and the limit is {MAX_CANDIDATE_VALUES:,}; draw only what the severity needs, "
                "and the rest in the simulator"
            )
        total = size * draw.candidates
        slices = math.ceil(size * values / _SLICE_VALUES)  # several only for a group of one
        rows = max(2, math.ceil(total / slices))
        ranked = []
        for part in range(slices):
            columns = self._call(draw, part, rows)
            own = severities(columns, draw.severity)
            ranked.append(own.copy() if slices > 1 else own)  # a view would keep its whole slice
        sets = (np.concatenate(ranked) if slices > 1 else own)[:total].reshape(size, -1)
        picks = np.array(list(map(_of_rank, sets, draw.ranks(size).tolist())))
        picks += draw.candidates * np.arange(size)
        if (part := int(picks[0]) // rows) != slices - 1:
            columns = self._call(draw, part, rows)
        return {name: column[picks % rows] for name, column in columns.items()}

    def _call(self, draw: Draw, part: int, rows: int) -> Columns:
        seed_globals(entropy := _entropy(draw, part))
        try:
            made = self._function(np.random.default_rng(int.from_bytes(entropy[20:])), rows)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"raised {type(error).__name__}: {error!s:.200}, when called as (rng, {rows})\n"
                f"{model_traceback(error)}".rstrip()
            ) from None
        columns = as_columns(made, rows)
        if self.names and columns.keys() != set(self.names):
            raise InputError("gives other columns from call to call; give the same ones each time")
        return columns


def _entropy(draw: Draw, part: object) -> bytes:
    return hashlib.sha256(f"scenarios:{draw.seed}:{draw.first}:{part}".encode()).digest()


def _of_rank(candidates: NDArray[np.float64], rank: int) -> int:
    """The place of the candidate with `rank` others before it. Of equals, the earlier is before.

    `argpartition` would settle ties in a way that depends on the processor.
    """
    if not rank:
        return int(candidates.argmax())
    (ordered := candidates.copy()).partition(-1 - rank)
    (tied,) = (candidates == (value := ordered[-1 - rank])).nonzero()
    return int(tied[rank - np.count_nonzero(candidates > value) if len(tied) > 1 else 0])


def _joined(groups: list[Columns], name: str) -> NDArray[Any]:
    if len({group[name].shape[1:] for group in groups}) == 1:
        return np.concatenate([group[name] for group in groups]) if groups[1:] else groups[0][name]
    return np.fromiter((row for group in groups for row in group[name]), object)  # ragged


def _spelled(columns: Columns) -> bytes:
    """What two draws are compared by. Objects are left out, as they need not compare equal."""
    return b"".join(each.tobytes() for each in columns.values() if each.dtype != object)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise Unfit(f"scenarios {name} {error}") from None
