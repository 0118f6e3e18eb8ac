"""What a race will cost, taking pilot samples for the truth."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from tailrace.allocation import Allocation, optimal_allocation
from tailrace.assumptions import MomentBound
from tailrace.measures import summarise
from tailrace.models.base import ArmSummary
from tailrace.objectives import Objective, VaR
from tailrace.rules.klinf import rule_for
from tailrace.terms import Assumptions, Terms


@dataclass(frozen=True)
class Plan:
    """A forecast, not a guarantee. Costs are infinite when the best arms tie."""

    leader: str
    risks: Mapping[str, float]
    characteristic_time: float
    """T*: the samples that each nat of evidence costs under the best weights."""
    weights: Mapping[str, float]
    lower_bound: float
    """T* log(1 / (4 delta)): no method with this guarantee needs fewer samples on average."""
    approximation: tuple[float, float] | None
    """The paper's rough range for T* from the gaps alone; None without a moment bound."""
    expected_samples: float
    """Where the rule is expected to stop."""


def plan(
    pilot: Mapping[str, ArrayLike],
    objective: Objective,
    assumption: Assumptions = None,
    *,
    delta: float = 0.05,
    tolerance: float = 0.0,
    rule: str = "mixture",
    direction: str = "minimize",
    eta: float = 0.1,
) -> Plan:
    """Forecast a race among the arms that `pilot` has samples of. The keywords are `Race`'s."""
    terms = Terms(
        tuple(pilot),
        objective,
        assumption,
        delta=delta,
        eta=eta,
        rule=rule,
        tolerance=tolerance,
        direction=direction,
    )
    seen = [
        summarise(
            pilot[arm], objective, terms.assumption_of(arm), terms.sign, f"samples of {arm!r}"
        )
        for arm in terms.arms
    ]
    arms = [summary for _, summary in seen]
    allocation = optimal_allocation(arms, tolerance)
    stopping = rule_for(rule, seen[0][0], delta, len(arms))
    overshoot = 1 + eta / (8 if stopping.eliminates_arms else 2)  # half of the last step
    return Plan(
        leader=terms.arms[allocation.leader],
        risks={name: terms.sign * arm.estimate for name, arm in zip(terms.arms, arms, strict=True)},
        characteristic_time=allocation.time,
        weights=dict(zip(terms.arms, allocation.weights.tolist(), strict=True)),
        lower_bound=allocation.time * -math.log(4 * delta) if delta < 0.25 else 0.0,
        approximation=_approximation(terms, arms, allocation),
        expected_samples=allocation.expected_total(stopping) * overshoot,
    )


def _approximation(
    terms: Terms, arms: Sequence[ArmSummary], allocation: Allocation
) -> tuple[float, float] | None:
    """Sum over arms of (4 slope / gap)^(1 + 1/e) B^(1/e), and 2^(1/e) times that.

    It inverts the truncation interval; e is order - 1, and the slope is 1 / (1 - level) for CVaR.
    """
    objective, leader = terms.objective, allocation.leader
    bounds = [terms.assumption_of(arm) for arm in terms.arms]
    moments = [bound for bound in bounds if isinstance(bound, MomentBound)]
    if isinstance(objective, VaR) or len(moments) < len(bounds):
        return None
    slope = objective.mean_weight + objective.cvar_weight / (1 - objective.level)
    gaps = [arm.guide - arms[leader].guide + terms.tolerance for arm in arms]
    gaps[leader] = min(gap for index, gap in enumerate(gaps) if index != leader)
    try:
        low = sum(
            ((4 * slope / gap) ** moment.order * moment.bound) ** (1 / (moment.order - 1))
            for gap, moment in zip(gaps, moments, strict=True)
        )
    except (ZeroDivisionError, OverflowError):
        return math.inf, math.inf
    return low, low * 2 ** (1 / (min(moment.order for moment in moments) - 1))
