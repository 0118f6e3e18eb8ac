"""What the goals that look for the best arms share, with limits or without."""

from collections.abc import Sequence

from tailrace.problem.terms import Terms
from tailrace.race.goals import gap
from tailrace.race.goals.base import Claims, Goal, Standing
from tailrace.race.results import Result


class Best(Goal):
    """Its leaders must rule out every rival, and until then it bounds their gap to the best."""

    def claims(self, standing: Standing, previous: Result, index: int, *, ended: bool) -> Claims:
        find = self.terms.edition.part(gap.claims)
        return find(self.terms, self.rule, standing, previous, index, ended=ended)

    def shortfall(self, standing: Standing, terms: Terms, counts: Sequence[int]) -> str:
        short = min(counts[arm] for arm in standing.leaders) < terms.winner_samples
        return terms.edition.part(budget_shortfall)(terms, standing, short)


def budget_shortfall(terms: Terms, standing: Standing, short: bool) -> str:
    """What a spent budget left undone. `short` says whether a leader lacks its `min_samples`."""
    if standing.open and not short:  # whether a tolerance would help is for `gap_bound` to say
        return f"with {len(standing.open) + len(standing.leaders)} arms not ruled out"
    if not standing.acceptable and not short:
        return "before the last arm was shown to meet the constraints; raise max_samples"
    return (
        f"before the leader had the {terms.winner_samples:,} samples that a winner needs; "
        "raise max_samples or lower min_samples"
    )
