"""What the goals that look for the best arms share, with limits or without."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

from tailrace.problem.terms import Terms
from tailrace.problem.unseen import widest
from tailrace.race.goals import gap
from tailrace.race.goals.base import Claims, Goal, Standing, percentile_runs, too_small
from tailrace.race.goals.pairs import MIN_TIED, tie_warning
from tailrace.race.goals.signs import with_signs
from tailrace.race.results import Result
from tailrace.rules.base import Rule, weakest


class Best(Goal):
    """Its leaders must rule out every rival, and until then it bounds their gap to the best."""

    @abstractmethod
    def _standing(self, previous: Result | None) -> Standing:
        """`standing`, before the warnings on ties and the check that a percentage has a base."""

    def standing(self, previous: Result | None) -> Standing:
        standing = self._standing(previous)
        ties = self.terms.edition.part(tie_warnings)(self.terms, self.rule, standing)
        standing = replace(standing, warnings=tuple(ties))
        if not (self.terms.relative_tolerance and standing.acceptable):
            return standing
        return with_signs(self, standing, "tolerance", standing.leaders, previous)

    def claims(self, standing: Standing, previous: Result, index: int, *, ended: bool) -> Claims:
        if self.terms.relative_tolerance:
            standing = self._unscaled(standing)
        find = self.terms.edition.part(gap.claims)
        return find(self.terms, self.rule, standing, previous, index, ended=ended)

    def shortfall(self, standing: Standing, terms: Terms, counts: Sequence[int]) -> str:
        short = min(counts[arm] for arm in standing.leaders) < terms.winner_samples
        rule, leader = self.rule, standing.leader
        if not short and not standing.contested and rule.count(leader) < rule.runs_needed(leader):
            return (
                "while too few of the leader's runs held its risk; it needs about "
                f"{rule.runs_needed(leader) * counts[leader] / rule.count(leader):,.0f}, so raise "
                "max_samples"
            )
        return terms.edition.part(budget_shortfall)(terms, standing, short)

    def budget_warnings(self, terms: Terms, halving: bool) -> list[str]:
        return terms.edition.part(budget_warnings)(terms, self.rule, halving)

    def _unscaled(self, standing: Standing) -> Standing:
        """`standing`, with the beaten rivals tested again at a tolerance of 0.

        `gap_bound` is in the units of the risk, and a test at a percentage gives no bound in those.
        """
        beaten = {arm: found for arm, found in standing.against.items() if found.enough}
        strict = {
            arm: weakest([self.rule.evidence(leader, arm, 0.0) for leader in standing.leaders])
            for arm in beaten
        }
        return replace(
            standing,
            against={**standing.against, **strict},
            open=(*standing.open, *(arm for arm, found in strict.items() if not found.enough)),
            unseen=widest([standing.unseen, *(found.unseen for found in beaten.values())]),
        )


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


def tie_warnings(terms: Terms, rule: Rule, standing: Standing) -> Iterator[str]:
    """A sentence if an open rival's runs give exactly the risk of the last leader's."""
    if terms.allowance or rule.settles_ties:
        return
    leader = standing.leaders[-1]
    for arm in standing.open:
        enough = min(rule.count(leader), rule.count(arm)) >= MIN_TIED and rule.knows(arm)
        if enough and rule.estimate(arm) == rule.estimate(leader):
            yield tie_warning(terms, leader, arm)
            return


def budget_warnings(terms: Terms, rule: Rule, halving: bool) -> list[str]:
    """A sentence if the budget cannot reach a verdict, or is being spent as if it could not."""
    gives = "It goes to the most promising arms, and gives a leader with no guarantee"
    if short := too_small(terms, rule, rule.outlook.rival_runs * (not terms.constraints)):
        return [f"{short} {gives}."]
    # A bet on a percentile gives up about 5 nats, and the closest rival keeps step.
    likely = (terms.top + 1) * percentile_runs(terms, rule.question.confidence + 5)
    if halving or (terms.max_samples or likely) < likely:
        budget = f"{terms.max_samples:,} runs"
        return [f"The budget of {budget} may be too small for a verdict. {gives} if so."]
    return []
