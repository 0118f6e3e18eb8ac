"""Bounds on each run's count and sum of excesses at a threshold, from its summary.

A table has a column for each distinct edge of each run, and run s owns the columns from `starts[s]`
up to `starts[s + 1]`. `samples/summary.py` defines edges, bins and marks.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tailrace.kernels import Floats, kernel

# The rows of a table. EDGE is the edge's value, FROM_HERE counts the values that rank at or above
# it, and EXCESS is their sum of excesses over it. MEAN and MARKS describe the bin above the edge.
EDGE, FROM_HERE, EXCESS, MEAN, MARKS = range(5)
_PARTS, _STEPS = 7, 254
_ROUNDING = 1e-12  # of a bin's width, by which a mark's range is widened


@kernel
def _first_from(table: Floats, low: int, high: int, z: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        if table[EDGE, middle] < z:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def counts(
    table: Floats, starts: NDArray[np.int64], z: float, side: float, out: Floats
) -> tuple[float, float]:
    """Fill `out` with each run's count of values from z up.

    A summary does not fix that count. `side` 0 gives a lower bound, 1 an upper bound, and 0.5 an
    estimate.

    Returns the ends of the range (below, above] of thresholds that all give the same counts.
    """
    below, above = -math.inf, math.inf
    for run in range(len(out)):
        first, end = starts[run], starts[run + 1]
        at = _first_from(table, first, end, z)
        low = table[EDGE, at - 1] if at > first else -math.inf
        high = table[EDGE, at] if at < end else math.inf
        count = table[FROM_HERE, at] if at < end else 0.0
        gap = int(table[FROM_HERE, at - 1] - count) if first < at < end else 0
        if gap > 1:
            # The ranks, from the low edge, of the last value known under z and the first not.
            under, over, edge, top = 0, gap, low, high
            codes = int(table[MARKS, at - 1])
            for mark in range(1, _PARTS if top - edge < math.inf else 0):
                rank, code = (mark * gap + _PARTS // 2) // _PARTS, codes & 255
                codes >>= 8
                way = (code - 1 + side) / _STEPS + (2 * side - 1) * _ROUNDING
                place = edge if code == 0 else top if code > _STEPS else edge + (top - edge) * way
                if place >= z:
                    over, high = rank, min(place, top)
                    break
                under, low = rank, max(place, edge)
            count += gap - over + side * (over - under - 1)
        out[run] = count
        below, above = max(below, low), min(above, high)
    return below, above


@kernel
def excesses(table: Floats, starts: NDArray[np.int64], z: Floats, most: bool, out: Floats) -> None:
    """Fill `out[0]` with a bound on each run's sum of excesses over its own z.

    The lower bound moves each bin's values to their mean (Jensen's inequality). It is convex in z,
    and `out[1]` is minus its slope on the left. With `most` the bound is an upper one, which moves
    the values out to the bin's edges.
    """
    for run in range(len(z)):
        first, end = starts[run], starts[run + 1]
        at = _first_from(table, first, end, z[run])
        excess = count = 0.0
        if at < end:
            high, count = table[EDGE, at], table[FROM_HERE, at]
            excess = table[EXCESS, at] + count * (high - z[run])
            inner = table[FROM_HERE, at - 1] - count - 1 if at > first else 0.0
            if inner > 0:
                low, mean = table[EDGE, at - 1], table[MEAN, at - 1]
                if most and inner > 1:
                    excess += inner * (high - z[run]) * ((mean - low) / (high - low))
                elif mean >= z[run]:
                    excess += inner * (mean - z[run])
                    count += inner
        out[0, run], out[1, run] = excess, count
