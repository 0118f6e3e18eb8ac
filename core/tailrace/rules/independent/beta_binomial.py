"""A confidence sequence for a VaR: the beta-binomial mixture of Howard and Ramdas (2022).

With ties split at random, the samples under the VaR are the heads of a coin whose bias is the
level. The prior on another bias is a beta law whose mean is the level.
"""

import bisect
import math
from collections.abc import Callable
from math import lgamma

from tailrace.kernels import Floats


def log_wealth(count: float, level: float, concentration: float) -> Callable[[float], float]:
    """A function from the number of heads in `count` tosses to the mixture's log wealth.

    That is the log of the mixture's likelihood, over that of a coin whose bias is `level`.

    `concentration` is the sum of the beta law's two parameters.
    """
    a, b = concentration * level, concentration * (1 - level)
    fixed = lgamma(a + b) - lgamma(a) - lgamma(b) - lgamma(a + b + count)
    fixed -= count * math.log1p(-level) + 1e-13 * (count + concentration)  # and lgamma's rounding
    odds = math.log(level) - math.log1p(-level)
    return lambda heads: fixed + lgamma(a + heads) + lgamma(b + (count - heads)) - heads * odds


def var_interval(
    losses: Floats, count: float, level: float, budget: float, concentration: float
) -> tuple[float, float]:
    """The VaRs at which the wealth is under `budget` nats, for sorted losses seen `count` times.

    The log wealth is convex in the heads, and at most 0 where their share is the level.
    """
    size, wealth = len(losses), log_wealth(count, level, concentration)

    def accepted(below: int) -> bool:
        return wealth(below * count / size) < budget

    middle = math.floor(level * size)
    fewest = bisect.bisect_left(range(middle), True, key=accepted)
    most = size - bisect.bisect_left(range(size, middle + 1, -1), True, key=accepted)
    lower = float(losses[fewest - 1]) if fewest else -math.inf
    return lower, float(losses[most]) if most < size else math.inf
