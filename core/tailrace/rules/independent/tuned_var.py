"""A VaR's interval, with bets aimed at the width that is wanted (docs/proof.md, "A precision").

No constant here bears on validity. Each was chosen with `benchmarks/questions.py costs`.
"""

import math
from dataclasses import replace

import numpy as np

from tailrace.kernels import Floats
from tailrace.rules.base import Interval, Question
from tailrace.rules.independent.criterion import ROUNDING
from tailrace.rules.independent.rule import IndependentRule

# The share of delta for the usual interval. That one is the narrower where the bets were tuned
# badly, or long after the wanted width was reached.
USUAL_SHARE = 0.04
_FIRST_TAIL = 4  # the bets begin once about this many losses lie on the VaR's rarer side
_GROWTH = 1.25  # the aim is renewed as the samples grow by this
_MAX_TILT = 1.5  # in log odds; a bolder bet is soon ruined by a poor aim


class TunedVaR(IndependentRule):
    """Each end of the interval is one bet, whose tilt is tuned on earlier samples.

    A mixture over tilts would lose some nats to its prior, and so need more runs.
    """

    keeps_order = True

    def __init__(self, question: Question) -> None:
        super().__init__(replace(question, delta=USUAL_SHARE * question.delta))
        self._nats = question.end_confidence - math.log1p(-USUAL_SHARE) + ROUNDING
        level = question.objective.level
        self._edges = [math.ceil(_FIRST_TAIL / min(level, 1 - level))]
        self._tilts: list[list[float]] = [[] for _ in question.assumptions]

    def interval(self, arm: int) -> Interval:
        usual, level = super().interval(arm), self.question.objective.level
        stream = self.losses.samples[arm].in_order
        while self._edges[-1] < len(stream):
            self._edges.append(math.ceil(self._edges[-1] * _GROWTH))
        edges, tilts = [edge for edge in self._edges if edge < len(stream)], self._tilts[arm]
        if not edges:
            return usual
        tilts += [self._tilt(stream[:edge]) for edge in edges[len(tilts) :]]
        losses, each = stream[edges[0] :], np.repeat(tilts, np.diff([*edges, len(stream)]))
        upper = _upper_end(losses, each, level, self._nats, usual.lower, usual.upper)
        lower = -_upper_end(-losses, each, 1 - level, self._nats, -usual.upper, -usual.lower)
        estimate = self.estimate(arm)  # to widen an interval is the safe side
        return Interval(min(lower, estimate), max(upper, estimate))

    def _tilt(self, earlier: Floats) -> float:
        """By how much the log odds of a loss under v rise, as v goes one width past the VaR."""
        level, wanted = self.question.objective.level, self.question.precision
        assert wanted is not None
        # The slope is read over 4 standard errors of the log odds, or a tenth of their unit.
        reach = min(max(4 / math.sqrt(len(earlier) * level * (1 - level)), 0.1), 1.0)
        odds = level / (1 - level) * np.exp([-reach, 0.0, reach])
        low, var, high = np.quantile(earlier, odds / (1 + odds)).tolist()
        rise = 2 * reach * wanted.of(var)
        return rise / (high - low) if rise < _MAX_TILT * (high - low) else _MAX_TILT


def _upper_end(
    losses: Floats, tilts: Floats, level: float, nats: float, low: float, high: float
) -> float:
    """The least loss from `low` to `high` above which the bets refute every VaR; else `high`.

    Against a VaR of v or more, a loss under v pays exp(tilt), and the price is that payoff's mean
    if such a loss has chance `level`.
    """
    needed = nats + float(np.log1p(level * np.expm1(tilts)).sum()) * (1 + 1e-12)
    near = np.flatnonzero((losses >= low) & (losses <= high))
    near = near[np.argsort(losses[near], kind="stable")]
    won = float(tilts[losses < low].sum()) + tilts[near].cumsum()
    place = int(won.searchsorted(needed))
    return float(losses[near[place]]) if place < len(near) else high
