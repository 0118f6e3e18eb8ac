"""Rule version 3 does not look for drift."""

from tailrace.kernels import Floats
from tailrace.problem.terms import Terms
from tailrace.race import drift
from tailrace.race.results import Result


class Drift(drift.Drift):
    """Watches nothing."""

    def extend(self, arm: int, table: Floats) -> None:
        pass


def contradiction(terms: Terms, result: Result) -> None:
    """A verdict stands whatever its intervals say."""


def pairing_advice(terms: Terms) -> list[str]:
    """None."""
    return []
