"""What rules and allocation need to know of an arm, whatever its model."""

import math
from collections.abc import Sequence
from typing import Any, Protocol, Self

import numpy as np

from tailrace import lazy
from tailrace.kernels import Floats
from tailrace.models.history import History
from tailrace.numerics.certify import Slack
from tailrace.problem.assumptions import Limits, MomentBound

special = lazy.module("scipy.special")  # the moment models never need it

# Where, between the leader's risk and a rival's, allocation lets the two meet.
CROSSING_SHARES = np.concatenate([[1e-12], 1 / (1 + np.exp(np.linspace(6, -6, 190))), [1 - 1e-12]])


class ArmSummary(Protocol):
    """An arm at one sample count."""

    @property
    def count(self) -> float:
        """How many samples."""

    @property
    def estimate(self) -> float:
        """The estimated risk."""

    @property
    def rank(self) -> float:
        """The arm with the lowest leads."""

    @property
    def projected_rank(self) -> float:
        """The rank once the samples are projected into the class: allocation's leader."""

    @property
    def misfit(self) -> float:
        """Evidence against the moment bound, in nats."""

    @property
    def moment_use(self) -> float | None:
        """The samples' moment over its bound."""

    def divergence(self, risk: float, upward: bool) -> float:
        """The least KL to a distribution whose risk is at least, or else at most, `risk`."""

    def glr_statistic(self, rival: Self, tolerance: float, slack: Slack) -> float:
        """The pair statistic Z with this arm leading, from below."""

    def interval(self, lower_budget: float, upper_budget: float) -> tuple[float, float]:
        """The risks within these many nats of the samples, rounded outward."""

    def divergence_curves(self, rivals: Sequence[Self], tolerance: float) -> tuple[Floats, Floats]:
        """For each rival a row of the leader's divergences, and its own, where they could meet."""


class Model(Protocol):
    """An objective and one arm's assumption."""

    def breach(self, losses: Floats) -> str | None:
        """What the sorted losses show that the assumption rules out, if anything."""

    def history(self) -> History | None:
        """An empty record of the stream, for a rule that `reads_order`; None if of no use."""

    def summary(self, losses: Floats, grain: float, history: History | None = None) -> Any:
        """The `ArmSummary` of sorted losses; `grain` sets how coarsely they may be binned."""

    @property
    def span(self) -> tuple[float, float]:
        """The risks that the assumption alone allows."""


def loss_limits(assumption: MomentBound | Limits | None, sign: float) -> tuple[float, float]:
    """The least and greatest loss."""
    if assumption is None:
        return -math.inf, math.inf
    lower = -math.inf if assumption.lower is None else assumption.lower
    upper = math.inf if assumption.upper is None else assumption.upper
    return (lower, upper) if sign > 0 else (-upper, -lower)


def limit_breach(
    losses: Floats | tuple[float, float], limits: tuple[float, float], sign: float
) -> str | None:
    """A sample outside the limits, in the user's terms."""
    for loss, limit, outward in (losses[0], limits[0], -1), (losses[-1], limits[1], 1):
        if loss > limit if outward > 0 else loss < limit:
            side = "above the upper" if outward * sign > 0 else "below the lower"
            return f"a sample of {float(sign * loss) + 0.0!r}, {side} limit {sign * limit + 0.0!r}"
    return None


def bernoulli_divergence(p: Floats | float, q: Floats | float) -> Floats:
    """KL between two coins."""
    divergence: Floats = np.maximum(special.rel_entr(p, q) + special.rel_entr(1 - p, 1 - q), 0.0)
    return divergence
