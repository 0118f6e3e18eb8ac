"""From two arms' streams to what the bets on them read (docs/proof.md, "Paired arms").

Scenarios come in batches. In each, the guess g of the leader's VaR comes from earlier scenarios
alone; z is the rival's VaR. All values are shifted by one origin and divided by one unit, both
fixed by the opening.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace.kernels import Floats, kernel

Indices = NDArray[np.int64]
# Rows of `Scenarios.batches`: g, the number of scenarios, and of those that reach neither tail.
GUESS, SIZE, QUIET = 0, 1, 2


class Scenarios(NamedTuple):
    """The scenarios that reach a tail for some z in the searched range, and a count of the rest."""

    leader: Floats
    rival: Floats
    starts: Indices
    """Where each batch begins in those two, and last where they end."""
    batches: Floats


class Extremes(NamedTuple):
    """What the choice of a cap looks at.

    A scenario's **lead** is the leader's excess over its VaR, less the rival's excess over its own.
    So a large lead is bad for the leader.
    """

    excess: float
    """The most by which the leader has passed the point from which its cap is measured."""
    least_lead: float
    greatest_lead: float
    spread: float
    """The root of the sum of the leads' squares."""
    worst: float
    """The leader's worst loss."""


@kernel
def gather(
    x: Floats, y: Floats, edges: Indices, guesses: Floats, frame: tuple[float, float], low: float
) -> Scenarios:
    """Keep the scenarios in which x is above g or y is above `low`, and only count the rest.

    `low` is the least z that will be tried, so the rest reach neither tail for any z.
    """
    origin, unit = frame
    leader, rival = np.empty(edges[-1] - edges[0]), np.empty(edges[-1] - edges[0])
    starts, batches = np.zeros(len(edges), np.int64), np.empty((3, len(edges) - 1))
    # Division is slow, so a first pass in the losses' own units drops most of the rest. Its
    # threshold is rounded down, and so drops no scenario that the second pass would keep.
    kept, lowest = 0, origin + unit * low - 1e-12 * (abs(origin) + abs(unit * low)) - 1e-300
    for b in range(len(edges) - 1):
        guess, size = (guesses[b] - origin) / unit, edges[b + 1] - edges[b]
        near = np.uint64(kept)
        for s in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
            leader[near], rival[near] = x[s], y[s]
            near += np.uint64((x[s] > guesses[b]) | (not y[s] < lowest))
        for s in range(np.uint64(kept), near):
            ours, theirs = (leader[s] - origin) / unit, (rival[s] - origin) / unit
            leader[kept], rival[kept] = ours, theirs
            kept += (ours > guess) | (theirs > low)
        starts[b + 1] = kept
        batches[GUESS, b], batches[SIZE, b] = guess, size
        batches[QUIET, b] = size - (kept - starts[b])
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
