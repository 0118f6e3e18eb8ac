"""An arm's samples, kept sorted as they arrive."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tailrace.kernels import Floats
from tailrace.kernels.sorting import merge
from tailrace.kernels.sums import mean_excess
from tailrace.problem.objectives import Objective, VaR
from tailrace.samples.inputs import as_samples


class Empirical:
    """A growing sample. Its sorted values do not depend on how the stream was cut up."""

    def __init__(self, values: ArrayLike = (), *, keep_order: bool = False) -> None:
        self._store, self._stream = _Growing(), _Growing() if keep_order else None
        self._sorted = 0
        """How many of the first values in `_store` are sorted. The rest are as they arrived."""
        self.extend(as_samples(values))

    def __len__(self) -> int:
        return len(self._store.values)

    def extend(self, values: Floats) -> None:
        """Add finite values."""
        self._store.extend(values)
        if self._stream is not None:
            self._stream.extend(values)

    @property
    def values(self) -> Floats:
        """All values in rising order: a view, good until the next `extend`."""
        values, used = self._store.values, self._sorted
        if used < len(values):
            values[used:].sort()
            if used:
                merge(values, used, values[used:].copy())
            self._sorted = len(values)
        return values

    @property
    def in_order(self) -> Floats:
        """All values in the order of the stream. It needs `keep_order`."""
        assert self._stream is not None
        return self._stream.values


class _Growing:
    """An array that grows at its end, in amortised constant time a value."""

    def __init__(self) -> None:
        self.values = self._store = np.empty(0)

    def __getstate__(self) -> dict[str, Floats]:
        return {"_store": self.values, "values": self.values}  # without the spare room

    def extend(self, fresh: Floats) -> None:
        """Append values, with -0.0 as 0.0: a sort would leave the two in their order of arrival."""
        used = len(self.values)
        if (size := used + len(fresh)) > len(self._store):
            # Pages past the last value are never touched, so they take up no memory.
            self._store = np.empty(2 * size)
            self._store[:used] = self.values
        self.values = self._store[:size]
        np.add(fresh, 0.0, out=self.values[used:])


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
