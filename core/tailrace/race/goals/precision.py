"""Each arm's risk, to within a stated precision (docs/proof.md, "A precision")."""

import math
from collections.abc import Iterable
from dataclasses import replace

from tailrace.problem.amounts import Amount
from tailrace.problem.terms import Terms
from tailrace.problem.unseen import widest
from tailrace.race.goals.base import Goal, Standing, objective_rule, question_for, winner_runs
from tailrace.race.goals.pairs import add_needs
from tailrace.race.goals.signs import with_signs
from tailrace.race.results import Result, State
from tailrace.rules.base import Rule


class Precision(Goal):
    """Runs each arm until both ends of its interval are that close to its estimate."""

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms, measuring_rule(terms))

    def standing(self, previous: Result | None) -> Standing:
        rule, arms = self.rule, range(len(self.terms.arms))
        leader = min(arms, key=lambda arm: rule.rank(arm) if rule.knows(arm) else math.inf)
        done = Standing((leader,), {}, (), {}, State.DECIDED, "Every interval is narrow enough.")
        return with_precision(self, done, arms, previous)

    def at_risk(self, standing: Standing) -> range:
        return range(len(self.terms.arms))


def measuring_rule(terms: Terms) -> Rule:
    """A rule that spends all of delta on intervals, tuned for `precision` if that is given."""
    wanted = None if terms.precision is None else Amount.read("precision", terms.precision)
    question = replace(question_for(terms), compares=False, precision=wanted)
    return objective_rule(terms, replace(question, pairs=1))  # it tests none, and one arm has none


def with_precision(
    goal: Goal, standing: Standing, arms: Iterable[int], previous: Result | None
) -> Standing:
    """`standing`, if the intervals of these arms must also be as narrow as the terms ask."""
    rule, wanted = goal.rule, Amount.read("precision", goal.terms.precision)
    finals = {arm: _final_count(goal, arm, wanted, previous) for arm in arms}
    wide = {arm: final for arm, final in finals.items() if final}
    needs = dict(standing.needs)
    add_needs(needs, wide)
    unseen = (
        rule.unseen_by_end(arm, upper=upper)
        for arm in finals
        if arm not in wide
        for upper in (True, False)
    )
    standing = replace(
        standing,
        open=tuple(sorted({*standing.open, *wide})),
        needs=needs,
        state=State.RUNNING if needs else standing.state,
        reason="" if needs else standing.reason,
        unseen=widest([standing.unseen, *unseen]),
        findings={arm: {"precise": arm not in wide} for arm in finals},
    )
    return with_signs(goal, standing, "precision", wide, previous) if wanted.share else standing


def _final_count(goal: Goal, arm: int, wanted: Amount, previous: Result | None) -> float:
    """0 if the arm's interval is narrow enough; else a forecast of the count at which it is."""
    rule, terms = goal.rule, goal.terms
    if previous is None or not rule.knows(arm):
        return math.inf
    (lower, upper), count = goal.interval(arm, previous)[0], rule.count(arm)
    estimate = terms.sign * rule.estimate(arm)
    reach, room = max(upper - estimate, estimate - lower), wanted.of(max(estimate, 0.0))
    floor = needed if count < (needed := winner_runs(terms, rule, arm)) else 0
    if reach <= room:
        return floor
    if math.isinf(reach) or not room:
        return floor or math.inf
    return max(count * (reach / room) * (reach / room), floor)  # widths shrink like 1 / sqrt(n)
