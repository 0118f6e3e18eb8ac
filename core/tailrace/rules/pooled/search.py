"""Searches over the rival's VaR z and over a risk. Stopping any of them early only understates."""

import heapq
import math
from collections.abc import Callable, Sequence
from itertools import pairwise

# Bound(low, high) is at most the log wealth at each z of the cell, and Bound(z, z) is that at z.
Bound = Callable[[float, float], float]

_MAX_SPLITS = 400
# Evidence that falls short is only shown and forecast from, so it gets less work.
_SHORT_SPLITS, _SHORT_SLACK = 24, 0.7
_TIGHT = 0.25  # nats by which a cell's bound may lie under its middle's wealth, and not be split
_PRECISION = 0.02  # of an end's distance from the estimate
_MAX_STRIDES = 16


def least_nats(bound: Bound, cuts: Sequence[float], seed: float, threshold: float) -> float:
    """A lower bound, from 0 up, for all z between the first cut and the last (branch and bound)."""
    if not (best := bound(seed, seed)) > 0:
        return 0.0
    cells = sorted((bound(low, high), low, high) for low, high in pairwise(cuts))
    for splits in range(_MAX_SPLITS):
        least, low, high = cells[0]
        short = best < threshold and (splits >= _SHORT_SPLITS or least > best - _SHORT_SLACK)
        if least >= threshold or short or best <= 0 or not low < (z := low / 2 + high / 2) < high:
            break
        best = min(best, bound(z, z))
        # A part's wealth is at least the whole's.
        heapq.heapreplace(cells, (max(bound(low, z), least), low, z))
        heapq.heappush(cells, (max(bound(z, high), least), z, high))
    return max(cells[0][0], 0.0)


def crossing(passes: Callable[[float], bool], origin: float, start: float, step: float) -> float:
    """Search from `start`, in the direction of `step`, for about the first value that `passes`.

    The result always passes, or is infinite if none was found.

    `origin` is the estimate, from which the precision is measured.
    """
    failed = start
    for _ in range(_MAX_STRIDES):
        if passes(found := failed + step):
            break
        failed, step = found, 4 * step
    else:
        return math.copysign(math.inf, step)
    for _ in range(_MAX_STRIDES):
        if not abs(found - failed) > _PRECISION * abs(found - origin):
            break
        middle = failed / 2 + found / 2
        failed, found = (failed, middle) if passes(middle) else (middle, found)
    return found


def refuted_below(
    bound: Callable[[float, float, float], float],
    cuts: Sequence[float],
    seed: float,
    estimate: float,
    step: float,
    nats: float,
) -> float:
    """A risk v, near the greatest, at which `bound(low, high, v)` reaches `nats` for every z.

    The wealth rises as v falls, so a cell that has passed need not be tried again.
    """

    def lowered(low: float, high: float, start: float, step: float) -> float:
        return crossing(lambda v: bound(low, high, v) >= nats, estimate, start, -step)

    if (risk := lowered(seed, seed, estimate, step)) == -math.inf:
        return risk
    cells = sorted((bound(low, high, risk), low, high, risk) for low, high in pairwise(cuts))
    splits = 0
    while cells and cells[0][0] < nats and risk > -math.inf:
        least, low, high, tried = heapq.heappop(cells)
        z = low / 2 + high / 2
        if tried != risk:
            heapq.heappush(cells, (bound(low, high, risk), low, high, risk))
        elif splits < _MAX_SPLITS and low < z < high and bound(z, z, risk) > least + _TIGHT:
            splits += 1
            for part in (low, z), (z, high):
                heapq.heappush(cells, (bound(*part, risk), *part, risk))
        else:
            risk = lowered(low, high, risk, _PRECISION * (estimate - risk))
    return risk
