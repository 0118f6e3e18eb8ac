"""The evidence that a stream's risk has passed its limit: bets that begin at every value."""

import math

import numpy as np

from tailrace.kernels import Floats, alarms
from tailrace.problem.monitors import MonitorTerms
from tailrace.problem.objectives import VaR

# A CVaR's VaR is sought from 2**-24 to 2**24 limits under the limit, in four cells an octave. The
# two outer cells reach on for ever, so the span and the step cost only delay, and never validity.
_OCTAVES, _CELLS_AN_OCTAVE = 24, 4
_STAKES = 8


class Bets:
    """The statistic of the section "Alarms" in docs/proof.md."""

    def __init__(self, terms: MonitorTerms, limit: float) -> None:
        total, tail = sum(terms.weights), 1 - terms.objective.level
        mean_weight, tail_weight = (weight / total for weight in terms.weights)
        least = terms.sign * (terms.best or 0.0) if mean_weight else 0.0
        limit = terms.sign * limit / total
        odds = 1 / tail if tail_weight else 0.0
        self._line = mean_weight, least, tail_weight, limit - mean_weight * least, odds
        steps = 2.0 ** (np.arange(2 * _OCTAVES * _CELLS_AN_OCTAVE + 1) / _CELLS_AN_OCTAVE)
        if isinstance(terms.objective, VaR):  # this one cell pays for each loss past the limit
            edges = [0.0]
        elif mean_weight:  # no VaR is under the least loss
            edges = list(steps[: None if tail_weight else 1] / (limit - least))
        else:
            edges = [0.0, *(steps / 2**_OCTAVES / (abs(limit) or 1.0))]
        self._edges = np.append(np.minimum(edges, 1e300), math.inf)
        # The best stake is about the share of values by which the tail has grown.
        self._stakes = np.geomspace(0.5, min(tail, 0.01) / 32, _STAKES)
        self._batch = terms.batch or 1
        self._threshold = terms.patience / self._batch
        self.book = np.zeros((_STAKES + 1, len(edges)))
        self.filled = 0
        self._poorest = 0

    def feed(self, losses: Floats, *, stop: bool) -> int:
        """How many losses were read when the evidence last sufficed; 0 if it never did.

        With `stop`, nothing is read after the first such loss.
        """
        fixed = self._line, self._edges, self._stakes
        read, self._poorest = alarms.bet(
            losses, *fixed, self.book, self.filled, self._batch, self._threshold, stop
        )
        self.filled = (self.filled + (read if read and stop else len(losses))) % self._batch
        return read

    def age(self, losses: Floats) -> int:
        """About how many of these latest losses came after the change that was just found.

        It is the age of the richest bet in the cell that took longest to refute.
        """
        whole = losses[len(losses) % self._batch :]
        paid = alarms.payoffs(whole, self._line, *self._edges[self._poorest :][:2])
        with np.errstate(over="ignore"):
            backwards = paid.reshape(-1, self._batch).mean(axis=1)[::-1]
            gains = [np.log1p(stake * (backwards - 1)).cumsum() for stake in self._stakes]
        return (int(max(gains, key=np.max).argmax()) + 1) * self._batch
