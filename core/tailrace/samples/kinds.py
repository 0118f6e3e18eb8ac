"""What a run is: how the runs of a race are read, laid out, counted and described.

Runs travel in a table with a row for each. A row has a **cell** for each of `Terms.outputs`, side
by side, and only the run's kind knows what a cell holds. A table whose rows are one number is flat.
Only NumPy is imported, for workers' sake.
"""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from tailrace.errors import InputError
from tailrace.problem.terms import Terms
from tailrace.samples import summary, weights
from tailrace.samples.batch import Column, Matrix
from tailrace.samples.inputs import as_floats, as_samples

PAIR = (
    "If a run is a loss and its weight, give them as named outputs, such as {'loss': x, 'w': w}, "
    "and set weighted_by = 'w'"
)
_INDEPENDENT = "are independent draws from one unchanging distribution"


@dataclass(frozen=True)
class RunKind:
    """A run that gives one number for each output. The other kinds differ from this one."""

    weighted: bool = False
    """Whether the last output is the weight of all the others."""
    relative: bool = False
    """Whether weights are known only up to a factor. Otherwise they are likelihood ratios."""
    block: int = 1
    """How many weighted runs a rule takes as one: those of a vectorised block."""

    many: ClassVar[bool] = False
    """Whether a run may give many values, so that "sample" could mean either."""
    parts: ClassVar[tuple[str, ...]] = ("",)
    """The endings of the column names under which `spelled` writes one cell."""

    @property
    def width(self) -> int:
        """How many numbers a cell takes."""
        return self.block

    @property
    def fixed_size(self) -> bool:
        """Whether every run is known to count for as much as every other."""
        return not self.relative

    @property
    def scored(self) -> bool:
        """Whether bets are on a score of each whole run, and caps are on that and on no loss."""
        return self.many or self.weighted

    def read(
        self,
        given: ArrayLike | Mapping[str, ArrayLike],
        outputs: Sequence[str | None],
        field: str,
        first: int = 0,
    ) -> Matrix:
        """The table of the runs from `first` on: given as they are, or by each output's name."""
        named = hasattr(given, "columns") or isinstance(given, Mapping)  # a data frame will do
        if len(outputs) == 1 and (not named or (None in outputs and hasattr(given, "columns"))):
            return self.column(cast(ArrayLike, given), field)
        by_name = cast(Mapping[str | None, ArrayLike], given if named else {})
        if lacking := [name for name in outputs if name and name not in by_name]:
            raise InputError(f"{field} lack the output {lacking[0]!r}; give a mapping that has it")
        if None in outputs:  # beside its weight, a run's only output needs no name
            others = [name for name in by_name if name not in outputs]
            if len(others) != 1 or not self.weighted:
                raise InputError(
                    f"{field} are named outputs; give the race the `output` to compare"
                )
            outputs = [name or others[0] for name in outputs]
        fields = [f"{field} for {name!r}" for name in outputs]
        columns = [
            self._weight_column(by_name[name], own, first)
            if self.weighted and name == outputs[-1]
            else self.column(by_name[name], own)
            for name, own in zip(outputs, fields, strict=True)
        ]
        if len(set(map(len, columns))) > 1:
            raise InputError(
                f"{field} have outputs of different lengths; give one of each for a run"
            )
        return columns[0] if len(columns) == 1 else np.column_stack(columns)

    def _weight_column(self, given: ArrayLike, field: str, first: int) -> Matrix:
        if (numbers := np.atleast_1d(as_floats(given, field))).ndim > 1:
            raise InputError(f"{field} have shape {numbers.shape}; give one weight for each run")
        weights.check(numbers, field, first)
        return summary.of_numbers(numbers) if self.many else numbers

    def column(self, runs: ArrayLike, field: str) -> Matrix:
        """The cells of one output, from what a user gave for each run."""
        if (values := as_floats(runs, field)).shape[1:] == (2,):
            raise InputError(f"{field} have shape {values.shape}; give a flat list. {PAIR}")
        return as_samples(values, field)

    def stacked(self, cells: list[Any]) -> Column:
        """Cells as a column of a `Batch`. One number, such as NaN, fills a whole cell."""
        return cells

    def uniform(self, value: float, size: int) -> float | Matrix:
        """The cell of a run of `size` values that all equal `value`."""
        return value

    def encoded(self, column: Column) -> list[Any]:
        """A column as JSON carries it."""
        return column if isinstance(column, list) else column.tolist()

    def spelled(self, table: Matrix) -> list[list[object]]:
        """The rows of a spreadsheet, with an entry for each of `parts` of each cell."""
        rows: list[list[object]] = self.numbers(table).tolist()
        return rows

    def cells(self, table: Matrix) -> Matrix:
        """A table with three axes: the run, the output, and the place in the cell."""
        return table.reshape(len(table), math.prod(table.shape[1:]) // self.width, self.width)

    def numbers(self, table: Matrix) -> Matrix:
        """The mean of each run's values, with a column for each output."""
        return self.cells(table)[..., 0]

    def sizes(self, table: Matrix) -> Matrix:
        """How many values each run has, with a column for each output."""
        return np.ones(self.cells(table).shape[:2])

    def losses(self, table: Matrix, place: int, factor: float) -> Matrix:
        """What a rule is given of the output at `place`: its cells, with values times `factor`.

        The factor is the sign that makes values losses, or a multiple of it for a percentage.
        The `block` weights of a weighted run follow its cell.
        """
        cells = self._scaled(self.cells(table)[:, place], factor)
        if self.weighted:
            return np.hstack([cells, self.weights(table).reshape(len(table), self.block)])
        return cells if self.many else cells[:, 0]

    def weights(self, table: Matrix) -> Matrix:
        """The weights of a table of weighted runs: NaN for a run that has not just one."""
        return self.cells(table)[:, -1].ravel()

    def in_blocks(self, table: Matrix, size: int) -> Matrix:
        """A table of whole blocks as one with a row for each, as `Terms.vectorised` needs."""
        if not self.weighted:
            return summary.of_blocks(table, size)
        outputs = table.shape[1]
        return table.reshape(-1, size, outputs).swapaxes(1, 2).reshape(-1, outputs * size)

    def _scaled(self, cells: Matrix, factor: float) -> Matrix:
        return cells if factor == 1 else factor * cells

    def assumed(self, groups: str | None, *, paired: bool) -> list[str]:
        """What the guarantee assumes of the runs, or of the `groups` in which they are drawn."""
        independence = f"{groups} {_INDEPENDENT}." if groups else self._independence(paired)
        weighing = (
            f"The weights are likelihood ratios{', up to one factor' * self.relative}, and the "
            "sampling that they undo can reach every way to fail."
        )
        return [independence, *[weighing] * self.weighted]

    def _independence(self, paired: bool) -> str:
        if paired:
            return f"Scenarios {_INDEPENDENT}."
        return f"Each arm's runs {_INDEPENDENT}, and independent of the other arms'."


@dataclass(frozen=True)
class Pooled(RunKind):
    """A run that gives any number of values for each output. A cell is their `summary`."""

    equal_sizes: bool = False
    """Whether all runs are known to have as many values, as vectorised blocks do."""

    many: ClassVar[bool] = True
    parts: ClassVar[tuple[str, ...]] = ("_size", "_mean", "_min", "_max", "_summary")

    @property
    def width(self) -> int:
        return summary.WIDTH

    @property
    def fixed_size(self) -> bool:
        return self.equal_sizes

    def column(self, runs: ArrayLike, field: str) -> Matrix:
        if not isinstance(runs, Iterable) or isinstance(runs, str | bytes | Mapping):
            raise InputError(
                f"{field} are no list of runs; give a list with the losses of each run"
            )
        rows = [summary.summarise(run, f"{field} in run {at}") for at, run in enumerate(runs)]
        return np.array(rows).reshape(len(rows), self.width)

    def stacked(self, cells: list[Any]) -> Column:
        return np.array([np.broadcast_to(cell, self.width) for cell in cells])

    def uniform(self, value: float, size: int) -> float | Matrix:
        return summary.summarise([value] * size)

    def encoded(self, column: Column) -> list[Any]:
        return [None if np.isnan(row[0]) else summary.encode(row) for row in np.asarray(column)]

    def spelled(self, table: Matrix) -> list[list[object]]:
        def entries(cell: Matrix) -> list[object]:
            size, figures = int(summary.sizes(cell)), (summary.means(cell), *summary.extremes(cell))
            shown = (float(each) if size else "" for each in figures)
            return [size, *shown, json.dumps(summary.encode(cell))]

        return [[entry for cell in run for entry in entries(cell)] for run in self.cells(table)]

    def numbers(self, table: Matrix) -> Matrix:
        cells = self.cells(table)
        if not (missing := np.isnan(cells[..., 0])).any():
            return summary.means(cells)
        return np.where(missing, np.nan, summary.means(np.nan_to_num(cells)))

    def sizes(self, table: Matrix) -> Matrix:
        return self.cells(table)[..., 0]

    def weights(self, table: Matrix) -> Matrix:
        cells = self.cells(table)[:, -1]
        return np.where(cells[:, 0] == 1, summary.extremes(cells)[0], np.nan)

    def _scaled(self, cells: Matrix, factor: float) -> Matrix:
        return summary.scaled(cells, factor)

    def _independence(self, paired: bool) -> str:
        return f"Runs {_INDEPENDENT}. Within a run, values may depend on each other."


def unweighted(*, pooled: bool) -> RunKind:
    """The kind that a command or a table's flags name."""
    return Pooled() if pooled else RunKind()


def kind_of(terms: Terms) -> RunKind:
    """What a run of this race is."""
    weighted, relative = terms.weighted_by is not None, terms.relative_weights
    if not terms.pooled or (weighted and terms.run_size):  # a summary has room for one weight only
        return RunKind(weighted, relative, terms.run_size or 1)
    return Pooled(weighted, relative, equal_sizes=terms.run_size is not None)
