"""Goals: what a race must show. Each shares delta out among its rules."""

from collections.abc import Callable

from tailrace.problem.terms import Terms
from tailrace.race.goals.base import Goal
from tailrace.race.goals.constrained import Constrained
from tailrace.race.goals.selection import Selection


def goal_for(terms: Terms) -> Goal:
    """The goal of a race, with no samples yet."""
    goal: Callable[[Terms], Goal] = Constrained if terms.constraints else Selection
    return terms.edition.part(goal)(terms)
