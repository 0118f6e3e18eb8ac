"""Successive elimination: the arms that are still open keep step, and the others stop."""

import math
from bisect import bisect
from functools import cmp_to_key

import numpy as np

from tailrace.race.goals.base import Standing
from tailrace.race.results import Checkpoint
from tailrace.race.samplers.base import Counts, Sampler, Schedule
from tailrace.race.samplers.tracking_rules import largest_first

# An arm that has come back grows this many times faster than those ahead, so as to catch up.
_CATCH_UP = 2.0
# Until an arm has _EARLY samples, its count grows by this larger factor, as so few samples could
# seldom rule it out.
_EARLY, _EARLY_GROWTH = 32, 1.4
# An arm goes at most this share of the way to its forecast end, so that it stops in time.
_AIM = 0.5
# Beyond this many samples, a forecast says only that no end is in sight.
_HOPELESS = 1e12


class Lockstep(Sampler):
    """Gives the open arms equal counts.

    It serves paired arms, whose evidence reads only shared scenarios, and every goal for which no
    optimal shares are known.
    """

    def schedule(
        self, standing: Standing, counts: Counts, previous: Checkpoint, *, ended: bool
    ) -> Schedule:
        wanted = list(standing.needs or standing.leaders)
        kept = self._within_budget(standing, counts) if not ended else None
        running = np.zeros(len(counts), dtype=np.bool_)
        running[kept or wanted] = True
        targets = counts if ended else self._targets(standing, counts, running)
        credit = np.zeros(len(counts))
        remaining = self._remaining(standing, counts)
        return Schedule(running / running.sum(), remaining, targets, credit, bool(kept))

    @property
    def _has_floors(self) -> bool:
        """Whether to aim the steps at the counts that capped claims must rest on."""
        return self.terms.capped and self.terms.eta > 0

    def halves_at(self, count: int) -> bool:
        arms = len(self.terms.arms)
        return self._affords(count, count * arms) < arms

    def _within_budget(self, standing: Standing, counts: Counts) -> list[int] | None:
        """The arms to run if the budget is too small for all that are open; else None.

        This is successive halving (Karnin, Koren and Somekh, 2013), in steps as small as the
        checkpoints. It only puts off runs: an arm that was left out goes on when others fall.
        """
        if self.terms.max_samples is None:
            return None
        contested = {*standing.leaders, *standing.contested}
        ranked = [arm for arm in standing.ranking if arm in contested]
        if not ranked:
            return None
        most = self._affords(int(counts[standing.leader]), int(counts.sum()))
        if most >= len(ranked):
            return None
        # An arm that fell behind while it waited cannot lead yet, but may still deserve a place.
        known = sorted(filter(self.rule.knows, ranked), key=cmp_to_key(self.rule.order))
        return [arm for arm in known[:most] if arm in standing.needs]

    def _affords(self, count: int, spent: int) -> int:
        """How many arms of `count` samples each can go on.

        If k arms have n samples and k n stays fixed as they thin out to the last m, that costs
        k n log(k / m). The last m then double their samples, for k n more.
        """
        terms, last = self.terms, self.terms.top + 1
        if terms.max_samples is None or terms.constraints:
            return len(terms.arms)
        left, sizes = float(terms.max_samples - spent), range(last + 1, len(terms.arms) + 1)
        return last + bisect(sizes, left, key=lambda k: k * count * (math.log(k / last) + 1))

    def _targets(
        self, standing: Standing, counts: Counts, running: np.typing.NDArray[np.bool_]
    ) -> Counts:
        terms, block = self.terms, self.terms.block
        front = int(counts[running].max())
        ahead = front * (1 + self.growth(standing))
        floors = self._has_floors
        alone = not standing.contested if floors else not standing.open
        if floors and front < terms.winner_samples:
            ahead = min(max(ahead, min(front * _EARLY_GROWTH, _EARLY)), terms.winner_samples)
        if alone and terms.eta and (front < terms.winner_samples or not floors):
            # Only min_samples is lacking, and a winner needs all of that: no step can overshoot.
            ahead = max(min(2 * front, terms.winner_samples), min(ahead, terms.winner_samples))
        wanted = np.where(counts < front, counts * (1 + _CATCH_UP * terms.eta), ahead)
        if floors or (terms.eta and not standing.against):  # else `growth` aims the step
            final = np.full(len(counts), math.inf)
            final[list(standing.needs)] = list(standing.needs.values())
            near = np.maximum(counts + _AIM * (final - counts), counts * (1 + terms.eta / 4))
            wanted = wanted if alone else np.minimum(wanted, near)
            wanted = np.maximum(wanted, np.minimum(counts * _EARLY_GROWTH, min(_EARLY, ahead)))
        reach = front + block * max(1, math.ceil((ahead - front) / block))
        blocks = np.ceil((np.minimum(wanted, reach) - counts) / block).clip(min=1) * running
        affordable = self.affordable(int(blocks.sum()), counts)
        given = largest_first(
            np.where(running, blocks * (affordable / blocks.sum()), -np.inf), affordable
        )
        return counts + given * block

    def _remaining(self, standing: Standing, counts: Counts) -> list[int | None]:
        finals = dict(standing.needs)
        if finals and standing.pacing:
            farthest = max((finals.get(arm, 0) for arm in standing.open), default=0)
            for arm in standing.leaders:
                follows = farthest if self.rule.needs_samples else 0
                finals[arm] = max(finals.get(arm, 0), follows, self.terms.winner_samples)
        remaining: list[int | None] = [0] * len(counts)
        for arm, final in finals.items():
            hopeless = final > _HOPELESS
            remaining[arm] = None if hopeless else max(math.ceil(final) - int(counts[arm]), 0)
        return remaining
