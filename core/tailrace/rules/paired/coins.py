"""E-processes for a coin: a mixture over the share of wealth that is staked on each toss.

Every constant here belongs to the rule's version.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tailrace.kernels import Floats
from tailrace.rules import ladders

# A stake of about a third suits a hundred tosses of the rarer side.
_HEIGHTS, _PRIOR = ladders.ladder(range(-9, 23), ratio=1.5, centre=2.0, width=1.1)


def coin_wealth(wins: ArrayLike, losses: ArrayLike, odds: float) -> Floats:
    """The log wealth after these counts, if a loss costs the stake and a win pays `odds` times it.

    It is an e-process while P(win) x odds <= P(loss). It rises with wins and falls with losses.
    """
    stakes = 1 / (1 + max(odds, 1.0) * _HEIGHTS)
    won = np.multiply.outer(np.log1p(odds * stakes), wins)
    terms = _PRIOR[:, None] + won + np.multiply.outer(np.log1p(-stakes), losses)
    top = terms.max(axis=0)
    # Far terms would underflow, which is slow. Raising them adds under 1e-20 to the wealth.
    return np.asarray(top + np.log(np.exp(np.maximum(terms - top, -50.0)).sum(axis=0)))


def var_is_higher(at_most: ArrayLike, count: int, level: float) -> Floats:
    """The log wealth against a VaR of z, if `at_most` of `count` losses are at most z."""
    return coin_wealth(count - np.asarray(at_most), at_most, level / (1 - level))


def var_is_lower(below: ArrayLike, count: int, level: float) -> Floats:
    """The log wealth against a VaR of at least z, if `below` of `count` losses are below z."""
    return coin_wealth(below, count - np.asarray(below), (1 - level) / level)


def rank_reach(count: int, level: float, nats: float) -> float:
    """A distance from level x count that gives at least `nats` of evidence against the level.

    It comes from Bernstein's inequality.
    """
    return math.sqrt(2 * count * level * (1 - level) * nats) + nats


@lru_cache(maxsize=64)
def lowest_rank(count: int, level: float, nats: float) -> int | None:
    """An index among sorted losses such that any VaR below that loss is refuted by `nats`."""
    farthest = max(level * count - rank_reach(count, level, nats + 10), 0.0)
    ranks = np.linspace(farthest, level * count, 16).astype(np.int64)
    refuted = ranks[var_is_higher(ranks, count, level) >= nats]
    return int(refuted[-1]) if len(refuted) else None
