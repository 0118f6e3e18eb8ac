"""Goals: what a race must show. Each shares delta out among its rules."""

from dataclasses import replace

from tailrace.problem.assumptions import Assumption
from tailrace.problem.objectives import Known, Objective
from tailrace.problem.terms import Terms
from tailrace.race.goals.base import Goal
from tailrace.race.goals.constrained import Constrained
from tailrace.race.goals.selection import Selection
from tailrace.rules import rule_for
from tailrace.rules.base import Question, Rule
from tailrace.rules.known import KnownRule


def goal_for(terms: Terms) -> Goal:
    """The goal of a race, with no samples yet."""
    size = len(terms.arms)
    # Half of delta goes to the comparisons and half to the constraints, unless one needs none.
    known = isinstance(terms.objective, Known)
    delta = terms.delta / 2 if terms.constraints and not known else terms.delta

    def question(
        objective: Objective, assumptions: list[Assumption | None], sign: float, share: float
    ) -> Question:
        return Question(
            objective,
            tuple(assumptions),
            sign,
            delta * share,
            # A wrong selection has an arm from outside the best m rule out one of them.
            terms.top * (size - terms.top),
            terms.is_paired,
            terms.rule,
            terms.rule_version,
            terms.tolerance,
            terms.top,
            least_runs=terms.winner_samples,
            pooled=terms.pooled,
        )

    own = question(terms.objective, list(map(terms.assumption_of, terms.arms)), terms.sign, 1.0)
    if isinstance(terms.objective, Known):
        rule: Rule = KnownRule(own, [terms.objective.values[arm] for arm in terms.arms])
    else:
        rule = rule_for(own)
    if not terms.constraints:
        return terms.edition.part(Selection)(terms, rule)
    share = 1 / len(terms.constraints)
    limits = [
        rule_for(
            replace(
                question(each.objective, [each.assumption] * size, each.sign, share), compares=False
            )
        )
        for each in terms.constraints
    ]
    return terms.edition.part(Constrained)(terms, rule, limits)
