"""Goals: what a race must show. Each shares delta out among its rules."""

from collections.abc import Callable

from tailrace.problem.terms import Terms
from tailrace.race.goals.base import Goal
from tailrace.race.goals.baseline import Baseline
from tailrace.race.goals.constrained import Constrained
from tailrace.race.goals.frontier import Frontier
from tailrace.race.goals.precision import Precision
from tailrace.race.goals.selection import Selection

_BY_QUESTION: dict[str, Callable[[Terms], Goal]] = {
    "best": Selection,
    "baseline": Baseline,
    "precision": Precision,
    "frontier": Frontier,
}


def goal_for(terms: Terms) -> Goal:
    """The goal of a race, with no samples yet."""
    goal = Constrained if terms.constraints else _BY_QUESTION[terms.question]
    return terms.edition.part(goal)(terms)
