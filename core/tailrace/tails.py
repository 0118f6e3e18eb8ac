"""How heavy the tails of a sample look. Nothing here is proven."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]

_MIN_EXCESSES = 10
_MAX_PULL = 1.5  # `benchmarks.pilots` has what this costs a heavy arm among light ones


@dataclass(frozen=True)
class Tail:
    """A generalised Pareto shape and its standard error. Moments exist below order 1 / shape."""

    shape: float
    error: float


def upper_tail(samples: Samples, depth: float = 5.0) -> Tail | None:
    """Fit a generalised Pareto law to the top depth x sqrt(n) of sorted samples, if they vary.

    The estimator is Zhang and Stephens's (2009). Unlike Hill's it is unmoved by an offset. With
    t = shape / scale, the likeliest shape is mean log(1 + t x); t is averaged over their grid,
    weighted by that profile likelihood.
    """
    count = int(min(len(samples) / 3, depth * math.sqrt(len(samples))))
    excesses = samples[len(samples) - count :] - samples[-count - 1]
    excesses = excesses[excesses > 0]
    if len(excesses) < _MIN_EXCESSES or excesses[0] == excesses[-1]:
        return None
    excesses = excesses / excesses[-1]
    points = 30 + math.isqrt(len(excesses))
    steps = np.sqrt(points / (np.arange(points) + 0.5)) - 1
    grid = steps / (3 * max(excesses[len(excesses) // 4], 1e-100)) - 1
    grid = grid[grid != 0]
    shapes = np.log1p(np.outer(grid, excesses)).mean(axis=1)
    likelihood = len(excesses) * (np.log(grid / shapes) - shapes)
    best = np.average(grid, weights=np.exp(likelihood - likelihood.max()))
    shape = float(np.log1p(best * excesses).mean())
    return Tail(shape, (1 + max(shape, 0.0)) / math.sqrt(len(excesses)))


def shared(tails: Sequence[Tail | None]) -> list[Tail | None]:
    """Each arm's tail, drawn towards the others' as far as they agree.

    The arms' shapes are taken to scatter round a common one, as in a random-effects model fitted
    by moments. An arm that is truly unlike the rest must not vanish among them, so none moves by
    more than `_MAX_PULL` standard errors: a limited-translation estimate.
    """
    known = [tail for tail in tails if tail is not None]
    if len(known) < 2:
        return list(tails)
    shapes = np.array([tail.shape for tail in known])
    variance = float(np.mean([tail.error**2 for tail in known]))
    common = float(shapes.mean())
    scatter = max(float(shapes.var(ddof=1)) - variance, 0.0)
    pull = variance / (variance + scatter)

    def drawn(tail: Tail) -> Tail:
        move, limit = pull * (common - tail.shape), _MAX_PULL * tail.error
        # The error stays, as arms that share their random numbers share their luck.
        return Tail(tail.shape + min(max(move, -limit), limit), tail.error)

    return [tail and drawn(tail) for tail in tails]
