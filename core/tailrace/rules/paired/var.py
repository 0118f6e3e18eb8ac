"""VaR for arms that share scenarios (docs/proof.md, "Paired VaR"). It needs no cap."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tailrace.kernels import Floats
from tailrace.rules import normal_approximation
from tailrace.rules.base import Evidence, Outlook
from tailrace.rules.independent.criterion import ROUNDING, clamped
from tailrace.rules.paired.base import PairedRule
from tailrace.rules.paired.coins import coin_wealth, rank_reach, var_is_higher, var_is_lower

# The share of the error that each arm's own test gets; the sign test has the rest.
_OWN = 0.2
# The sign test is made only near the rival's sample VaR. Further out, an arm's own test already has
# about this many times the threshold.
_WINDOW = 3.0


class PairedVaR(PairedRule):
    """At each possible VaR z of the rival, the best of a sign test and each arm's own test."""

    @property
    def outlook(self) -> Outlook[Any]:
        return _Outlook(self)

    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        level, threshold = self.question.objective.level, self.question.confidence
        own, other = self.losses.samples[leader], self.losses.samples[rival]
        ranked, count = other.values, len(other)
        reach = rank_reach(count, level, _WINDOW * threshold + 10)
        window = ranked[max(int(level * count - reach), 0) : math.ceil(level * count + reach)]
        # Between two of the rival's losses every test is weakest at the lower, so those suffice.
        # The next loss past the window stands for all higher z, and the leader's test answers.
        past = int(ranked.searchsorted(window[-1], "right"))
        z = np.unique(np.append(window, ranked[past : past + 1]))
        # Rounding the sum down can only lower the evidence.
        bar = np.nextafter(z + tolerance, -np.inf) if tolerance else z
        nats = var_is_lower(own.values.searchsorted(bar, "left"), len(own), level) + math.log(_OWN)
        inside = len(z) - (past < count)
        z, bar = z[:inside], bar[:inside]
        # The first count stands for all z under the window, where only the rival's test answers.
        at_most = np.append(ranked.searchsorted(z[0], "left"), ranked.searchsorted(z, "right"))
        rivals_test = var_is_higher(at_most, count, level) + math.log(_OWN)
        signs = coin_wealth(*_disagreements(self.shared(leader, rival), bar, z), 1.0)
        best = np.maximum(rivals_test[1:], signs + math.log1p(-2 * _OWN))
        nats[:inside] = np.maximum(nats[:inside], best)
        return Evidence(clamped(min(nats.min(), rivals_test[0]) - ROUNDING), threshold)


def _disagreements(pair: Sequence[Floats], bar: Floats, z: Floats) -> tuple[Floats, Floats]:
    """At each place, the scenarios with x < bar but y > z, and those with y <= z but x >= bar."""
    x, y = pair
    telling = np.flatnonzero((x >= bar[0]) | (y > z[0]))
    x_from, y_from = bar.searchsorted(x[telling], "right"), z.searchsorted(y[telling], "left")
    x_under, y_under, both = (
        np.bincount(first, minlength=len(z) + 1)[:-1].cumsum(dtype=np.float64)
        for first in (x_from, y_from, np.maximum(x_from, y_from))
    )
    return x_under - both, y_under - both


class _Outlook(Outlook[PairedVaR]):
    def nats_per_sample(self, leader: int, rival: int, tolerance: float) -> float:
        apart = super().nats_per_sample(leader, rival, tolerance)
        z = self.rule.estimate(leader) / 2 + self.rule.estimate(rival) / 2 - tolerance / 2
        x, y = self.rule.shared(leader, rival)
        signs = (x < z + tolerance).astype(np.float64) - (y <= z)
        return max(apart, normal_approximation.growth(float(signs.mean()), float(signs.var())))
