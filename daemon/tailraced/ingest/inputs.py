"""The scalar columns of the scenarios that an arm's runs met, and those of its worst runs."""

import math
from collections import deque
from typing import Any

import numpy as np

from tailrace.samples.batch import Inputs, Matrix
from tailraced.protocol.snapshot import Scenario

WORST_SHOWN = 5


class ScenarioInputs:
    """The scenarios' columns, for the blocks that wait for a checkpoint. No decision reads them."""

    def __init__(self, block: int, sign: float) -> None:
        """`sign` turns a run's value into a loss."""
        self._block, self._sign = block, sign
        self._waiting: deque[tuple[int, Inputs]] = deque()
        self._records: list[Scenario] = []
        """Each run that was among the worst when it came. There are about 5 log n of them."""
        self._bar = -math.inf

    def extend(self, start: int, inputs: Inputs, values: Matrix) -> None:
        """Take in the block whose first run has the number `start`."""
        self._waiting.append((start, inputs))
        for run in np.flatnonzero(self._sign * values > self._bar).tolist():
            if self._sign * (value := float(values[run])) > self._bar:
                row = {name: column[run] for name, column in inputs.items()}
                self._records.append(Scenario(start + run, value, row))
                worst = self.worst(start + self._block)
                if all(each.number != start + run for each in worst):
                    self._records.pop()  # a table's row that came again, and was no worse
                if len(worst) == WORST_SHOWN:
                    self._bar = self._sign * worst[-1].value

    def drop(self, length: int) -> None:
        """Let go of the blocks within the stream's first `length` runs."""
        while self._waiting and self._waiting[0][0] + self._block <= length:
            self._waiting.popleft()

    def first(self, count: int) -> Inputs:
        """The columns of the first runs, if none was dropped. None stands for a missing value."""
        columns: dict[str, list[Any]] = {}
        for start, inputs in self._waiting:
            for name, values in inputs.items():
                if name not in columns:
                    columns[name] = [None] * count
                columns[name][start : start + self._block] = values
        return {name: column[:count] for name, column in columns.items()}

    def worst(self, count: int) -> tuple[Scenario, ...]:
        """The worst of the first `count` runs, the worst first, and no two with the same inputs."""
        distinct: dict[str, Scenario] = {}
        for each in sorted(self._records, key=lambda each: -self._sign * each.value):
            if each.number < count and len(distinct) < WORST_SHOWN:
                distinct.setdefault(repr(each.inputs), each)
        return tuple(distinct.values())
