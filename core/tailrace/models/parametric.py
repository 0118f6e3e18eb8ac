"""Arms from one exponential family. Risk is monotone in the mean, so the race is on means."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from tailrace.assumptions import Parametric
from tailrace.certify import Slack, monotone_minimum
from tailrace.kernels import Floats
from tailrace.kernels.sums import mean_excess
from tailrace.models.base import MEETINGS
from tailrace.models.families import family_for
from tailrace.objectives import Objective

_CELLS = 2**20


class ParametricModel:
    """A family, and the score by which its arms are compared."""

    def __init__(self, objective: Objective, assumption: Parametric, sign: float) -> None:
        self.assumption = assumption
        self.family = family_for(objective, assumption, sign)
        self.slope, self.offset = self.family.score()
        self.span = self.risks(*self.family.means)

    def risks(self, *means: float) -> tuple[float, float]:
        """The least and greatest risk at these means."""
        sign = self.family.sign
        risks = [self.family.risk(mean) if math.isfinite(mean) else sign * mean for mean in means]
        return min(risks), max(risks)

    def breach(self, losses: Floats) -> str | None:
        odd = self.family.impossible(self.family.sign * losses)
        return f"a sample of {float(odd[0])!r}, although {self.assumption}" if len(odd) else None

    def summary(self, losses: Floats, grain: float) -> "ParametricSummary":
        middle = float(losses[len(losses) // 2])
        mean = self.family.sign * (middle + mean_excess(losses, middle))
        least, greatest = self.family.means
        return ParametricSummary(self, len(losses), min(max(mean, least), greatest))


@dataclass(frozen=True, eq=False)
class ParametricSummary:
    """An arm's sample mean."""

    model: ParametricModel
    count: float
    mean: float
    misfit: ClassVar[float] = 0.0
    moment_use: ClassVar[None] = None

    @property
    def estimate(self) -> float:
        return self.model.family.risk(self.mean)

    @property
    def rank(self) -> float:
        return self.model.slope * self.mean + self.model.offset

    guide = rank

    def resized(self, count: float) -> Self:
        return replace(self, count=count)

    def divergence(self, risk: float, upward: bool) -> float:
        family, direction = self.model.family, 1.0 if upward else -1.0
        if direction * (self.estimate - risk) >= 0:
            return 0.0
        if direction * (self.model.span[upward] - risk) < 0:
            return math.inf
        inner, _ = self._boundary(
            direction * family.sign, lambda mean: direction * (family.risk(mean) - risk) >= 0
        )
        return self._at_mean(inner)

    def glr_statistic(self, rival: Self, tolerance: float, slack: Slack) -> float:
        width = (rival.rank - self.rank + tolerance) / _CELLS
        if width <= 0:
            return 0.0
        # In each cell of scores, each arm is charged at the end where it pays least.
        return monotone_minimum(
            lambda i: self.count * self._moved(i.astype(np.float64) * width),
            lambda i: rival.count * rival._moved((i.astype(np.float64) + 1 - _CELLS) * width),
            0,
            _CELLS - 1,
        )

    def interval(self, lower_budget: float, upper_budget: float) -> tuple[float, float]:
        def end(direction: float, budget: float) -> float:
            return self._boundary(direction, lambda m: self.count * self._at_mean(m) > budget)[1]

        sign = self.model.family.sign
        return self.model.risks(end(-sign, lower_budget), end(sign, upper_budget))

    def contests(self, rivals: Sequence[Self], tolerance: float) -> tuple[Floats, Floats]:
        gaps = [max(rival.rank - self.rank + tolerance, 0.0) for rival in rivals]
        upper = [self._moved(gap * MEETINGS) for gap in gaps]
        lower = [arm._moved(gap * (MEETINGS - 1)) for arm, gap in zip(rivals, gaps, strict=True)]
        return np.array(upper).clip(max=1e3), np.array(lower).clip(max=1e3)

    def _at_mean(self, mean: float) -> float:
        return float(self.model.family.divergence(self.mean, np.array([mean]))[0])

    def _moved(self, scores: Floats) -> Floats:
        """The divergence after the score moves by these amounts."""
        family = self.model.family
        means = self.mean + scores / self.model.slope
        return family.divergence(self.mean, means.clip(*family.means))

    def _boundary(self, direction: float, passed: Callable[[float], bool]) -> tuple[float, float]:
        """The means just short of and just past where `passed` turns true, going one way."""
        limit = self.model.family.means[direction > 0]
        inner, step = self.mean, abs(self.mean) or 1.0
        while direction * (limit - (outer := self.mean + direction * step)) > 0:
            if passed(outer):
                break
            inner, step = outer, 4 * step
        else:
            outer = limit
        for _ in range(200):
            middle = 0.5 * (inner + outer)
            if not abs(outer - inner) > 1e-7 * abs(middle - self.mean):
                break
            inner, outer = (inner, middle) if passed(middle) else (middle, outer)
        return inner, outer
