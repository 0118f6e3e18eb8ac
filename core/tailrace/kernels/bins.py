"""Stand-ins for a large sorted sample, so that cost follows the number of bins.

A bin becomes two points, at its least and greatest value, whose masses keep its mean. Their
powers lie on the tangent of f at that mean. A bet's payoff is then at least a concave function
that agrees with the two points, so its log lies above the chord: every sum of logs over the
points understates the sum over the samples, which is the safe side.
"""

import math

import numpy as np

from tailrace.kernels import Floats, kernel
from tailrace.kernels.geometry import (
    CENTRE,
    MASS,
    POWER,
    Shape,
    X,
    first_above,
    power,
    power_slope,
)
from tailrace.kernels.sums import mean_excess


@kernel
def _bin_end(values: Floats, start: int, rank: int, spread: float, grain: float) -> int:
    """The index at which the bin that begins at `start` ends.

    Bins are narrow at both extremes and round the VaR, whose index is `rank`. Equal values always
    share a bin.
    """
    n = len(values)
    size = int(grain * min(start, n - start, abs(start - rank) + math.sqrt(n)))
    width = grain * (abs(values[start] - values[rank]) + spread)
    end = min(start + max(size, 1), first_above(values, values[start] + width))
    tie_end = first_above(values, values[start])
    if 2 * (tie_end - start) >= size:
        return tie_end
    last = values[end - 1]
    tie_start, tie_end = first_above(values, np.nextafter(last, -np.inf)), first_above(values, last)
    return tie_start if tie_start > start and 2 * (tie_end - tie_start) >= size else tie_end


@kernel
def bin_sample(values: Floats, level: float, grain: float) -> Floats:
    """Rows of least value, greatest value, mean and mass, a column for each bin."""
    n = len(values)
    rank = min(int(level * n), n - 1)
    spread = values[int(0.98 * (n - 1))] - values[int(0.25 * (n - 1))]
    if spread <= 0.0:
        spread = values[-1] - values[0]
    bins = []
    start = 0
    while start < n:
        end = _bin_end(values, start, rank, 0.5 * spread, grain)
        least, greatest = values[start], values[end - 1]
        mean = least + mean_excess(values[start:end], least) if greatest > least else least
        bins.append((least, greatest, mean, (end - start) / n))
        start = end
    table = np.empty((4, len(bins)))
    for j in range(len(bins)):
        table[0, j], table[1, j], table[2, j], table[3, j] = bins[j]
    return table


@kernel
def _put(points: Floats, i: int, x: float, f: float, mass: float, centre: float) -> int:
    points[X, i], points[POWER, i], points[MASS, i], points[CENTRE, i] = x, f, mass, centre
    return i + 1


@kernel
def bin_points(bins: Floats, shape: Shape) -> Floats:
    """The points that stand for normalised bins."""
    size = bins.shape[1]
    for j in range(bins.shape[1]):
        size += bins[0, j] < bins[2, j] < bins[1, j]
    points = np.empty((4, size))
    i = 0
    for j in range(bins.shape[1]):
        least, greatest, mean, mass = bins[0, j], bins[1, j], bins[2, j], bins[3, j]
        f = power(shape, mean)
        if least < mean < greatest:
            slope = power_slope(shape, mean)
            upper = mass * (mean - least) / (greatest - least)
            i = _put(points, i, least, f + slope * (least - mean), mass - upper, mean)
            i = _put(points, i, greatest, f + slope * (greatest - mean), upper, mean)
        else:
            i = _put(points, i, mean, f, mass, mean)
    return points
