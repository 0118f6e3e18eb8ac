"""Rule version 2's schedules and stored sentences."""

from collections.abc import Iterator

from tailrace.problem.terms import Terms
from tailrace.race.goals import best
from tailrace.race.goals.base import Standing
from tailrace.race.samplers import lockstep, tracking
from tailrace.rules.base import Rule

LockstepThenTracking = tracking.Tracking


class Lockstep(lockstep.Lockstep):
    """All open arms run, however small the budget."""

    @property
    def _has_floors(self) -> bool:
        return False

    def _affords(self, count: int, spent: int) -> int:
        return len(self.terms.arms)


def budget_shortfall(terms: Terms, standing: Standing, short: bool) -> str:
    """Open rivals are named first, and then open limits."""
    lack = best.budget_shortfall(terms, standing, not standing.open and standing.acceptable)
    cure = "the tolerance" if terms.tolerance else "set a tolerance"
    return f"{lack}; raise max_samples or {cure}" if standing.open else lack


def budget_warnings(terms: Terms, rule: Rule, halving: bool) -> list[str]:
    """None."""
    return []


def tie_warnings(terms: Terms, rule: Rule, standing: Standing) -> Iterator[str]:
    """None."""
    return iter(())
