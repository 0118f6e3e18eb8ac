"""A lower bound on a risk that needs no cap, scale or opening (docs/proof.md, "Screening").

Against "risk at most v, with VaR z", let 1 / u be the price v - mean L - cvar z, where L is the
least loss possible. The weights `mean` and `cvar` sum to 1. A bet stakes a share of its wealth on

    h = mean (y - L) u + (1 + (cvar y + mean L - v) u)+ / (1 - level),

whose mean is at most 1. With no weight on the CVaR there is no z, and h = (y - L) / (v - L).
"""

import math

import numpy as np

from tailrace.kernels import Floats, kernel

STAKES = np.array([1.0, 0.5, 0.25, 0.1, 0.04])
MASSES = np.array([0.25, 0.25, 0.2, 0.15, 0.15])
_MAX_HALVINGS = 40


@kernel
def _wealth(
    rises: Floats, slopes: Floats, tail: float, u: float, onward: bool, wealth: Floats
) -> None:
    """Fill `wealth` with a lower bound for each bet at u; with `onward`, at every greater u too."""
    for k in range(len(STAKES)):
        wealth[k] = MASSES[k]
    for i in range(len(slopes) - 1, -1, -1):  # the winnings first, so that nothing underflows
        falls = onward and slopes[i] < 0.0
        payoff = rises[i] * u + (0.0 if falls else max(1.0 + slopes[i] * u, 0.0) / tail)
        payoff = payoff if payoff < 1e50 else 1e50 if payoff >= 1e50 else 0.0  # NaN pays nothing
        for k in range(len(STAKES)):
            wealth[k] = min(wealth[k] * (1.0 - STAKES[k] + STAKES[k] * payoff), 1e250)


@kernel
def exceeds(rises: Floats, levels: Floats, tail: float, v: float, enough: float) -> bool:
    """Whether the mixture's wealth is `enough` against a risk under v, whatever the VaR.

    `rises` holds mean (y - L) and `levels` cvar y + mean L, by rising y. Between two kinks a bet's
    log wealth is concave in u, so it is least at one of them. Summing each bet's own least value
    understates the mixture, so True is always safe.
    """
    before, after = np.empty(len(STAKES)), np.empty(len(STAKES))
    slopes = np.empty(len(levels))
    for i in range(len(levels)):
        slopes[i] = levels[i] - v
    if tail == math.inf:  # the mean alone: every level is L
        _wealth(rises, slopes, tail, -1.0 / slopes[0], True, after)
        return slopes[0] >= 0.0 or _least_sum(after, after) >= enough
    u = 0.0
    _wealth(rises, slopes, tail, u, False, before)
    for slope in slopes:
        if slope < 0.0 and -1.0 / slope > u:
            u = -1.0 / slope
            _wealth(rises, slopes, tail, u, False, after)
            if not _least_sum(before, after) >= enough:
                return False
            before, after = after, before
    _wealth(rises, slopes, tail, u, True, after)
    return _least_sum(after, after) >= enough


@kernel
def _least_sum(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += min(first[k], second[k])
    return total


@kernel
def lower_bound(rises: Floats, levels: Floats, tail: float, enough: float) -> float:
    """The greatest risk that `exceeds` is found to refute, by bisection; -inf if there is none."""
    start = low = float(levels[0])
    high = float(levels[-1] + rises[-1])
    if not exceeds(rises, levels, tail, low, enough):
        return -math.inf
    for _ in range(_MAX_HALVINGS):
        middle = 0.5 * low + 0.5 * high
        if high - low <= 0.005 * (low - start) or not low < middle < high:
            break
        if exceeds(rises, levels, tail, middle, enough):
            low = middle
        else:
            high = middle
    return low
