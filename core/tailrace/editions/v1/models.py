"""Rule version 1's view of an arm's samples."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Self

from tailrace.kernels import Floats
from tailrace.models import moment, parametric
from tailrace.models.base import Model
from tailrace.models.history import History
from tailrace.models.quantile import QuantileModel
from tailrace.numerics import projections
from tailrace.numerics.certify import Slack
from tailrace.problem.assumptions import Assumption, Parametric
from tailrace.problem.objectives import Objective, VaR


def model_for(objective: Objective, assumption: Assumption | None, sign: float) -> Model:
    """Limits alone fix the frame too, as a moment bound does."""
    if isinstance(assumption, Parametric):
        return _ParametricModel(objective, assumption, sign)
    if isinstance(objective, VaR):
        return QuantileModel(objective, assumption, sign)
    assert assumption is not None, "check_pairing refuses this"
    return _MomentModel(objective, assumption, sign)


class _MomentSummary(moment.MomentSummary):
    def _trimmed(self, points: Floats, var: float, risk: float) -> Floats:
        return points

    def glr_statistic(self, rival: Self, tolerance: float, slack: Slack) -> float:
        return projections.pair_statistic(self, rival, tolerance, slack, aimed=False)


class _MomentModel(moment.MomentModel):
    def summary(
        self, losses: Floats, grain: float, history: History | None = None
    ) -> _MomentSummary:
        found = super().summary(losses, grain, history)
        return _MomentSummary(*(getattr(found, each.name) for each in fields(found)))


class _ParametricSummary(parametric.ParametricSummary):
    def glr_statistic(self, rival: Self, tolerance: float, slack: Slack) -> float:
        if tolerance and isinstance(self.model.family.objective, VaR):
            return super().glr_statistic(rival, tolerance, slack)
        return self.glr_of_scores(rival, tolerance)

    def divergence_curves(self, rivals: Sequence[Self], tolerance: float) -> tuple[Floats, Floats]:
        return self._curves_of_scores(rivals, tolerance)


class _ParametricModel(parametric.ParametricModel):
    def summary(self, losses: Floats, grain: float, history: object = None) -> _ParametricSummary:
        found = super().summary(losses, grain)
        return _ParametricSummary(self, found.count, found.mean)
