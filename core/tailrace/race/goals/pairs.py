"""Tests that one arm's risk is at most another's plus an amount (docs/proof.md, "Percentages")."""

import math
from collections.abc import Sequence
from dataclasses import replace

from tailrace.kernels import Floats
from tailrace.problem.assumptions import scaled
from tailrace.problem.terms import Terms
from tailrace.race.goals.base import losses, objective_rule, winner_runs
from tailrace.rules.base import Evidence, Question, Rule

# Moves a factor by more than the rounding of a product can, against the claim that is tested.
_ROUNDING = 1e-14
MIN_TIED = 100  # fewer runs often share their few tail values by chance


class Pairs:
    """Asks a rule about a leader and a rival, and says who must run to add to the answer."""

    def __init__(self, terms: Terms, rule: Rule) -> None:
        self.terms, self.rule = terms, rule
        self._rivals_from = 0
        """What to add to an arm's index to get its index as a rival in `rule`."""

    def extend(self, arm: int, values: Floats) -> None:
        """Take an arm's next runs, unless the goal gives them to the rule itself."""

    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        """`Rule.evidence`, or none if an arm has no estimate."""
        rule, rival = self.rule, self._rivals_from + rival
        if not (rule.knows(leader) and rule.knows(rival)):
            return Evidence(0.0, rule.threshold(leader, rival))
        return rule.evidence(leader, rival, tolerance)

    def claim(self, leader: int, rival: int, tolerance: float) -> Evidence:
        """`evidence`, which waits until the leader has the runs that a winner needs."""
        found = self.evidence(leader, rival, tolerance)
        short = self.rule.count(leader) < winner_runs(self.terms, self.rule, leader)
        return found._replace(waits=True) if found.enough and short else found

    def final_count(self, leader: int, rival: int, tolerance: float, found: Evidence) -> float:
        """A forecast of the samples of each at which `found` is enough, if both keep step."""
        rule, rival = self.rule, self._rivals_from + rival
        count = min(rule.count(leader), rule.count(rival))
        if not count or not (rate := rule.outlook.nats_per_sample(leader, rival, tolerance)):
            return math.inf
        least = rule.outlook.least_shared_runs(leader, rival, tolerance)
        if found.value:
            return max(count + (found.threshold - found.value) / rate, least)
        return max(rule.outlook.nats_needed(leader) / rate, count + found.threshold / rate, least)

    def needs(self, leader: int, rival: int, tolerance: float, found: Evidence) -> dict[int, float]:
        """The arms whose runs would add to a `claim` that is not enough, with their forecasts."""
        count, floor = self.rule.count, winner_runs(self.terms, self.rule, leader)
        if found.waits:
            return {leader: floor if count(leader) < floor else 2 * count(leader)}
        known = self.rule.knows(leader) and self.rule.knows(rival)
        final = self.final_count(leader, rival, tolerance, found) if known else math.inf
        # An arm that is ahead waits, as its further samples would have no partner.
        each = (leader, rival, max(final, floor)), (rival, leader, final)
        return {arm: runs for arm, other, runs in each if count(arm) <= count(other)}

    def is_tied(self, leader: int, rival: int, tolerance: float) -> bool:
        """Whether the runs so far put the pair exactly on the line, where no test ever ends."""
        rule, rival = self.rule, self._rivals_from + rival
        if min(rule.count(leader), rule.count(rival)) < MIN_TIED or rule.settles_ties:
            return False
        known = rule.knows(leader) and rule.knows(rival)
        return known and math.isclose(
            rule.estimate(leader), rule.estimate(rival) + tolerance, rel_tol=4 * _ROUNDING
        )


class ScaledPairs(Pairs):
    """Tests against a percentage of a risk, by scaling the arms' losses.

    Every risk scales with its losses, so "at most 5% worse than arm j" is a plain claim about a
    copy of j with losses 1.05 times as large. The rule here holds each arm twice: once scaled as a
    leader, and once as a rival.
    """

    def __init__(
        self, terms: Terms, question: Question, leaders: Sequence[float], rivals: Sequence[float]
    ) -> None:
        """`leaders` and `rivals` are the shares by which each arm is made worse in that role."""
        sign, size = terms.sign, len(terms.arms)
        # A leader rounds to worse and a rival to better, so rounding can only weaken a claim.
        self.factors = [
            (1 + sign * share) * (1 + way * sign * _ROUNDING) if share else 1.0
            for way, shares in ((1, leaders), (-1, rivals))
            for share in shares
        ]
        each = zip(question.assumptions * 2, self.factors, strict=True)
        known = tuple(scaled(*arm) for arm in each)
        question = replace(question, assumptions=known, scales=tuple(self.factors))
        super().__init__(terms, objective_rule(terms, question))
        self._rivals_from = size

    def extend(self, arm: int, values: Floats) -> None:
        terms = self.terms
        for place in arm, self._rivals_from + arm:
            factor = terms.sign * self.factors[place]
            self.rule.extend(place, losses(terms, values, terms.output, factor))


def settled(found: Evidence) -> bool:
    """Whether the rival need not run: it is ruled out, or waits for the leader."""
    return found.enough or found.waits


def tie_warning(terms: Terms, leader: int, rival: int) -> str:
    """The sentences on two arms whose runs give exactly the same risk."""
    return (
        f"{terms.arms[leader]!r} and {terms.arms[rival]!r} have exactly the same "
        f"{terms.objective} so far. A tie is never decided: set `tolerance` to a difference "
        "that you would not mind."
    )


def add_needs(needs: dict[int, float], more: dict[int, float]) -> None:
    """Raise each arm's forecast in `needs` to that in `more`."""
    for arm, final in more.items():
        needs[arm] = max(needs.get(arm, 0), final)
