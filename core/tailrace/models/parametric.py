"""Arms from one exponential family. Risk is monotone in the mean, so the race is on means."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from tailrace.kernels import Floats
from tailrace.kernels.sums import mean_excess
from tailrace.models.base import CROSSING_SHARES
from tailrace.models.families import family_for
from tailrace.numerics.certify import Indices, Slack, monotone_minimum
from tailrace.problem.assumptions import Parametric
from tailrace.problem.objectives import Objective, VaR

_CELLS = 2**20  # of the search for where two arms meet: it errs by a millionth of their gap
# Standard errors from the sample mean at which `Steps` lie. Evidence is about half their square,
# so it loses under 0.1 nats to these steps where a race is decided, and 10% far beyond.
_ERRORS = np.concatenate(
    [
        [-np.inf, -10, -6, -4],
        np.arange(-30, 0) / 10,
        np.arange(350) / 50,
        7 * 1.05 ** np.arange(100),
    ]
)


class Steps(NamedTuple):
    """Means that lead away from a sample mean, from behind it, and the risk at each."""

    direction: float
    """1 if the means rise, and -1 if they fall."""
    means: Floats
    risks: Floats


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

    def history(self) -> None:
        return None

    def summary(self, losses: Floats, grain: float, history: object = None) -> "ParametricSummary":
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

    projected_rank = rank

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

    @cached_property
    def rising(self) -> Steps:
        """Steps along which the risk rises."""
        return self._steps(1.0)

    @cached_property
    def falling(self) -> Steps:
        """Steps along which the risk falls."""
        return self._steps(-1.0)

    def crossings(self, rival: Self, tolerance: float, with_ties: bool = False) -> Indices:
        """Two rows of steps, this arm's rising and the rival's falling ones, that cover all errors.

        If this arm's risk is over the rival's plus the tolerance (or equal to it, `with_ties`),
        then in some column both true means are at or past their steps.
        """
        # A rival that is past one step and not past the next has at least the next one's risk.
        needed = np.append(rival.falling.risks[1:], rival.model.span[0]) + tolerance
        own = self.rising.risks.searchsorted(needed, "left" if with_ties else "right") - 1
        possible = needed <= self.model.span[1] if with_ties else needed < self.model.span[1]
        return np.array([own.clip(min=0), np.arange(len(own))])[:, possible]

    def glr_statistic(self, rival: Self, tolerance: float, slack: Slack) -> float:
        family = self.model.family
        if family.affine:
            return self.glr_of_scores(rival, tolerance)
        if isinstance(family.objective, VaR):  # it jumps, so no slope turns a tolerance into means
            by_steps = self.glr_at(rival, self.crossings(rival, tolerance))
            return max(by_steps, self.glr_of_scores(rival, 0.0))
        by_scores = self.glr_of_scores(rival, tolerance)
        return max(by_scores, self.glr_at(rival, self.crossings(rival, tolerance)))

    def glr_at(self, rival: Self, crossings: Indices) -> float:
        """The GLR statistic over these `crossings`, from below."""
        upper, lower = self._divergences(rival, crossings)
        return float((self.count * upper + rival.count * lower).min(initial=math.inf))

    def glr_of_scores(self, rival: Self, tolerance: float) -> float:
        """The GLR statistic of the means, with the tolerance at the risk's steepest slope."""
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

    def divergence_curves(self, rivals: Sequence[Self], tolerance: float) -> tuple[Floats, Floats]:
        if self.model.family.affine:
            return self._curves_of_scores(rivals, tolerance)
        rows = np.full((2, len(rivals), len(_ERRORS)), 1e3)
        for index, rival in enumerate(rivals):
            found = self._divergences(rival, self.crossings(rival, tolerance))
            rows[:, index, : len(found[0])] = np.clip(found, None, 1e3)
        return rows[0], rows[1]

    def _curves_of_scores(self, rivals: Sequence[Self], tolerance: float) -> tuple[Floats, Floats]:
        gaps = [max(rival.rank - self.rank + tolerance, 0.0) for rival in rivals]
        upper = [self._moved(gap * CROSSING_SHARES) for gap in gaps]
        lower = [
            arm._moved(gap * (CROSSING_SHARES - 1)) for arm, gap in zip(rivals, gaps, strict=True)
        ]
        return np.array(upper).clip(max=1e3), np.array(lower).clip(max=1e3)

    def _steps(self, side: float) -> Steps:
        family = self.model.family
        direction = side * family.sign
        means = family.shifted(np.array(self.mean), direction * _ERRORS[1:] / math.sqrt(self.count))
        risks = side * np.maximum.accumulate(side * family.risks(means))  # against rounding
        # The first step is the family's far end, so that every mean is past it.
        return Steps(
            direction, np.append(means[0], means), np.append(self.model.span[side < 0], risks)
        )

    def _divergences(self, rival: Self, crossings: Indices) -> tuple[Floats, Floats]:
        """This arm's and the rival's least divergence to a mean at or past their steps."""
        found = [
            np.where(_ERRORS[at] > 0, arm.model.family.divergence(arm.mean, steps.means[at]), 0.0)
            for arm, steps, at in zip(
                (self, rival), (self.rising, rival.falling), crossings, strict=True
            )
        ]
        return found[0], found[1]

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
