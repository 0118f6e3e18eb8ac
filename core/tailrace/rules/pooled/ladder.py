"""Ladders of bets on runs. The bet at cap M pays 1 + max(score, -M) / M.

No constant here bears on validity. Each belongs to the rule's version, and was chosen with
`benchmarks/pooled.py`.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tailrace.kernels import Floats
from tailrace.kernels.pooled.wealth import MOST_BETS, log_wealth
from tailrace.rules.independent.criterion import ROUNDING
from tailrace.samples.empirical import root_mean_square

# Rung r caps at RATIO^r units, from 1e-4 to 3e14 of them.
RATIO, LOWEST, RUNGS = 1.25, -42, 192
# The prior is Student's t with 4 degrees of freedom in the log of the cap. Its centre is this many
# root mean squares of the opening's scores. It is wider above, as few openings show a bad run.
CENTRE, WIDTH_BELOW, WIDTH_ABOVE = 6.0, 0.8, 1.6
_BOLD_WIDTH = 1.2  # where the least cap is known, and often the best
# The cap lies this share of the scores' spread beyond the worst that was seen.
MARGIN = 0.5
_LEAST_CAP = 0.25  # in root mean squares of the scores, so that no one run can settle a claim
_CAPS = RATIO ** np.arange(LOWEST, LOWEST + RUNGS, dtype=float)


class Bets:
    """The rungs of a ladder from some cap up."""

    def __init__(self, caps: Floats, log_masses: Floats) -> None:
        self.cap = float(caps[0]) if len(caps) else math.inf
        """The lowest of their caps, which is that of the claim."""
        self._bets = 1 / caps, log_masses, np.empty((3, MOST_BETS))

    def nats(self, scores: Floats) -> float:
        """The log wealth on these scores.

        Given several rows of scores, it is a lower bound for all the scores between them.
        """
        if self.cap == math.inf:
            return -math.inf
        return log_wealth(scores if scores.ndim == 2 else scores[None], *self._bets) - ROUNDING


@dataclass(frozen=True)
class Ladder:
    """A prior on caps, which must be fixed before the runs that are bet on."""

    unit: float
    log_masses: Floats

    @classmethod
    def around(cls, opening: Floats, least: float) -> "Ladder":
        """A ladder scaled to the `opening`'s scores, or to the positive `least` if that is more."""
        return cls(CENTRE * max(root_mean_square(opening), least), _prior(WIDTH_ABOVE, LOWEST))

    @classmethod
    def above_one(cls, step: float) -> "Ladder":
        """A ladder of caps from about 1 up, for scores that are seldom under -1.

        One loss may raise a score by `step`.
        """
        return cls(1.05, _prior(_BOLD_WIDTH + math.log(max(step, 1.0)), 0))

    def bets(self, least_cap: float) -> Bets:
        """The bets whose caps are at least this."""
        first = int(_CAPS.searchsorted(least_cap / self.unit))
        return Bets(self.unit * _CAPS[first:], self.log_masses[first:])


def cap_beyond(scores: Floats, later: float = 0.0, skew: float = 1.0) -> float:
    """A cap beyond the worst of these scores, and beyond a loss of `later`.

    It may follow the runs in any way, at no price. The best tenth of the scores is left out, so
    that a rival's outlier cannot raise it. The margin is `skew` times the usual.
    """
    ordered = np.sort(scores)
    low, middle, high = (float(ordered[int(at * (len(ordered) - 1))]) for at in (0, 0.5, 0.9))
    cap = max(-low, later, 0.0) + MARGIN * skew * max(middle - low, high - middle)
    return max(cap, _LEAST_CAP * root_mean_square(ordered.clip(max=high)))


@lru_cache(maxsize=256)
def _prior(width: float, lowest: int) -> Floats:
    rungs = np.arange(LOWEST, LOWEST + RUNGS)
    widths = np.where(rungs < 0, WIDTH_BELOW, width)
    logs = -2.5 * np.log1p((math.log(RATIO) * rungs / widths) ** 2 / 4)
    logs[rungs < lowest] = -math.inf
    normalised: Floats = logs - math.log(np.exp(logs).sum())
    return normalised
