"""Track-and-Stop (Garivier and Kaufmann, 2016): follow the shares of the lower bound."""

import math

import numpy as np
from numpy.typing import NDArray

from tailrace.kernels import Floats
from tailrace.race.goals.base import Standing
from tailrace.race.results import Checkpoint
from tailrace.race.samplers.base import Counts, Sampler, Schedule
from tailrace.race.samplers.lockstep import Lockstep
from tailrace.race.samplers.tracking_rules import TRACKERS, Allotment


class Tracking(Sampler):
    """For the one best of independent arms, under a rule that knows its optimal shares."""

    def schedule(
        self, standing: Standing, counts: Counts, previous: Checkpoint, *, ended: bool
    ) -> Schedule:
        terms, credit = self.terms, np.array(previous.credit)
        active = np.full(len(counts), not self.rule.eliminates_arms or ended)
        active[[standing.leader, *standing.contested]] = True
        weights, remaining = self._outlook(standing, active, counts)
        if ended:
            return Schedule(weights, remaining, counts, credit)
        wanted = math.ceil(self.growth(standing) * int(counts.sum()) / terms.block)
        blocks = self.affordable(max(1, wanted), counts)
        seed = terms.seed, previous.index
        allotment = Allotment(
            blocks, terms.block, counts, weights, self._running(active), credit, seed
        )
        given, credit = TRACKERS[terms.tracking](allotment)
        return Schedule(weights, remaining, counts + given * terms.block, credit)

    def _running(self, active: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The arms that may get samples, of which `active` are the leader and the contested."""
        return active

    def _outlook(
        self, standing: Standing, active: NDArray[np.bool_], counts: Counts
    ) -> tuple[Floats, list[int | None]]:
        """Each arm's weight, and a forecast of the samples that it still needs."""
        unknown: list[int | None] = [None] * len(counts)
        if not counts.all():
            return (counts == 0) / (counts == 0).sum(), unknown
        weights = np.zeros(len(counts))
        if active.sum() == 1:  # every rival is out, and the leader is short of min_samples
            weights[standing.leader] = 1.0
            short = self.terms.winner_samples - counts[standing.leader]
            return weights, [max(int(short * weight), 0) for weight in weights]
        indices = np.flatnonzero(active).tolist()
        shares = self.rule.outlook.shares(indices, self.terms.tolerance)
        assert shares is not None, "sampler_for gives such rules to another sampler"
        weights[indices] = shares.weights
        if not standing.open:
            return weights, [0] * len(counts)
        if math.isinf(shares.time):
            return weights, unknown
        by_total = shares.total * weights - counts
        lacking = max(each.threshold - each.value for each in standing.against.values())
        by_evidence = lacking * shares.time * weights
        if by_total.clip(min=0).sum() < by_evidence.sum():
            by_total = by_evidence
        return weights, [math.ceil(count) for count in by_total.clip(min=0).tolist()]


class LockstepThenTracking(Lockstep):
    """Keeps step while an arm lacks the runs that a capped claim needs, and then tracks."""

    def schedule(
        self, standing: Standing, counts: Counts, previous: Checkpoint, *, ended: bool
    ) -> Schedule:
        short = any(counts[arm] < self.rule.outlook.rival_runs for arm in standing.open)
        if short or counts[standing.leader] < self.terms.winner_samples:
            return super().schedule(standing, counts, previous, ended=ended)
        return Tracking(self.terms, self.rule).schedule(standing, counts, previous, ended=ended)
