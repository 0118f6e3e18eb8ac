"""An arm's samples, kept sorted as they arrive."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tailrace.kernels import Floats
from tailrace.kernels.sorting import merge
from tailrace.kernels.sums import mean_excess
from tailrace.problem.objectives import Objective, VaR
from tailrace.samples.inputs import as_samples

_MAX_SINGLES = 1024  # each takes four times the memory of a value in an array


class Empirical:
    """A growing sample. Its sorted values do not depend on how the stream was cut up."""

    def __init__(self, values: ArrayLike = (), *, keep_order: bool = False) -> None:
        self._count = 0
        self._sorted = _Growing()
        self._stream = _Growing() if keep_order else None
        # What is not yet sorted and merged.
        self._blocks: list[Floats] = []
        self._singles: list[float] = []
        self.extend(as_samples(values))

    def __len__(self) -> int:
        return self._count

    def extend(self, values: Floats) -> None:
        """Add finite values."""
        fresh = values + 0.0  # -0.0 becomes 0.0, or the order of arrival would show
        self._count += len(fresh)
        if self._stream is not None:
            self._stream.lengthen(len(fresh))[self._count - len(fresh) :] = fresh
        if len(fresh) == 1:
            self._singles.append(float(fresh[0]))
            if len(self._singles) >= _MAX_SINGLES:
                self._join_singles()
        elif len(fresh):
            self._blocks.append(fresh)

    @property
    def values(self) -> Floats:
        """All values in rising order: a view, good until the next `extend`."""
        if self._singles:
            self._join_singles()
        if self._blocks:
            fresh = self._blocks[0] if len(self._blocks) == 1 else np.concatenate(self._blocks)
            self._blocks = []
            fresh.sort()
            if used := len(self._sorted.values):
                merge(self._sorted.lengthen(len(fresh)), used, fresh)
            else:
                self._sorted = _Growing(fresh)
        return self._sorted.values

    @property
    def in_order(self) -> Floats:
        """All values in the order of the stream. It needs `keep_order`."""
        assert self._stream is not None
        return self._stream.values

    def _join_singles(self) -> None:
        self._blocks.append(np.array(self._singles))
        self._singles.clear()


class _Growing:
    """An array that grows at its end, in amortised constant time a value."""

    def __init__(self, first: Floats | None = None) -> None:
        self._store: Floats = np.empty(0) if first is None else first
        self.values = self._store

    def __getstate__(self) -> dict[str, Floats]:
        return {"_store": self.values, "values": self.values}  # without the spare room

    def lengthen(self, more: int) -> Floats:
        """`values`, with `more` places at its end for the caller to fill."""
        used = len(self.values)
        if used + more > len(self._store):
            # Pages past the last value are never touched, so they take up no memory.
            self._store = np.empty(2 * (used + more))
            self._store[:used] = self.values
        self.values = self._store[: used + more]
        return self.values


def quantile_index(count: int, level: float) -> int:
    """Where the VaR stands among `count` sorted values: the first i with (i + 1)/count >= level."""
    index = max(math.ceil(level * count) - 2, 0)
    while (index + 1) / count < level:  # the product above may have rounded either way
        index += 1
    return index


def sorted_risk(values: Floats, objective: Objective) -> float:
    """The exact risk of sorted values, with ties and a partly counted atom at the VaR."""
    count = len(values)
    index = quantile_index(count, objective.level)
    var = float(values[index])
    if isinstance(objective, VaR):
        return var
    excess = mean_excess(values[index:], var) * (count - index) / count
    risk = objective.cvar_weight * (var + excess / (1 - objective.level))
    if objective.mean_weight:
        risk += objective.mean_weight * (var + mean_excess(values, var))
    return risk


def root_mean_square(values: Floats) -> float:
    """Also of values whose squares are beyond the range of a float. 0 of none."""
    largest = float(np.abs(values).max(initial=0.0))
    return largest * math.sqrt(np.square(values / largest).sum() / len(values)) if largest else 0.0
