"""How the capped paired rule shares out its unit of wealth (docs/proof.md, "Paired arms").

Any shares that sum to at most 1 are valid. These belong to the rule's version, and were chosen
with `benchmarks/cold_start_tuning.py`.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tailrace.kernels import Floats

# Rung r caps at RATIO^r units. The ladder spans 1e-114 to 1e114 units.
RATIO, TOP_RUNG = 1.3, 1000
# The prior mass of each coin bet. One refutes a VaR far below the samples' own, and the other a VaR
# above all the samples.
COIN_MASS = 0.02
_ODDS = (2.0, 6.0, 50.0)  # the factors by which the first coin's bets raise the odds of the tail
_LOWEST_RUNG = -26  # a thousandth of the unit: no lower cap is worth claiming


class Prior(NamedTuple):
    """A blend of a fixed law on the rungs, and a geometric law from the first bad rung up.

    A rung is **bad** if the leader, capped there, is worse than the rival by more than the
    tolerance.
    """

    width: float
    """Of the fixed law: Student's t with 4 degrees of freedom, in the log of the cap."""
    first_bad: float
    """The geometric law's share."""
    decay: float
    """The ratio of each rung's mass to that of the rung below, in the geometric law."""


# A claim often needs a cap far above the fixed law's centre, where the other law pays.
PRIOR = Prior(0.85, 0.35, 0.2)


def rung_above(cap: float) -> int:
    """The lowest rung whose cap, in units, is at least `cap`."""
    if not cap > 0:
        return _LOWEST_RUNG
    return math.ceil(min(max(math.log(cap) / math.log(RATIO), _LOWEST_RUNG), TOP_RUNG))


@lru_cache(maxsize=512)
def masses(prior: Prior, bottom: int, top: int, coins: int, own_tolerance: bool) -> Floats:
    """Each test's masses on the rungs from `bottom` to `top`, beside this many coins.

    Row 0 is the test that the first bad rung lies below `bottom`, and row 1 + i that it is rung
    `bottom` + i. Which rung is the first bad one depends on the tolerance, so the share that
    starts there may count at the race's `own_tolerance` only.
    """
    width, first_bad, decay = prior
    left = 1 - coins * COIN_MASS - 1e-12  # rounding must not lift the mass above 1
    weights = (1 + (math.log(RATIO) * np.arange(-TOP_RUNG, TOP_RUNG + 1) / width) ** 2 / 4) ** -2.5
    fixed = (1 - first_bad) * weights[TOP_RUNG + bottom : TOP_RUNG + top + 1] / weights.sum()
    steps = np.arange(len(fixed)) - np.arange(len(fixed))[:, None]
    near = first_bad * own_tolerance * (1 - decay) * decay ** steps.clip(min=0)
    rows: Floats = np.vstack([fixed, np.where(steps >= 0, fixed + near, 0.0)])
    return left * rows


def too_many_above(count: int, level: float, nats: float) -> int:
    """The fewest of `count` samples above z that are `nats` of evidence for a VaR above z.

    With m above, the bet at these odds has wealth odds^m / (level + odds (1 - level))^count.
    """
    needed = nats - math.log(COIN_MASS / len(_ODDS))
    return min(
        math.ceil((needed + count * math.log(level + odds * (1 - level))) / math.log(odds))
        for odds in _ODDS
    )


def none_above(count: int, level: float) -> float:
    """The nats against a VaR above all of `count` samples, each under it with chance `level`."""
    return math.log(COIN_MASS) - count * math.log(level)
