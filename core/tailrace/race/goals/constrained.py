"""The best arm among those whose other outputs stay within limits (docs/proof.md, "Goals")."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from tailrace.kernels import Floats
from tailrace.problem.constraints import Constraint
from tailrace.problem.objectives import Known
from tailrace.problem.terms import Terms
from tailrace.problem.unseen import Unseen, widest
from tailrace.race.goals.base import Standing, losses, question_for, winner_runs
from tailrace.race.goals.best import Best
from tailrace.race.goals.pairs import add_needs
from tailrace.race.goals.selection import Selection
from tailrace.race.results import ConstraintResult, Result, State
from tailrace.rules import rule_for
from tailrace.rules.base import Evidence, Rule
from tailrace.rules.intervals import narrowed, oriented

Checks = tuple[ConstraintResult, ...]


class Constrained(Best):
    """Ends when the leader meets every limit, and each other arm breaks one or is ruled out.

    A limit is met when the arm's interval ends within the limit and its tolerance, and broken when
    it starts beyond the limit.
    """

    def __init__(self, terms: Terms) -> None:
        # Half of delta goes to the comparisons and half to the constraints, unless one needs none.
        half = 1.0 if isinstance(terms.objective, Known) else 0.5
        self._selection = terms.edition.part(Selection)(terms, half)
        super().__init__(terms, self._selection.rule)
        share, self._limits = 1 / len(terms.constraints), []
        for each in terms.constraints:
            question = replace(
                question_for(terms, half * share),
                objective=each.objective,
                assumptions=(each.assumption,) * len(terms.arms),
                sign=each.sign,
                compares=False,
                least_runs=terms.least_runs(each.objective, terms.is_capped(each)),
            )
            self._limits.append((each, rule_for(question)))
        self._counts = [0] * len(terms.arms)

    @property
    def rules(self) -> tuple[Rule, ...]:
        own = (self.rule,) if self.rule.needs_samples else ()
        return own + tuple(rule for _, rule in self._limits)

    def extend(self, arm: int, values: Floats) -> None:
        self._counts[arm] += len(values)
        if self.rule.needs_samples:
            self._selection.extend(arm, values)
        for constraint, rule in self._limits:
            rule.extend(arm, losses(self.terms, values, constraint.output, constraint.sign))

    def prefer(self, arms: Sequence[int]) -> None:
        self._selection.prefer(arms)

    def _standing(self, previous: Result | None) -> Standing:
        arms = range(len(self.terms.arms))
        checks = {arm: self._checks(arm, previous) for arm in arms}
        left = [arm for arm in arms if all(each.met is not False for each in checks[arm])]
        hopeful = [arm for arm in left if self._looks_feasible(checks[arm])]
        if hopeful:
            leader = self._selection.ranking(hopeful, previous)[0]
        else:
            leader = min(left or arms, key=lambda arm: self._overshoot(checks[arm]))
        nothing = {
            arm: Evidence(0.0, self.rule.threshold(leader, arm)) for arm in arms if arm != leader
        }
        unseen = widest(self._unseen(leader, checks))
        standing = partial(Standing, (leader,), constraints=checks, unseen=unseen, pacing=True)
        if not left:
            reason = "Every arm is shown to break a constraint; relax one, or add other arms."
            return standing(nothing, (), {}, State.INFEASIBLE, reason, acceptable=False)
        rivals = [arm for arm in left if arm != leader]
        against, needs = self._compare(leader, rivals, previous) if hopeful else ({}, {})
        unbeaten = [arm for arm in rivals if arm not in against or not against[arm].enough]
        # A rival that looks better but over a limit falls on that limit, and not to the leader.
        contested = [arm for arm in unbeaten if arm not in against or not against[arm].waits]
        for arm in contested:
            if arm not in hopeful:
                needs[arm] = min(needs.get(arm, math.inf), self._final_count(arm, checks[arm]))
        acceptable = all(each.met for each in checks[leader])
        if not acceptable:
            add_needs(needs, {leader: self._final_count(leader, checks[leader])})
        least = self._runs_needed(leader)
        if self._counts[leader] < least and (leader in needs or not contested):
            add_needs(needs, {leader: least})
        if not acceptable:  # beaten rivals wait, and are not yet out
            nothing |= {arm: self._waiting(nothing[arm]) for arm in {*rivals} - {*contested}}
            return standing(nothing, tuple(rivals), needs, acceptable=False)
        state, reason = State.RUNNING, ""
        if not needs:
            state = State.DECIDED
            reason = "The winner meets every constraint, and each rival breaks one or is ruled out."
        return standing(nothing | against, tuple(unbeaten), needs, state, reason)

    def _runs_needed(self, arm: int) -> float:
        return max(winner_runs(self.terms, rule, arm) for rule in self.rules)

    def _waiting(self, evidence: Evidence) -> Evidence:
        return evidence._replace(waits=True)

    def _compare(
        self, leader: int, rivals: Sequence[int], previous: Result | None
    ) -> tuple[dict[int, Evidence], dict[int, float]]:
        """As for the best arm, but the leader does not run against rivals that it cannot beat."""
        rule, pairs, tolerance = self.rule, self._selection.pairs, self.terms.tolerance
        if not rule.needs_samples:
            return {arm: pairs.evidence(leader, arm, tolerance) for arm in rivals}, {}
        within_reach = [
            arm
            for arm in rivals
            if not rule.knows(arm)
            or not rule.looks_better(arm, leader)
            or rule.estimate(leader)
            <= rule.estimate(arm) + self.terms.allowance.of(rule.estimate(arm))
        ]
        against, needs = self._selection.compare([leader], within_reach, previous)
        return against, needs | {arm: math.inf for arm in rivals if arm not in against}

    def _unseen(self, leader: int, checks: dict[int, Checks]) -> Iterator[Unseen | None]:
        """What could overturn that the leader meets a limit, or that an arm breaks one."""
        for arm, each in checks.items():
            for (_, rule), check in zip(self._limits, each, strict=True):
                if check.met is False or (check.met and arm == leader):
                    yield rule.unseen_by_end(arm, upper=check.met)

    def _checks(self, arm: int, previous: Result | None) -> Checks:
        was = previous.arms[self.terms.arms[arm]] if previous else None
        own = all(rule.borrowed(arm) is None for _, rule in self._limits)
        if was and was.constraints and was.samples == self._counts[arm] and own:
            return was.constraints
        before = was.constraints if was and was.constraints else (None,) * len(self._limits)
        each = zip(self._limits, before, strict=True)
        return tuple(_check(constraint, rule, arm, old) for (constraint, rule), old in each)

    def _looks_feasible(self, checks: Checks) -> bool:
        # Halfway through the tolerance, either answer is about as quick to show.
        return all(
            check.met
            or (
                check.estimate is not None and _excess(limit, check.estimate) <= limit.tolerance / 2
            )
            for (limit, _), check in zip(self._limits, checks, strict=True)
        )

    def _overshoot(self, checks: Checks) -> tuple[float, ...]:
        """How far each estimate is past its limit, to name the arm that comes closest."""
        return tuple(
            math.inf if check.estimate is None else max(_excess(limit, check.estimate), 0.0)
            for (limit, _), check in zip(self._limits, checks, strict=True)
        )

    def _final_count(self, arm: int, checks: Checks) -> float:
        """A forecast of the count that settles the arm, if its intervals shrink like 1/sqrt(n)."""
        to_meet, to_break = [0.0], [math.inf]
        for (limit, _), check in zip(self._limits, checks, strict=True):
            if check.estimate is None:
                return math.inf
            low, high = sorted(_excess(limit, end) for end in (check.lower, check.upper))
            excess = _excess(limit, check.estimate)
            if not check.met:
                to_meet.append(_shrinkage(high - excess, limit.tolerance - excess))
                to_break.append(_shrinkage(excess - low, excess))
        return self._at_least_floor(arm, self._counts[arm] * min(max(to_meet), min(to_break)))

    def _at_least_floor(self, arm: int, final: float) -> float:
        """An end that is still open says only that the arm lacks the runs that a winner needs."""
        least = self._runs_needed(arm)
        return least if math.isinf(final) and self._counts[arm] < least else final


def _check(
    constraint: Constraint, rule: Rule, arm: int, before: ConstraintResult | None
) -> ConstraintResult:
    sign = constraint.sign
    if not rule.count(arm):
        return ConstraintResult(None, *oriented(rule.span(arm), sign), None)
    found = rule.interval(arm)
    ends = oriented((found.lower, found.upper), sign)
    cap, floor = found.clips(sign)
    met = None
    if before is not None and not rule.capped:
        ends, met = narrowed((before.lower, before.upper), ends), before.met
    low, high = sorted(_excess(constraint, end) for end in ends)
    if met is None:
        met = True if high <= constraint.tolerance else False if low > 0 else None
    return ConstraintResult(sign * rule.estimate(arm) + 0.0, *ends, met, cap, floor)


def _excess(constraint: Constraint, risk: float) -> float:
    """How far a risk lies beyond the limit; below 0 if within it."""
    return constraint.sign * (risk - constraint.limit)


def _shrinkage(width: float, room: float) -> float:
    """The factor on the count that brings an interval's side from `width` down to `room`."""
    ratio = width / room if room > 0 else math.inf
    return ratio * ratio
