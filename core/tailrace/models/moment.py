"""CVaR, mean-CVaR and the mean, under a moment bound or limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tailrace.kernels import Floats, curves, dual
from tailrace.kernels.bins import bin_points, bin_sample
from tailrace.kernels.geometry import CENTRE, MASS, POWER, X, quantile
from tailrace.models.base import CROSSING_SHARES, limit_breach, loss_limits
from tailrace.models.history import History
from tailrace.numerics import projections
from tailrace.numerics.certify import Slack
from tailrace.problem.assumptions import Limits, MomentBound
from tailrace.problem.objectives import Blend
from tailrace.samples.binned import Binned, Frame
from tailrace.samples.empirical import sorted_risk


class MomentModel:
    """Sees losses in a frame that the assumption alone fixes."""

    def __init__(self, objective: Blend, assumption: MomentBound | Limits, sign: float) -> None:
        self.sign = sign
        lower, upper = limits = loss_limits(assumption, sign)
        if isinstance(assumption, MomentBound):
            order = assumption.order
            centre, scale = sign * assumption.centre, assumption.bound ** (1 / order)
        else:
            order, centre = 0.0, upper
            scale = upper - lower if math.isfinite(lower) else abs(upper) or 1.0
        self.frame = Frame.build(objective, limits, centre, scale, order)
        self.span = self.frame.in_risk_units(*self.frame.risk_range)

    def breach(self, losses: Floats) -> str | None:
        return limit_breach(losses, self.frame.limits, self.sign)

    def history(self) -> History | None:
        objective = self.frame.objective
        return History(objective.level, self.frame.limits[1]) if objective.cvar_weight else None

    def summary(
        self, losses: Floats, grain: float, history: History | None = None
    ) -> "MomentSummary":
        frame = self._frame_for(losses)
        bins = bin_sample(losses, frame.shape.level, grain)
        bins[:3] = frame.normalised(bins[:3])
        estimate, points = sorted_risk(losses, frame.objective), bin_points(bins, frame.shape)
        epochs = None if history is None else history.table()
        return MomentSummary(frame, len(losses), estimate, points, bins, losses, epochs)

    def _frame_for(self, losses: Floats) -> Frame:
        return self.frame


class LimitsModel(MomentModel):
    """Limits alone give no scale, so the samples choose the units.

    No divergence and no bet depends on the frame. Only the numerical searches do.
    """

    def _frame_for(self, losses: Floats) -> Frame:
        objective, (lower, upper) = self.frame.objective, self.frame.limits
        var, least = float(losses[int(objective.level * (len(losses) - 1))]), float(losses[0])
        scale = max(upper - var, 1e-6 * (upper - least), 0.0) or self.frame.scale
        if not objective.mean_weight and lower < least - 100 * (upper - least):
            lower = -math.inf  # so far below the samples that it would only lengthen the searches
        return Frame.build(objective, (lower, upper), upper, scale, 0.0)


@dataclass(frozen=True, eq=False)
class MomentSummary(Binned):
    """An arm's binned samples, with what rules and allocation ask of them."""

    bins: Floats
    losses: Floats
    """Sorted, in their own units."""
    epochs: Floats | None
    """The table of its `History`, if the order of the stream is known."""

    @property
    def rank(self) -> float:
        return self.estimate

    @cached_property
    def misfit(self) -> float:
        return self.count * dual.misfit(self.points)

    @property
    def moment_use(self) -> float | None:
        use = float((self.points[MASS] * self.points[POWER]).sum())
        return use if self.frame.shape.order else None

    @cached_property
    def _projected(self) -> tuple[Floats, float]:
        """The Kolmogorov projection of the bin means, and its normalised risk."""
        shape = self.frame.shape
        points = curves.kolmogorov_projection(self.bins[2], self.bins[3], shape)
        var = quantile(points, shape.level)
        losses = shape.mean_weight * points[X] + shape.tail_slope * (points[X] - var).clip(min=0)
        risk = shape.cvar_weight * var + float((points[MASS] * losses).sum())
        return self._trimmed(points, var, risk), risk

    def _trimmed(self, points: Floats, var: float, risk: float) -> Floats:
        """The search for a VaR steps by the points' range, and a long good tail would throw it
        past the bad one. Those points keep their moment, and have no other say.
        """
        if not self.frame.shape.mean_weight and risk > var:
            points[[X, CENTRE]] = points[[X, CENTRE]].clip(min=var - 30 * (risk - var))
        return points

    @property
    def projected_rank(self) -> float:
        return self.frame.origin + self.frame.unit * self._projected[1]

    def divergence(self, risk: float, upward: bool) -> float:
        project = projections.klinf_upper if upward else projections.klinf_lower
        return project(self, (risk - self.frame.origin) / self.frame.unit)

    def glr_statistic(self, rival: Self, tolerance: float, slack: Slack) -> float:
        return projections.pair_statistic(self, rival, tolerance, slack, aimed=True)

    def interval(self, lower_budget: float, upper_budget: float) -> tuple[float, float]:
        lower = projections.lower_end(self, lower_budget)
        return self.frame.in_risk_units(lower, projections.upper_end(self, upper_budget))

    def divergence_curves(self, rivals: Sequence[Self], tolerance: float) -> tuple[Floats, Floats]:
        gaps = np.array(
            [rival.projected_rank - self.projected_rank + tolerance for rival in rivals]
        )
        gaps = gaps.clip(min=1e-9 * self.frame.unit)
        upper = self._curve(-1.0, 0.2 * gaps.min(), np.outer(gaps, CROSSING_SHARES).ravel())
        lower = [
            rival._curve(1.0, 0.02 * gap, gap * (1 - CROSSING_SHARES))
            for rival, gap in zip(rivals, gaps, strict=True)
        ]
        return upper.reshape(len(rivals), -1), np.array(lower)

    def _curve(self, sign: float, near: float, distances: Floats) -> Floats:
        """The projected samples' divergence at each distance from their risk."""
        (points, risk), unit = self._projected, self.frame.unit
        shape = self.frame.shape._replace(z_low=self.z_range[0])
        distances = distances / unit
        far = float(distances.max())
        curve = curves.trace(points, shape, sign, risk, near / unit, far)
        divergences = curves.read_curve(curve, distances)
        lowering_cost = -math.log1p(-shape.level)  # the least that a VaR below all samples costs
        if sign > 0 and shape.cvar_weight and divergences.max() > lowering_cost:
            low_var = curves.read_curve(curves.trace_low_var(points, shape, risk, far), distances)
            divergences = np.minimum(divergences, low_var.clip(min=lowering_cost))
        return divergences
