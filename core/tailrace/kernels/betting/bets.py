"""What the leader's and the rival's bets share (docs/proof.md, "Bets" and "Stakes").

A bet stakes a fraction of its wealth on a payoff h >= 0 whose mean is at most a price c, so each
sample multiplies its wealth by 1 - stake + stake h / c. A `rungs` array has a column for each bet.
A bet either has b > 0 and stakes all, or has b = 0, and all of those share one payoff.
"""

import math

from tailrace.kernels import Floats, kernel, reduction
from tailrace.kernels.sums import logarithm

# Rows of a `rungs` array, whose first column is the bet that stakes nothing.
B, STAKE, PRIOR = 0, 1, 2
# A term that is this many nats under the largest is dropped from a sum, for speed. A hundred such
# terms would add only 0.002 nats.
NEGLIGIBLE = 11.0


@reduction
def staked(linear: Floats, stake: float, shift: float) -> tuple[float, float]:
    """The log wealth of a bet with b = 0, and how fast that falls as `shift` rises.

    `linear` has rows of count, payoff and base price, and a price is its base + shift.
    """
    counts, payoffs, base_prices = linear[0], linear[1], linear[2]
    kept = 1.0 - stake
    growth = rate = 0.0
    ruined = 0
    for i in range(len(counts)):
        inverse = 1.0 / (base_prices[i] + shift)
        won = stake * payoffs[i] * inverse
        ruined += not 1e-300 < kept + won < 1e300
        growth += counts[i] * logarithm(kept + won)
        rate += counts[i] * inverse * won / (kept + won)
    return (-math.inf, 0.0) if ruined else (growth, rate)


@kernel
def normalise(terms: Floats) -> float:
    """Turn `terms` from logs into weights that sum to 1, in place.

    Returns the log of the sum of their exponentials, from below.
    """
    top = -math.inf
    for j in range(len(terms)):
        top = max(top, terms[j])
    total = 0.0
    for j in range(len(terms)):
        terms[j] = math.exp(terms[j] - top) if terms[j] > top - NEGLIGIBLE else 0.0
        total += terms[j]
    for j in range(len(terms)):
        terms[j] /= total
    return top + math.log(total)
