"""The named outputs that travel beside an arm's values, and their means."""

import math
from array import array
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from tailraced.protocol.messages import MAX_OUTPUT_NAME_LENGTH, MAX_OUTPUTS

Column = Sequence[float | None]
_Totals = dict[str, tuple[float, int]]
# A checkpoint is shown once the log confirms it, by when a few later ones may have been taken.
_KEPT_TOTALS = 4


class NamedOutputs:
    """A column for each name, in step with a stream's waiting samples. NaN is no number."""

    def __init__(self, names: Sequence[str]) -> None:
        self.columns = {name: array("d") for name in names}
        self._totals: deque[tuple[int, _Totals]] = deque([(0, {})], maxlen=_KEPT_TOTALS)

    def extend(self, given: Mapping[str, Column], waiting: int, count: int) -> None:
        """Append `count` runs after `waiting` others. Names past the limits are ignored."""
        for name in given:
            fits = len(self.columns) <= MAX_OUTPUTS and len(name) <= MAX_OUTPUT_NAME_LENGTH
            if fits and name not in self.columns:
                self.columns[name] = array("d", [math.nan]) * waiting
        for name, column in self.columns.items():
            values = given.get(name) or [None] * count
            column.fromlist([math.nan if value is None else value for value in values])

    def first(self, name: str, count: int) -> NDArray[np.float64]:
        """A copy of an output's first waiting values."""
        return np.array(memoryview(self.columns[name])[:count], dtype=np.float64)

    def drop(self, count: int) -> None:
        """Let go of the first waiting runs, and keep their totals."""
        taken, totals = self._totals[-1]
        self._totals.append((taken + count, self._added(totals, count)))
        for column in self.columns.values():
            del column[:count]

    def means(self, length: int) -> dict[str, float]:
        """Each output's mean over the stream's first `length` runs."""
        taken, totals = next((each for each in self._totals if each[0] >= length), self._totals[-1])
        if length > taken:
            totals = self._added(totals, length - taken)
        return {
            name: total / n for name, (total, n) in totals.items() if n and math.isfinite(total)
        }

    def _added(self, totals: _Totals, count: int) -> _Totals:
        added = {}
        for name in self.columns:
            total, before = totals.get(name, (0.0, 0))
            values = self.first(name, count)
            values = values[~np.isnan(values)]
            # Adding one by one rounds alike however the runs were split among checkpoints.
            with np.errstate(over="ignore", invalid="ignore"):
                added[name] = float(np.append(total, values).cumsum()[-1]), before + len(values)
        return added
