"""What the central limit theorem says of samples. It steers and forecasts, but is no evidence."""

import math

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.objectives import Blend, Objective, VaR
from tailrace.samples.empirical import Empirical, quantile_index, sorted_risk

# A forecast of paired arms reads this many scenarios at most, so that its cost stays fixed.
_MAX_SCENARIOS = 20_000


def gap_and_variance(
    leader: Empirical, rival: Empirical, objective: Objective, paired: bool
) -> tuple[float, float]:
    """The rival's risk less the leader's, and the variance of that estimate times the count."""
    gap = sorted_risk(rival.values, objective) - sorted_risk(leader.values, objective)
    if not paired or isinstance(objective, VaR):
        return gap, variance(leader, objective) + variance(rival, objective)
    count = min(len(leader), len(rival), _MAX_SCENARIOS)
    own, other = (
        _influence(arm.in_order[:count], _var(arm, objective), objective) for arm in (leader, rival)
    )
    if len(leader) != len(rival) and count < _MAX_SCENARIOS:
        gap = float((other - own).mean())
    return gap, _variance(other - own)


def variance(arm: Empirical, objective: Objective) -> float:
    """The variance of the arm's estimated risk, times its count."""
    values, level = arm.values, objective.level
    if not isinstance(objective, VaR):
        return _variance(_influence(values, _var(arm, objective), objective))
    # The order statistics two binomial deviations from the VaR are two standard errors from it.
    index = quantile_index(len(values), level)
    reach = math.ceil(2 * math.sqrt(len(values) * level * (1 - level)))
    error = float(values[min(index + reach, len(values) - 1)]) - float(
        values[max(index - reach, 0)]
    )
    return len(values) * error * error / 16


def growth(gap: float, variance: float, boldest: float = math.inf) -> float:
    """To second order, the nats that the best bet gains on each sample.

    The payoffs have mean `gap` and this `variance`, and the stake is at most `boldest`.
    """
    if not gap > 0 or not math.isfinite(second := variance + gap * gap) or not second:
        return 0.0
    stake = min(gap / second, boldest)
    return stake * gap - stake * stake * second / 2


def optimistic_risk(arm: Empirical, objective: Objective, nats: float) -> float:
    """The estimate less sqrt(2 nats variance / N), and less a range term while N is small."""
    values = arm.values
    spread = math.sqrt(2 * nats * variance(arm, objective) / len(values))
    reach = (float(values[-1]) - float(values[0])) * nats / len(values)
    return sorted_risk(values, objective) - spread - reach


def spread(arm: Empirical, objective: Objective) -> float:
    """`variance`, or that of the losses themselves while they are too few to show a tail."""
    return max(variance(arm, objective), _variance(arm.values))


def _var(arm: Empirical, objective: Objective) -> float:
    return float(arm.values[quantile_index(len(arm), objective.level)])


def _influence(values: Floats, var: float, objective: Blend) -> Floats:
    """l_z at the VaR, whose mean is the risk."""
    tail = values - var  # and then in place, as a copy of millions of values costs more than a pass
    np.maximum(tail, 0.0, out=tail)
    tail /= 1 - objective.level
    tail += var
    tail *= objective.cvar_weight
    return objective.mean_weight * values + tail if objective.mean_weight else tail


def _variance(values: Floats) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        found = float(values.var())
    return math.inf if math.isnan(found) else found
