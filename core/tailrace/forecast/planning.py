"""What a race will cost, taking pilot samples for the truth."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from tailrace.errors import InputError
from tailrace.measures import summarise
from tailrace.models import model_for
from tailrace.models.allocation import Allocation, optimal_allocation
from tailrace.models.base import ArmSummary
from tailrace.problem.assumptions import MomentBound
from tailrace.problem.given import Assumptions
from tailrace.problem.objectives import Objective, VaR
from tailrace.problem.terms import Terms
from tailrace.race.goals import goal_for
from tailrace.rules.independent.criteria import criterion_for
from tailrace.samples.inputs import ByArm, as_arms, as_samples

ENDLESS = 1e10
"""A forecast of more samples than this tells only that the race will not end."""


@dataclass(frozen=True)
class Plan:
    """A forecast, not a guarantee. Costs are infinite when the best arms tie."""

    leader: str
    """The arm whose pilot has the lowest risk."""
    risks: Mapping[str, float]
    """The risk of each arm's pilot."""
    characteristic_time: float
    """T*: the samples that each nat of evidence costs under the best weights."""
    weights: Mapping[str, float]
    """Each arm's share of the samples."""
    lower_bound: float
    """T* log(1 / (4 delta)): no method with this guarantee needs fewer samples on average.

    It is 0 where no such bound is known: for paired or capped arms, or several winners.
    """
    approximation: tuple[float, float] | None
    """The paper's rough range for T* from the gaps alone; None without a moment bound."""
    expected_samples: float
    """Where the rule is expected to stop."""


def plan(
    pilot: ByArm,
    objective: Objective,
    assumption: Assumptions = None,
    *,
    delta: float = Terms.delta,
    tolerance: float = Terms.tolerance,
    rule: str = Terms.rule,
    direction: str = Terms.direction,
    eta: float = Terms.eta,
    rule_version: int = Terms.rule_version,
    paired: bool | None = Terms.paired,
    min_samples: int | None = Terms.min_samples,
    top: int = Terms.top,
) -> Plan:
    """Forecast a race, taking the pilot's samples for each arm's true distribution.

    Args:
        pilot: Each arm's samples, as a mapping or a data frame. In a paired race, position k of
            every arm is one scenario.
        objective: As for `Race`, and so are `assumption` and the keywords.

    Returns:
        The expected cost, and each arm's share of it.

    Raises:
        InputError: If `Race` would refuse the terms, or the pilot breaks a limit or a family.

    Example:
        >>> found = plan({"a": [0.0], "b": [0.5]}, Mean(), Gaussian(1))
        >>> found.leader, round(found.characteristic_time)
        ('a', 32)
    """
    samples = as_arms(pilot, "pilot")
    terms = Terms(
        tuple(samples),
        objective,
        assumption,
        delta=delta,
        eta=eta,
        rule=rule,
        rule_version=rule_version,
        tolerance=tolerance,
        direction=direction,
        paired=paired,
        min_samples=min_samples,
        top=top,
    )
    return plan_of(terms, samples)


def plan_of(terms: Terms, pilot: Mapping[str, ArrayLike]) -> Plan:
    """`plan`, for the terms of a race for the best arms whose runs are one number each."""
    return (_in_step if terms.samples_in_step or terms.capped else _tracked)(terms, pilot)


def _in_step(terms: Terms, pilot: Mapping[str, ArrayLike]) -> Plan:
    """Each rival runs until its evidence is due, and each leader as long as its last rival."""
    goal = goal_for(terms)
    rule = goal.rule
    for arm, name in enumerate(terms.arms):
        goal.extend(arm, as_samples(pilot[name], f"samples of {name!r}"))
        if not rule.count(arm):
            raise InputError(f"samples of {name!r} are empty; give at least one")
    ranked = sorted(range(len(terms.arms)), key=rule.rank)
    leaders, rivals = ranked[: terms.top], ranked[terms.top :]
    nats = rule.outlook.nats_needed(leaders[0])

    def needed(leader: int, rival: int) -> float:
        rate = rule.outlook.nats_per_sample(leader, rival, terms.tolerance)
        least = rule.outlook.rival_runs
        return max(rule.outlook.opening_samples + nats / rate, least) if rate else math.inf

    counts = {arm: needed(leaders[-1], arm) for arm in rivals}
    hardest = max(rivals, key=counts.__getitem__)
    counts |= {arm: max(needed(arm, hardest), terms.winner_samples) for arm in leaders}
    total = sum(counts.values())
    if math.isinf(total):  # as a gap closes, all samples go to the arms on either side of it
        counts = {arm: float(math.isinf(count)) for arm, count in counts.items()}
    whole = sum(counts.values())
    return Plan(
        leader=terms.arms[leaders[0]],
        risks={name: terms.sign * rule.estimate(arm) for arm, name in enumerate(terms.arms)},
        characteristic_time=total / nats,
        weights={name: counts[arm] / whole for arm, name in enumerate(terms.arms)},
        lower_bound=0.0,
        approximation=None,
        expected_samples=total,
    )


def _tracked(terms: Terms, samples: Mapping[str, ArrayLike]) -> Plan:
    """The plan of a race that tracks the optimal shares."""
    models = [
        terms.edition.part(model_for)(terms.objective, terms.assumption_of(arm), terms.sign)
        for arm in terms.arms
    ]
    arms = [
        summarise(model, samples[arm], terms.sign, f"samples of {arm!r}")
        for model, arm in zip(models, terms.arms, strict=True)
    ]
    allocation = optimal_allocation(arms, terms.tolerance)
    rule = criterion_for(terms.rule, models[0], terms.delta, len(arms), version=terms.rule_version)
    overshoot = 1 + terms.eta / (8 if rule.eliminates_arms else 2)  # half of the last step
    expected = allocation.expected_total(rule) * overshoot
    least = max(goal_for(terms).rule.outlook.opening_samples * len(arms), terms.winner_samples)
    return Plan(
        leader=terms.arms[allocation.leader],
        risks={name: terms.sign * arm.estimate for name, arm in zip(terms.arms, arms, strict=True)},
        characteristic_time=allocation.time,
        weights=dict(zip(terms.arms, allocation.weights.tolist(), strict=True)),
        lower_bound=allocation.time * -math.log(4 * terms.delta) if terms.delta < 0.25 else 0.0,
        approximation=_approximation(terms, arms, allocation),
        expected_samples=float(max(expected, least)),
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
    gaps = [arm.projected_rank - arms[leader].projected_rank + terms.tolerance for arm in arms]
    gaps[leader] = min(gap for index, gap in enumerate(gaps) if index != leader)
    try:
        low = sum(
            ((4 * slope / gap) ** moment.order * moment.bound) ** (1 / (moment.order - 1))
            for gap, moment in zip(gaps, moments, strict=True)
        )
    except (ZeroDivisionError, OverflowError):
        return math.inf, math.inf
    return low, low * 2 ** (1 / (min(moment.order for moment in moments) - 1))
