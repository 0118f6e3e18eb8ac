"""Tests that one arm's risk is at most another's plus an amount."""

import math

from tailrace.kernels import Floats
from tailrace.problem.terms import Terms
from tailrace.rules.base import Evidence, Rule


class Pairs:
    """Asks a rule about a leader and a rival, and says who must run to add to the answer."""

    def __init__(self, terms: Terms, rule: Rule) -> None:
        self.terms, self.rule = terms, rule
        self._rivals_from = 0
        """Where the rule holds the arms as rivals."""

    def extend(self, arm: int, values: Floats) -> None:
        """Take an arm's next runs, unless the goal gives them to the rule itself."""

    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        """`Rule.evidence`, or none if an arm has no estimate."""
        rule, rival = self.rule, self._rivals_from + rival
        if not (rule.knows(leader) and rule.knows(rival)):
            return Evidence(0.0, rule.threshold(leader, rival))
        return rule.evidence(leader, rival, tolerance)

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
