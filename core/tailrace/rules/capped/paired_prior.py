"""The capped paired rule's ladder of caps, and its prior. Any prior of mass at most 1 is valid."""

import math
from functools import lru_cache

import numpy as np

from tailrace.kernels import Floats

RATIO = 1.3
WIDTH = 1.3
TOP_RUNG = 1000
COIN_MASS = 0.02
DECAY = 0.5
ODDS = (2.0, 6.0, 50.0)


@lru_cache(maxsize=1)
def ladder_prior() -> Floats:
    """Student's t weights in log cap, for the rungs from -TOP_RUNG to TOP_RUNG."""
    offsets = math.log(RATIO) * np.arange(-TOP_RUNG, TOP_RUNG + 1)
    weights = (1 + (offsets / WIDTH) ** 2 / 4) ** -2.5
    return np.asarray(weights / weights.sum() * (1 - 1e-12))


@lru_cache(maxsize=512)
def masses(bottom: int, top: int, ladder: float, first_bad: float) -> Floats:
    """A row of masses on the rungs from `bottom` to `top`, for each place of the first bad rung."""
    size = top - bottom + 1
    fixed = ladder * ladder_prior()[TOP_RUNG + bottom : TOP_RUNG + top + 1]
    steps = np.arange(size) - np.arange(size)[:, None]
    near = first_bad * (1 - DECAY) * DECAY ** steps.clip(min=0)
    return np.vstack([fixed, np.where(steps >= 0, fixed + near, 0.0)])


@lru_cache(maxsize=4096)
def too_many_above(count: int, level: float, nats: float) -> int:
    """The fewest of `count` samples above z that show, with `nats`, that the VaR is above z."""
    needed = nats - math.log(COIN_MASS / len(ODDS))
    each = []
    for odds in ODDS:
        cost = count * math.log(level + odds * (1 - level))
        each.append(math.ceil((needed + cost) / math.log(odds)))
    return min(each)


def none_above(count: int, level: float) -> float:
    """The nats against a VaR above all of `count` samples, each under it with chance `level`."""
    return math.log(COIN_MASS) - count * math.log(level)
