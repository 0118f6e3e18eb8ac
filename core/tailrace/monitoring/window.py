"""The latest losses of a stream, kept sorted, and the risk and interval that they give."""

import math
from array import array
from bisect import bisect_left
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from sortedcontainers import SortedList

from tailrace import lazy
from tailrace.kernels import Floats
from tailrace.problem.monitors import MonitorTerms
from tailrace.problem.objectives import Blend, VaR
from tailrace.samples.empirical import quantile_index, sorted_risk

if TYPE_CHECKING:
    from scipy import special
else:
    special = lazy.module("scipy.special")


class Window:
    """The last `terms.window` losses in sorted order, and the last `terms.kept` as they came."""

    def __init__(self, terms: MonitorTerms) -> None:
        self._terms, self._kept = terms, terms.kept
        self._sorted = SortedList()
        self._recent = array("d")

    def __len__(self) -> int:
        return len(self._sorted)

    def latest(self, count: int) -> Floats:
        """Up to `count` of the kept losses, oldest first."""
        return np.frombuffer(self._recent[-min(count, self._kept) :])

    def extend(self, losses: Floats) -> None:
        """Let these in, and the oldest out."""
        size, recent, ordered = self._terms.window, self._recent, self._sorted
        oldest = len(recent) - len(ordered)
        recent.frombytes(losses.tobytes())
        if len(losses) > size // 2:  # sorting afresh is quicker
            self._sorted = SortedList(np.sort(self.latest(size)).tolist())
        else:
            add, remove = ordered.add, ordered.remove
            for loss in losses.tolist():
                add(loss)
            for loss in recent[oldest : max(0, len(recent) - size)]:
                remove(loss)
        if len(recent) > 1.25 * self._kept:
            del recent[: -self._kept]

    def measure(self, clump: float) -> tuple[float, float, float]:
        """The exact risk of a window that is not empty, and the ends of its interval.

        `clump` consecutive losses count as one, which is approximate unless it is 1.
        """
        objective, ordered, delta = self._terms.objective, self._sorted, self._terms.delta
        count = len(ordered)
        if isinstance(objective, VaR):
            low, high = _var_places(count, objective.level, delta, clump)
            return (
                ordered[quantile_index(count, objective.level)],
                ordered[low] if low >= 0 else -math.inf,
                ordered[high] if high < count else math.inf,
            )
        places, down, up = _band(count, objective, delta, clump)
        losses = np.empty(count)  # nothing reads the losses before the band's first place
        losses[places[0] :] = np.fromiter(ordered.islice(int(places[0])), float)
        return (
            sorted_risk(losses, objective),
            -math.inf if down is None else float(down @ losses[places]),
            math.inf if up is None else float(up @ losses[places]),
        )


def _var_places(count: int, level: float, delta: float, clump: float) -> tuple[int, int]:
    """The places in sorted order that lie under and over the VaR, each but for delta / 2."""

    def over(place: int) -> float:
        """The chance of the loss at `place` to lie over the VaR."""
        return float(special.betainc((count - place) / clump, (place + 1) / clump, 1 - level))

    low, high = (bisect_left(range(count), at, key=over) for at in (delta / 2, 1 - delta / 2))
    return low - 1, high


@lru_cache(maxsize=32)
def _band(
    count: int, objective: Blend, delta: float, clump: float
) -> tuple[NDArray[np.intp], Floats | None, Floats | None]:
    """Places in sorted order, and the weights of their losses in the lower and the upper end.

    The risk is a weighted integral of quantiles, and each place bounds those on either side of it.
    The weights are None where the window is too short to bound any quantile of the tail.
    """
    # On the scale of the arcsine every place has one standard error. Two places to each error,
    # from eight errors under the level, weigh the gaps between places against the union over them.
    error, level = 0.5 / math.sqrt(count), objective.level
    start = math.asin(math.sqrt(level)) - 8 * error * math.sqrt(clump)
    angles = np.arange(0 if objective.mean_weight else max(start, 0), math.pi / 2, error / 2)
    places = np.unique(np.append((count - 1) * np.sin(angles) ** 2, count - 1).astype(np.intp))
    shape, miss = ((places + 1) / clump, (count - places) / clump), delta / (2 * len(places))
    least, most = special.betaincinv(*shape, miss), special.betainccinv(*shape, miss)

    def weights(cuts: Floats) -> Floats:
        shares = np.concatenate([[0], cuts, [1]])
        tail = np.maximum(shares - level, 0) / (1 - level)
        integral: Floats = objective.mean_weight * shares + objective.cvar_weight * tail
        return integral[1:] - integral[:-1]

    # What lies beyond the window's extremes counts as those extremes.
    down = weights(most[1:]) if most[0] <= level else None
    up = weights(least[:-1]) if least[-1] > level else None
    return places, down, up
