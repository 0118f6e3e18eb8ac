"""VaR with no assumption: the share of samples below a value is compared with a coin."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from tailrace.kernels import Floats
from tailrace.models.base import CROSSING_SHARES, bernoulli_divergence, limit_breach, loss_limits
from tailrace.numerics.certify import Slack, monotone_minimum
from tailrace.problem.assumptions import Limits, MomentBound
from tailrace.problem.objectives import VaR
from tailrace.samples.empirical import sorted_risk


class QuantileModel:
    """Limits, where given, are checked and close the intervals. A moment bound is not used."""

    def __init__(self, objective: VaR, assumption: MomentBound | Limits | None, sign: float):
        self.objective = objective
        self.span = loss_limits(assumption, sign)
        self._sign = sign

    def breach(self, losses: Floats) -> str | None:
        return limit_breach(losses, self.span, self._sign)

    def history(self) -> None:
        return None

    def summary(self, losses: Floats, grain: float, history: object = None) -> "QuantileSummary":
        estimate = sorted_risk(losses, self.objective)
        return QuantileSummary(self.objective.level, losses, len(losses), estimate)


@dataclass(frozen=True, eq=False)
class QuantileSummary:
    """An arm's sorted losses."""

    level: float
    losses: Floats
    count: float
    estimate: float
    misfit: ClassVar[float] = 0.0
    moment_use: ClassVar[None] = None

    @property
    def rank(self) -> float:
        return self.estimate

    projected_rank = rank

    def divergence(self, risk: float, upward: bool) -> float:
        risks = np.array([risk], dtype=np.float64)
        return float((self._upward(risks) if upward else self._downward(risks))[0])

    def glr_statistic(self, rival: Self, tolerance: float, slack: Slack) -> float:
        first, last = self._crossings(rival, tolerance)
        return monotone_minimum(
            lambda i: self.count * self._upward(rival.step(i), tolerance),
            lambda i: rival.count * rival._downward(rival.step(i)),
            first,
            last,
        )

    def interval(self, lower_budget: float, upper_budget: float) -> tuple[float, float]:
        size = len(self.losses)

        def surprise(below: int) -> float:
            """Signed evidence against the level, were `below` samples under the VaR."""
            evidence = self.count * float(bernoulli_divergence(below / size, self.level))
            return math.copysign(evidence, below / size - self.level)

        fewest = bisect.bisect_left(range(size + 1), -lower_budget, key=surprise)
        most = bisect.bisect_right(range(size + 1), upper_budget, key=surprise) - 1
        lower = float(self.losses[fewest - 1]) if fewest else -math.inf
        return lower, float(self.losses[most]) if most < size else math.inf

    def divergence_curves(self, rivals: Sequence[Self], tolerance: float) -> tuple[Floats, Floats]:
        upper, lower = [], []
        for rival in rivals:
            first, last = self._crossings(rival, tolerance)
            risks = rival.step(
                np.linspace(first, last, len(CROSSING_SHARES)).round().astype(np.int64)
            )
            upper.append(self._upward(risks, tolerance))
            lower.append(rival._downward(risks))
        return np.array(upper), np.array(lower)

    def _crossings(self, rival: Self, tolerance: float) -> tuple[int, int]:
        """The rival's steps among which the infimum lies.

        The leader's divergence only rises with v, and the rival's only drops at its own samples.
        Below the first step the leader's is zero, and from the last on the rival's is.
        """
        first = int(rival.losses.searchsorted(self.estimate - tolerance)) - 1
        last = int(rival.losses.searchsorted(rival.estimate))
        return min(first, last), last

    def step(self, index: np.typing.NDArray[np.int64]) -> Floats:
        """The sorted losses at `index`, with minus infinity at -1."""
        return np.where(index < 0, -np.inf, self.losses[index])

    def share_below(self, risks: Floats, tolerance: float) -> Floats:
        """The share of the losses that are under each risk plus the tolerance."""
        if tolerance:  # round the sum down, which can only lower the evidence
            risks = np.nextafter(risks + tolerance, -np.inf)
        return self.losses.searchsorted(risks, "left") / len(self.losses)

    def share_up_to(self, risks: Floats) -> Floats:
        """The share of the losses that are at most each risk."""
        return self.losses.searchsorted(risks, "right") / len(self.losses)

    def _upward(self, risks: Floats, tolerance: float = 0.0) -> Floats:
        share = self.share_below(risks, tolerance)
        return bernoulli_divergence(np.maximum(share, self.level), self.level)

    def _downward(self, risks: Floats) -> Floats:
        return bernoulli_divergence(np.minimum(self.share_up_to(risks), self.level), self.level)
