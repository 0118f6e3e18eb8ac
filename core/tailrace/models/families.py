"""The exponential families: divergence and risk as functions of the mean."""

import bisect
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from tailrace import assumptions
from tailrace.kernels import Floats
from tailrace.models.base import bernoulli_divergence, special
from tailrace.objectives import Objective, VaR


@dataclass(frozen=True)
class Family(ABC):
    """Distributions of a value X, indexed by their mean. The loss is `sign` X."""

    objective: Objective
    sign: float

    means = (0.0, math.inf)

    @abstractmethod
    def divergence(self, mean: float, others: Floats) -> Floats:
        """KL from the member with this mean to those with the others."""

    @abstractmethod
    def tail(self, mean: float) -> tuple[float, float]:
        """The VaR and the CVaR of the loss."""

    def impossible(self, values: Floats) -> Floats:
        """Those of the values that no member can produce."""
        return values[values < self.means[0]]

    def risk(self, mean: float) -> float:
        """The objective's value for the loss."""
        var, cvar = self.tail(mean)
        if isinstance(self.objective, VaR):
            return var
        return self.objective.mean_weight * self.sign * mean + self.objective.cvar_weight * cvar

    def score(self) -> tuple[float, float]:
        """Slope and offset of a function of the mean whose differences are at least the risk's.

        Where the risk is affine in the mean, the score is the risk.
        """
        return self.risk(1.0) - self.risk(0.0), self.risk(0.0)


@dataclass(frozen=True)
class _Gaussian(Family):
    variance: float

    means = (-math.inf, math.inf)

    def divergence(self, mean: float, others: Floats) -> Floats:
        return np.asarray((others - mean) ** 2 / (2 * self.variance))

    def tail(self, mean: float) -> tuple[float, float]:
        level, normal, spread = self.objective.level, NormalDist(), math.sqrt(self.variance)
        z = normal.inv_cdf(level)
        centre = self.sign * mean
        return centre + spread * z, centre + spread * normal.pdf(z) / (1 - level)

    def score(self) -> tuple[float, float]:
        objective = self.objective
        weight = 1 if isinstance(objective, VaR) else objective.mean_weight + objective.cvar_weight
        return self.sign * weight, self.risk(0.0)


class _Exponential(Family):
    def divergence(self, mean: float, others: Floats) -> Floats:
        ratio = max(mean, 1e-150) / others.clip(1e-150, 1e150)
        return np.asarray(np.maximum(ratio - 1 - np.log(ratio), 0.0))

    def tail(self, mean: float) -> tuple[float, float]:
        level = self.objective.level
        if self.sign > 0:
            return -mean * math.log1p(-level), mean * (1 - math.log1p(-level))
        return mean * math.log(level), -mean * (1 + level * math.log(level) / (1 - level))


class _Counts(Family):
    """A family of whole numbers, whose risk bends or jumps as the mean moves."""

    def impossible(self, values: Floats) -> Floats:
        odd = (values < 0) | (values > self.means[1]) | (values != np.floor(values))
        return np.asarray(values[odd])

    def score(self) -> tuple[float, float]:
        # A higher mean adds a nonnegative amount to X, which moves the CVaR by at most its mean
        # over 1 - level. A tolerance on this score is thus stricter than on the risk.
        objective = self.objective
        if isinstance(objective, VaR):
            return self.sign, 0.0
        steepest = objective.mean_weight + objective.cvar_weight / (1 - objective.level)
        return self.sign * steepest, 0.0


class _Bernoulli(_Counts):
    means = (0.0, 1.0)

    def divergence(self, mean: float, others: Floats) -> Floats:
        return bernoulli_divergence(mean, others)

    def tail(self, mean: float) -> tuple[float, float]:
        level = self.objective.level
        base, worse = (0.0, mean) if self.sign > 0 else (-1.0, 1 - mean)
        return base + (1 - worse < level), base + min(1.0, worse / (1 - level))


class _Poisson(_Counts):
    def divergence(self, mean: float, others: Floats) -> Floats:
        return np.asarray(np.maximum(special.kl_div(mean, others), 0.0))

    def tail(self, mean: float) -> tuple[float, float]:
        def cdf(count: int) -> float:
            return float(special.pdtr(count, mean)) if count >= 0 else 0.0

        if mean > 1e15:  # counts are no longer exact, and the spread is lost in rounding
            return self.sign * mean, self.sign * mean
        level, counts = self.objective.level, range(int(mean + 40 * math.sqrt(mean)) + 40)
        if self.sign > 0:
            var = bisect.bisect_left(counts, level, key=cdf)
            excess = mean * (1 - cdf(var - 1)) - var * (1 - cdf(var))
        else:
            var = bisect.bisect_right(counts, 1 - level, key=cdf)
            excess = var * cdf(var) - mean * cdf(var - 1)
        return self.sign * var, self.sign * var + excess / (1 - level)


def family_for(objective: Objective, assumption: assumptions.Parametric, sign: float) -> Family:
    """The family that an assumption names."""
    match assumption:
        case assumptions.Gaussian(variance):
            return _Gaussian(objective, sign, variance)
        case assumptions.Bernoulli():
            return _Bernoulli(objective, sign)
        case assumptions.Poisson():
            return _Poisson(objective, sign)
        case assumptions.Exponential():
            return _Exponential(objective, sign)
