"""Consecutive runs of one arm: the one form in which they travel from a simulator to a rule."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]
"""What `Referee.extend` takes: a row for each run. It is flat if a run is one number."""
Column = list[float] | NDArray[np.float64]
"""One output of each run: a number, or if runs are pooled a row of `summary.WIDTH`. NaN is none."""
Inputs = Mapping[str, list[float | int | bool | str | None]]
"""The scalar columns of the scenarios that some runs met."""


@dataclass(slots=True)  # not frozen, which would take twice as long to make
class Batch:
    """Runs in order, of which some may have failed. Nobody changes one once it is made."""

    values: Column
    """The first output that the decision reads. Any finite number stands for a failed run."""
    outputs: Mapping[str, Column] = field(default_factory=dict)
    """The named outputs beside it."""
    failed: tuple[int, ...] = ()
    """The positions of the runs that failed, in order."""
    error: str | None = None
    """Why the first of them failed."""
    note: str | None = None
    """A warning on the simulator, for the user."""
    inputs: Inputs | None = None

    @classmethod
    def joined(cls, parts: Sequence["Batch"]) -> "Batch":
        """The runs of several batches, one after another."""
        starts = accumulate(map(len, parts), initial=0)
        names = dict.fromkeys(name for part in parts for name in part.outputs)
        return cls(
            np.concatenate([part.values for part in parts]),
            {name: np.concatenate([part._column(name) for part in parts]) for name in names},
            tuple(at + run for at, part in zip(starts, parts, strict=False) for run in part.failed),
            next((part.error for part in parts if part.failed), None),
            inputs={
                name: [each for part in parts for each in part._input(name)]
                for name in dict.fromkeys(name for part in parts for name in part.inputs or ())
            },
        )

    def __len__(self) -> int:
        return len(self.values)

    def lacking(self, needs: Sequence[str]) -> str | None:
        """One of the outputs `needs` that some run lacks, though it did not fail."""
        for name in needs:
            column = self._column(name)
            if isinstance(column, list) and not math.isnan(sum(column)):  # in a tenth of the time
                continue
            missing = np.isnan(np.reshape(column, (len(self), -1))[:, 0])
            if not set(np.flatnonzero(missing).tolist()) <= set(self.failed):
                return name
        return None

    def table(self, needs: Sequence[str] = (), charges: Sequence[float | Matrix] = ()) -> Matrix:
        """`values` and the outputs `needs` side by side. A failed run has `charges` in them.

        A weight comes last and has no charge, so a failed run keeps its own.
        """
        columns = [self.values, *map(self._column, needs)]
        table = np.array(columns if needs else self.values, dtype=np.float64)
        if needs:
            table = table.swapaxes(0, 1).reshape(len(self), -1)
        if self.failed:
            charged = np.hstack(charges)
            table.reshape(len(self), -1)[list(self.failed), : len(charged)] = charged
        return table

    def _input(self, name: str) -> Sequence[float | str | None]:
        return (self.inputs or {}).get(name) or [None] * len(self)

    def _column(self, name: str) -> Column:
        column = self.outputs.get(name)
        return np.full(np.shape(self.values), np.nan) if column is None else column
