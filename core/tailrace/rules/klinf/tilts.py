"""The joint prior of two arms that each bet on a likelihood ratio (docs/proof.md, "Tilts").

Column 0 of an array of log wealths is the bet that stakes nothing, and column k the alternative
that lies `SHIFTS[k - 1]` standard deviations from the hypothesis.
"""

import math
from functools import cache

import numpy as np

from tailrace.kernels import Floats
from tailrace.rules.klinf import stakes

SHIFTS = np.sqrt(2 * np.exp(stakes.LOG_DIVERGENCES))  # a shift of s is s^2 / 2 nats a sample
_IDLE = 0.03  # less than against a moment bound: both arms give evidence here


class JointPrior:
    """A prior on the rival's bet, and one on the leader's given that, round one divergence."""

    def __init__(self, divergence: float) -> None:
        grid = stakes.LOG_DIVERGENCES
        self.given = stakes.with_idle(stakes.following(grid, grid, math.log(divergence)), _IDLE)
        self.alone = self.given[0]

    def single(self, wealth: Floats) -> Floats:
        """The log of one arm's mixture, for each row of its bets' log wealths."""
        top, weights = _scaled(wealth)
        return np.asarray(top + np.log((weights * self.alone).sum(axis=1)))

    def pair(self, leader: Floats, rival: Floats) -> Floats:
        """The log of the joint mixture, for each row of both arms' log wealths."""
        (first, own), (second, other) = _scaled(leader), _scaled(rival)
        # einsum sums in one order, whatever threads a linear algebra library may use.
        mixed = np.einsum("ki,ji->kj", own, self.given) * other * self.alone
        return np.asarray(first + second + np.log(mixed.sum(axis=1)))


joint_prior = cache(JointPrior)


def _scaled(wealth: Floats) -> tuple[Floats, Floats]:
    top = wealth.max(axis=1)
    return top, np.exp(wealth - top[:, None])
