"""A percentage is of a positive risk. What a race does while a risk is not shown to be one."""

from collections.abc import Iterable
from dataclasses import replace

from tailrace.race.goals.base import Goal, Standing
from tailrace.race.results import Result, State

# A risk that still looks negative after this many runs is too near 0 to have useful percentages.
_PATIENCE = 1000
_QUIET = 100  # with fewer runs than this, an interval that reaches 0 is no cause for a warning


def is_positive(goal: Goal, arm: int, previous: Result | None) -> bool:
    """Whether the arm's interval lies above 0, in the user's direction."""
    return previous is not None and goal.interval(arm, previous)[0][0] > 0


def with_signs(
    goal: Goal, standing: Standing, key: str, arms: Iterable[int], previous: Result | None
) -> Standing:
    """`standing`, where `key` is a percentage of these arms' risks.

    It has failed if one of them is not positive, and warns while that is in doubt.
    """
    terms, rule, doubts = goal.terms, goal.rule, []
    if previous is None:
        return standing
    for arm in filter(rule.knows, arms):
        (lower, upper), count = goal.interval(arm, previous)[0], rule.count(arm)
        if lower > 0:
            continue
        message = (
            f"The {key} is a percentage, but the {terms.objective} of {terms.arms[arm]!r} is not "
            f"shown to be positive. Give {key} as a number, in the units of the risk."
        )
        looks_negative = terms.sign * rule.estimate(arm) < 0
        if upper <= 0 or (looks_negative and count >= max(_PATIENCE, terms.winner_samples)):
            return replace(standing, needs={}, state=State.FAILED, reason=message, findings={})
        if standing.state.ended or count >= max(_QUIET, terms.winner_samples) or looks_negative:
            doubts.append(message)
    return replace(standing, warnings=(*standing.warnings, *doubts[:1]))
