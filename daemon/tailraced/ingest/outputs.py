"""The named outputs that travel beside an arm's values, and their means."""

import math
from array import array
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from tailrace.samples.batch import Column, Matrix
from tailrace.samples.kinds import RunKind
from tailraced.protocol.messages import MAX_OUTPUT_NAME_LENGTH, MAX_OUTPUTS

_Totals = dict[str, tuple[float, float]]
# A checkpoint is shown once the log confirms it, by when a few later ones may have been taken.
_KEPT_TOTALS = 4


class NamedOutputs:
    """The named outputs of the runs that wait for a checkpoint, and totals of those before.

    A pooled run is kept as its mean. NaN stands for a missing number.
    """

    def __init__(self, outputs: Sequence[str | None], kind: RunKind) -> None:
        self.columns: dict[str, array[float]] = {name: array("d") for name in outputs if name}
        self._kind, self._weight = kind, outputs[-1] if kind.weighted else None
        self._width = 2 if kind.scored else 1  # a mean is followed by how much its run counts
        self._totals: deque[tuple[int, _Totals]] = deque([(0, {})], maxlen=_KEPT_TOTALS)

    def extend(
        self, given: Mapping[str, Column], failed: tuple[int, ...], waiting: int, count: int
    ) -> None:
        """Append `count` runs after `waiting` others. Names past the limits are ignored."""
        for name in given:
            fits = len(self.columns) <= MAX_OUTPUTS and len(name) <= MAX_OUTPUT_NAME_LENGTH
            if fits and name not in self.columns:
                self.columns[name] = array("d", [math.nan]) * (waiting * self._width)
        weights = self._kind.weights(np.asarray(given[self._weight])) if self._weight else None
        for name, column in self.columns.items():
            if (new := given.get(name)) is None:
                new = [math.nan] * (count * self._width)
            elif self._width > 1:
                cells = np.asarray(new)
                new = np.hstack([self._kind.numbers(cells), self._kind.sizes(cells)])
                if weights is not None and name != self._weight:
                    new[:, 1] *= weights
            column.fromlist(new if isinstance(new, list) else new.ravel().tolist())
            for run in failed if name != self._weight else ():
                column[(waiting + run) * self._width] = math.nan

    def first(self, name: str, count: int) -> Matrix:
        """A copy of an output's first waiting numbers."""
        return self._rows(name, count)[:, 0]

    def drop(self, count: int) -> None:
        """Let go of the first waiting runs, and keep their totals."""
        taken, totals = self._totals[-1]
        self._totals.append((taken + count, self._added(totals, count)))
        for column in self.columns.values():
            del column[: count * self._width]

    def means(self, length: int) -> dict[str, float]:
        """Each output's mean over the values of the first `length` runs, by any weights."""
        taken, totals = next((each for each in self._totals if each[0] >= length), self._totals[-1])
        if length > taken:
            totals = self._added(totals, length - taken)
        return {
            name: total / n for name, (total, n) in totals.items() if n and math.isfinite(total)
        }

    def _rows(self, name: str, count: int) -> Matrix:
        kept = memoryview(self.columns[name])[: count * self._width]
        return np.array(kept, dtype=np.float64).reshape(-1, self._width)

    def _added(self, totals: _Totals, count: int) -> _Totals:
        added = {}
        for name in self.columns:
            total, before = totals.get(name, (0.0, 0))
            rows = self._rows(name, count)
            rows = rows[~np.isnan(rows[:, 0])]
            size = float(rows[:, 1].sum()) if self._width > 1 else len(rows)
            # Adding one by one rounds alike however the runs were split among checkpoints.
            with np.errstate(over="ignore", invalid="ignore"):
                added[name] = float(np.append(total, rows.prod(axis=1)).cumsum()[-1]), before + size
        return added
