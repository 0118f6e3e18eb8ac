"""A confidence sequence for a VaR: the beta-binomial mixture of Howard and Ramdas (2022).

With ties split at random, the samples under the VaR are the heads of a coin whose bias is the
level. The prior on another bias is a mixture of beta laws whose mean is the level.
"""

import bisect
import math
from collections.abc import Sequence

from tailrace.kernels import Floats

Prior = Sequence[tuple[float, float]]
"""Each beta law's share, and its concentration: the sum of its two parameters."""


def log_wealth(heads: float, count: float, level: float, prior: Prior) -> float:
    """The log of the mixture's likelihood over that of the level, from below."""
    tails, terms = count - heads, []
    for share, concentration in prior:
        a, b = concentration * level, concentration * (1 - level)
        terms.append(math.log(share) + _log_beta(a + heads, b + tails) - _log_beta(a, b))
    top = max(terms)
    mixed = top + math.log(sum(math.exp(term - top) for term in terms))
    rounding = 1e-13 * (count + max(concentration for _, concentration in prior))  # of lgamma
    return mixed - heads * math.log(level) - tails * math.log1p(-level) - rounding


def var_interval(
    losses: Floats, count: float, level: float, budget: float, prior: Prior
) -> tuple[float, float]:
    """The VaRs at which the wealth is under `budget` nats, for sorted losses seen `count` times.

    The log wealth is convex in the heads, and at most 0 where their share is the level.
    """
    size = len(losses)

    def rejected(below: int) -> bool:
        return log_wealth(below * count / size, count, level, prior) >= budget

    middle = math.floor(level * size)
    fewest = bisect.bisect_left(range(middle), True, key=lambda below: not rejected(below))
    most = middle + bisect.bisect_left(range(middle + 2, size + 1), True, key=rejected) + 1
    lower = float(losses[fewest - 1]) if fewest else -math.inf
    return lower, float(losses[most]) if most < size else math.inf


def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
