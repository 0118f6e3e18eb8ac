"""KLinf-UCB, for live traffic, where each sample of a bad arm hurts.

Agrawal, Koolen and Juneja (2021) sketch it at the end of their appendix on confidence intervals:
run the arm whose optimistic risk, the least within log n nats of its samples, is lowest.
"""

import math

import numpy as np

from tailrace.race.goals.base import Standing
from tailrace.race.results import Checkpoint
from tailrace.race.samplers.base import Counts, Sampler, Schedule
from tailrace.race.samplers.tracking_rules import largest_first


class Optimistic(Sampler):
    """The index rule, adapted to checkpoints.

    Each checkpoint adds a share eta of all samples so far, and giving all of that to a bad arm
    would cost linear regret. So a rival whose index is below the leader's grows by eta of its own
    count, and the leader takes the rest. A bad arm then gets at most 1 + eta times the count at
    which its index rises above the leader's.
    """

    def schedule(
        self, standing: Standing, counts: Counts, previous: Checkpoint, *, ended: bool
    ) -> Schedule:
        terms, leader, total = self.terms, standing.leader, int(counts.sum())
        wanted = np.zeros(len(counts))
        for arm in self._explored(standing, total):
            wanted[arm] = max(1, math.ceil(terms.eta * counts[arm] / terms.block))
        # The leader never has fewer samples than a rival, or a wrong leader could stay unnoticed.
        behind = counts[leader] <= counts[list(standing.open)].max(initial=0)
        rest = math.ceil(terms.eta * total / terms.block) - wanted.sum()
        wanted[leader] = max(rest, behind or not wanted.any())
        weights = wanted / wanted.sum()
        blocks = 0 if ended else self.affordable(int(wanted.sum()), counts)
        given = largest_first(np.where(wanted > 0, weights * blocks, -np.inf), blocks)
        # The stop comes at a count that is exponential in the threshold, so it gets no forecast.
        remaining: list[int | None] = [None if standing.needs else 0] * len(counts)
        return Schedule(weights, remaining, counts + given * terms.block, np.zeros(len(counts)))

    def _explored(self, standing: Standing, total: int) -> list[int]:
        """The open rivals whose index is at most the leader's."""
        rule = self.rule
        if unknown := [arm for arm in standing.open if not rule.knows(arm)]:
            return unknown

        def index(arm: int) -> float:
            # The second term covers the regret of the mixture over an arm's two dual variables.
            return rule.outlook.optimistic_risk(
                arm, math.log(total) + 2 * math.log1p(rule.count(arm))
            )

        least = index(standing.leader)
        return [arm for arm in standing.open if index(arm) <= least]
