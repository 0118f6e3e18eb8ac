"""A criterion: the thresholds and bets by which `IndependentRule` weighs two arms' summaries."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from tailrace.kernels import Floats
from tailrace.models.base import ArmSummary
from tailrace.models.parametric import ParametricSummary
from tailrace.numerics.certify import Slack
from tailrace.rules.base import CERTAIN, comparison_nats, end_nats

# Taken off all evidence. It exceeds the rounding error of sums over a billion samples.
ROUNDING = 1e-5

Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Criterion(ABC):
    """When a rival is ruled out, and what the intervals are, at error `delta` among `arms` arms."""

    delta: float
    arms: int
    pairs: int
    """How many pairs of a wrong leader and a best arm the union bound covers."""

    eliminates_arms: ClassVar[bool] = False
    """Whether a rival stays ruled out while the leader stays, and steps shrink near the end."""
    reads_order: ClassVar[bool] = False
    """Whether summaries should be given their model's `history`. Without it, evidence is less."""

    @property
    def confidence(self) -> float:
        """The nats that a union bound over the possible wrong leaders costs."""
        return comparison_nats(self.pairs, self.delta)

    @property
    def end_confidence(self) -> float:
        """The nats that each end of each arm's interval costs."""
        return end_nats(self.arms, self.delta)

    def remember(self, arm: object, name: str, compute: Callable[[], Kept]) -> Kept:
        """What `compute` gives for this summary, kept for as long as the summary is."""
        kept = self._kept.setdefault(arm, {})
        if name not in kept:
            kept[name] = compute()
        return cast(Kept, kept[name])

    @cached_property
    def _kept(self) -> WeakKeyDictionary[object, dict[str, object]]:
        return WeakKeyDictionary()

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_kept"}

    @abstractmethod
    def threshold(self, leader: float, rival: float, total: float) -> float:
        """What the evidence must reach at these sample counts."""

    @abstractmethod
    def budgets(self, count: float) -> tuple[float, float]:
        """The evidence, as count x KLinf, that refutes a risk as too low, and as too high."""

    def needed(self, leader: float, rival: float, total: float) -> float:
        """The pair statistic at which the rule is expected to stop; for forecasts only."""
        return self.threshold(leader, rival, total)

    def evidence(
        self, leader: Any, rival: Any, tolerance: float, total: float
    ) -> tuple[float, float]:
        """Certified evidence that the leader is no worse than rival + tolerance; its threshold."""
        threshold = self.threshold(leader.count, rival.count, total)
        return glr_less_misfits(leader, rival, tolerance, threshold), threshold

    def strict_evidence(self, leader: Any, rival: Any, total: float) -> tuple[float, float]:
        """As `evidence`, that the leader's risk is lower than the rival's and not equal to it."""
        if isinstance(leader, ParametricSummary) and not leader.model.family.affine:
            # The risks of counts can tie although their means differ.
            statistic = leader.glr_at(rival, leader.crossings(rival, 0.0, with_ties=True))
            return clamped(statistic - ROUNDING), self.threshold(leader.count, rival.count, total)
        return self.evidence(leader, rival, 0.0, total)

    def interval(self, arm: Any) -> tuple[float, float]:
        """An interval for the risk that holds for all arms and all times at once."""
        lower, upper = self.budgets(arm.count)
        # Samples that break the moment bound are evidence against every risk. Adding their misfit
        # keeps that from narrowing the interval.
        extra = arm.misfit + ROUNDING
        return arm.interval(lower + extra, upper + extra)  # type: ignore[no-any-return]


def glr_less_misfits(
    leader: ArmSummary, rival: ArmSummary, tolerance: float, threshold: float
) -> float:
    """The pair statistic, less both arms' misfits.

    An arm's **misfit** is the evidence that its samples break the moment bound. Taking it off keeps
    a wrong bound from passing for a gap between the arms.
    """
    charge = leader.misfit + rival.misfit + ROUNDING
    return clamped(leader.glr_statistic(rival, tolerance, slack_near(threshold, charge)) - charge)


def clamped(evidence: float) -> float:
    """Evidence as it is reported: finite, and 0 for anything less, which no threshold is."""
    return min(float(evidence), CERTAIN) if evidence > 0 else 0.0


def upper_end(risks: Floats, wealth: Floats, budget: float) -> float:
    """The greatest risk at which a polyline under the log wealth is within the budget."""
    within = np.flatnonzero(wealth < budget)
    if not len(within):
        return float(risks[0])
    last = int(within[-1])
    return float(np.interp(budget, wealth[last : last + 2], risks[last : last + 2]))


def slack_near(threshold: float, charge: float) -> Slack:
    """Certify to a fiftieth of a nat where that could decide, and to 3% elsewhere."""

    def slack(minimum: float) -> float:
        evidence = minimum - charge
        return max(0.02, 0.03 * min(evidence, abs(evidence - threshold)))

    return slack
