"""From two arms' streams to what the bets on them read (docs/proof.md, "Paired arms").

Scenarios come in batches. In batch b the leader's VaR is guessed to be g = base[b] + slope[b] z,
where z is the rival's, from earlier scenarios alone. All values are shifted by one origin and
divided by one unit, both fixed by the opening.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace.kernels import Floats, kernel

Indices = NDArray[np.int64]
# Rows of `Scenarios.batches`.
BASE, SLOPE, SIZE, QUIET = 0, 1, 2, 3


class Scenarios(NamedTuple):
    """The scenarios that reach a tail for some z in the searched range, and a count of the rest."""

    leader: Floats
    rival: Floats
    starts: Indices
    """Where each batch begins in those two, and last where they end."""
    batches: Floats


class Extremes(NamedTuple):
    """What the choice of a cap looks at. A lead is how far x passes its VaR, less the same of y."""

    excess: float
    """The most by which the leader has passed the point from which its cap is measured."""
    least_lead: float
    greatest_lead: float
    spread: float
    """The root of the sum of the leads' squares."""
    worst: float
    """The leader's worst loss."""


@kernel
def guess_lines(
    x: Floats,
    y: Floats,
    edges: Indices,
    guesses: tuple[Floats, Floats],
    frame: tuple[float, float],
    trust: float,
) -> Floats:
    """For each batch, the line from the rival's VaR to a guess of the leader's.

    Arms that move together err together in their sample VaRs, so the line passes through both
    guesses. Its slope is that of the regression of x on y, shrunk by `trust` r^2 so that unrelated
    arms get about 0. Any line is valid, as it reads only the scenarios before its batch.
    """
    origin, unit = frame
    batches = np.zeros((4, len(edges) - 1))
    sum_x = sum_y = xx = yy = xy = 0.0
    read = 0
    for b in range(len(edges) - 1):
        for s in range(read, edges[b]):
            u, v = (x[s] - origin) / unit, (y[s] - origin) / unit
            sum_x, sum_y, xx, yy, xy = sum_x + u, sum_y + v, xx + u * u, yy + v * v, xy + u * v
        read = edges[b]
        var_x, var_y = xx - sum_x * sum_x / read, yy - sum_y * sum_y / read
        covariance, slope = xy - sum_x * sum_y / read, 0.0
        if covariance > 0.0 and 0.0 < var_x < math.inf and 0.0 < var_y < math.inf:
            fit = min(covariance / var_x * (covariance / var_y), 1.0)
            slope = trust * fit * min(covariance / var_y, 1.0)
        batches[SLOPE, b] = slope
        batches[BASE, b] = ((guesses[0][b] - origin) - slope * (guesses[1][b] - origin)) / unit
        batches[SIZE, b] = edges[b + 1] - edges[b]
    return batches


@kernel
def gather(
    x: Floats, y: Floats, edges: Indices, batches: Floats, frame: tuple[float, float], low: float
) -> Scenarios:
    """Keep the scenarios that pass z or g when z is `low`. For a higher z, no others do."""
    origin, unit = frame
    leader, rival = np.empty(edges[-1] - edges[0]), np.empty(edges[-1] - edges[0])
    starts = np.zeros(len(edges), np.int64)
    kept = 0
    for b in range(len(edges) - 1):
        guess = batches[BASE, b] + batches[SLOPE, b] * low if low > -math.inf else low
        for s in range(edges[b], edges[b + 1]):
            leader[kept], rival[kept] = (x[s] - origin) / unit, (y[s] - origin) / unit
            kept += (leader[kept] > guess) | (rival[kept] > low) | (low == -math.inf)
        starts[b + 1] = kept
        batches[QUIET, b] = batches[SIZE, b] - (kept - starts[b])
    return Scenarios(leader[:kept], rival[:kept], starts, batches)


@kernel
def extremes(x: Floats, y: Floats, g: float, z: float, mean_share: float) -> Extremes:
    """The extremes of all scenarios, given a guess of each arm's VaR."""
    excess = worst = -math.inf
    least = most = squares = 0.0
    centre = 0.0
    if mean_share > 0.0:
        for s in range(len(x)):
            centre += (x[s] - y[s]) / len(x)
    for s in range(len(x)):
        over = x[s] - (y[s] if mean_share > 0.0 else max(y[s], z))
        lead = (1.0 - mean_share) * (max(x[s] - g, 0.0) - max(y[s] - z, 0.0))
        lead += mean_share * (x[s] - y[s] - centre)
        excess, worst = max(excess, over), max(worst, x[s])
        least, most, squares = min(least, lead), max(most, lead), squares + lead * lead
    return Extremes(excess, least, most, math.sqrt(squares), worst)
