"""CVaR, mean-CVaR and the mean, under a moment bound or limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tailrace import projections
from tailrace.assumptions import Limits, MomentBound
from tailrace.certify import Slack
from tailrace.empirical import sorted_risk
from tailrace.kernels import Floats, curves, dual
from tailrace.kernels.bins import bin_points, bin_sample
from tailrace.kernels.geometry import MASS, POWER, Shape, X, quantile
from tailrace.models.base import MEETINGS, limit_breach, loss_limits
from tailrace.objectives import Blend


@dataclass(frozen=True)
class MomentModel:
    """The change of units, loss = centre + scale x, after which the moment bound is 1."""

    objective: Blend
    sign: float
    limits: tuple[float, float]
    centre: float
    scale: float
    shape: Shape

    @classmethod
    def build(cls, objective: Blend, assumption: MomentBound | Limits, sign: float) -> Self:
        """The model of an arm whose losses are `sign` times its values."""
        lower, upper = loss_limits(assumption, sign)
        level = float(objective.level)
        if isinstance(assumption, MomentBound):
            order = float(assumption.order)
            centre, scale = sign * assumption.centre, assumption.bound ** (1 / order)
            z_low, z_high = -(level ** (-1 / order)), (1 - level) ** (-1 / order)  # by Markov
        else:
            order, centre = 0.0, upper
            scale = upper - lower if math.isfinite(lower) else abs(upper) or 1.0
            z_low, z_high = -math.inf, math.inf
        low, high = (lower - centre) / scale, (upper - centre) / scale
        z_low, z_high = max(z_low, low), min(z_high, high)
        share = objective.cvar_weight / (objective.mean_weight + objective.cvar_weight)
        if not share:  # l_z does not depend on z
            z_low = z_high = min(max(0.0, low), high)
        shape = Shape(1 - share, share, share / (1 - level), level, order, low, high, z_low, z_high)
        return cls(objective, sign, (lower, upper), centre, scale, shape)

    @cached_property
    def unit(self) -> float:
        """One normalised unit of risk."""
        return self.scale * (self.objective.mean_weight + self.objective.cvar_weight)

    @cached_property
    def origin(self) -> float:
        """The risk whose normalised value is 0."""
        return self.centre * (self.objective.mean_weight + self.objective.cvar_weight)

    @cached_property
    def risk_range(self) -> tuple[float, float]:
        """Bounds on the normalised risk, by Jensen's and Hölder's inequalities."""
        shape = self.shape
        if not shape.order:
            return shape.low, shape.high
        greatest = shape.mean_weight + shape.cvar_weight * (1 - shape.level) ** (-1 / shape.order)
        return max(shape.low, -1.0), min(shape.high, greatest)

    @property
    def span(self) -> tuple[float, float]:
        return self.in_risk_units(*self.risk_range)

    def in_risk_units(self, lower: float, upper: float) -> tuple[float, float]:
        """A normalised interval in the units of the risk, rounded outward up to the limits."""
        weight = self.objective.mean_weight + self.objective.cvar_weight
        least, greatest = (self.origin + self.unit * end for end in (lower, upper))
        least -= 1e-14 * (abs(self.origin) + abs(least))
        greatest += 1e-14 * (abs(self.origin) + abs(greatest))
        return max(least, weight * self.limits[0]), min(greatest, weight * self.limits[1])

    def breach(self, losses: Floats) -> str | None:
        return limit_breach(losses, self.limits, self.sign)

    def summary(self, losses: Floats, grain: float) -> "MomentSummary":
        shape = self.shape
        bins = bin_sample(losses, shape.level, grain)
        # Far past every bet's lowest point, payoffs only grow outward: clipping understates them.
        far = 10 ** (200 / max(shape.order, 4))
        with np.errstate(over="ignore"):
            normalised = (bins[:3] - self.centre) / self.scale
        bins[:3] = normalised.clip(max(shape.low, -far), min(shape.high, far))
        estimate = sorted_risk(losses, self.objective)
        return MomentSummary(self, len(losses), estimate, bins, bin_points(bins, shape))


@dataclass(frozen=True, eq=False)
class MomentSummary:
    """An arm's binned samples, in normalised units."""

    model: MomentModel
    count: float
    estimate: float
    bins: Floats
    points: Floats

    @property
    def rank(self) -> float:
        return self.estimate

    @cached_property
    def var(self) -> float:
        """The normalised VaR of the samples."""
        return quantile(self.points, self.model.shape.level)

    @cached_property
    def misfit(self) -> float:
        return self.count * dual.misfit(self.points)

    @property
    def moment_use(self) -> float | None:
        use = float((self.points[MASS] * self.points[POWER]).sum())
        return use if self.model.shape.order else None

    @cached_property
    def z_range(self) -> tuple[float, float]:
        """Where to search for the VaR. `far_evidence` answers for anything lower."""
        shape, least = self.model.shape, float(self.points[X, 0])
        if math.isfinite(shape.z_low):
            return shape.z_low, shape.z_high
        return least - 100 * (shape.high - least or 1.0), shape.z_high

    @property
    def far_evidence(self) -> float:
        """The evidence against a VaR below `z_range`, which would lie under every sample."""
        shape = self.model.shape
        return math.inf if math.isfinite(shape.z_low) else -self.count * math.log1p(-shape.level)

    @cached_property
    def _projected(self) -> tuple[Floats, float]:
        """The Kolmogorov projection of the bin means, and its normalised risk."""
        shape = self.model.shape
        points = curves.kolmogorov_projection(self.bins[2], self.bins[3], shape)
        var = quantile(points, shape.level)
        losses = shape.mean_weight * points[X] + shape.tail_slope * (points[X] - var).clip(min=0)
        return points, shape.cvar_weight * var + float((points[MASS] * losses).sum())

    @property
    def guide(self) -> float:
        return self.model.origin + self.model.unit * self._projected[1]

    def resized(self, count: float) -> Self:
        return replace(self, count=count)

    def divergence(self, risk: float, upward: bool) -> float:
        project = projections.klinf_upper if upward else projections.klinf_lower
        return project(self, (risk - self.model.origin) / self.model.unit)

    def glr_statistic(self, rival: Self, tolerance: float, slack: Slack) -> float:
        return projections.pair_statistic(self, rival, tolerance, slack)

    def interval(self, lower_budget: float, upper_budget: float) -> tuple[float, float]:
        lower = projections.lower_end(self, lower_budget)
        return self.model.in_risk_units(lower, projections.upper_end(self, upper_budget))

    def contests(self, rivals: Sequence[Self], tolerance: float) -> tuple[Floats, Floats]:
        gaps = np.array([rival.guide - self.guide + tolerance for rival in rivals])
        gaps = gaps.clip(min=1e-9 * self.model.unit)
        upper = self._curve(-1.0, 0.2 * gaps.min(), np.outer(gaps, MEETINGS).ravel())
        lower = [
            rival._curve(1.0, 0.02 * gap, gap * (1 - MEETINGS))
            for rival, gap in zip(rivals, gaps, strict=True)
        ]
        return upper.reshape(len(rivals), -1), np.array(lower)

    def _curve(self, sign: float, near: float, distances: Floats) -> Floats:
        """The projected samples' divergence at each distance from their risk."""
        (points, risk), unit = self._projected, self.model.unit
        shape = self.model.shape._replace(z_low=self.z_range[0])
        distances = distances / unit
        far = float(distances.max())
        curve = curves.trace(points, shape, sign, risk, near / unit, far)
        divergences = curves.read_curve(curve, distances)
        sinking = -math.log1p(-shape.level)  # the least that a VaR below all samples costs
        if sign > 0 and shape.cvar_weight and divergences.max() > sinking:
            sunken = curves.read_curve(curves.trace_sunken(points, shape, risk, far), distances)
            divergences = np.minimum(divergences, sunken.clip(min=sinking))
        return divergences
