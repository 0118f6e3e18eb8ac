"""One checkpoint: from the samples and the previous checkpoint to a verdict and the next plan."""

import math
from dataclasses import dataclass

import numpy as np

from tailrace.allocation import optimal_allocation
from tailrace.empirical import Empirical
from tailrace.kernels import Floats
from tailrace.models import model_for
from tailrace.models.base import ArmSummary
from tailrace.results import ArmResult, Checkpoint, Result, State
from tailrace.rules.klinf import rule_for
from tailrace.terms import Terms
from tailrace.tracking import TRACKERS, Batch

GRAIN = 0.15  # of the bins; it gives up about 1% of the evidence
_OPENING_SAMPLES = 4
# The chance of calling a true moment bound violated is at most this share of delta.
_FALSE_ALARM = 0.01


@dataclass(frozen=True)
class _Standing:
    """Who leads, and the evidence and threshold against each of the others."""

    leader: int
    against: dict[int, tuple[float, float]]

    @property
    def open(self) -> list[int]:
        """The rivals not yet ruled out."""
        return [arm for arm, (evidence, threshold) in self.against.items() if evidence < threshold]


class Referee:
    """Holds the samples. `judge` is a pure function of them, the terms and its argument."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self._models = [
            model_for(terms.objective, terms.assumption_of(arm), terms.sign, terms.rule_version)
            for arm in terms.arms
        ]
        self._rule = rule_for(
            terms.rule, self._models[0], terms.delta, len(terms.arms), version=terms.rule_version
        )
        self._samples = [Empirical() for _ in terms.arms]
        self._summaries: dict[int, ArmSummary] = {}

    def extend(self, arm: int, values: Floats) -> None:
        """Append finite values to the stream of the arm with this index."""
        if len(values):
            self._samples[arm].extend(values if self.terms.sign > 0 else -values)
            self._summaries.pop(arm, None)

    def opening(self) -> Checkpoint:
        """The checkpoint before any sample."""
        terms, size = self.terms, len(self.terms.arms)
        blocks = math.ceil(_OPENING_SAMPLES / terms.block)
        if terms.max_samples is not None:
            blocks = min(blocks, terms.max_samples // (size * terms.block))
        threshold = self._rule.threshold(0, 0, 0)
        arms = {
            name: ArmResult(
                0,
                None,
                *self._oriented(*model.span),
                weight=1 / size,
                evidence=0.0 if index else None,
                threshold=threshold if index else None,
                moment_use=None,
                remaining=None,
            )
            for index, (name, model) in enumerate(zip(terms.arms, self._models, strict=True))
        }
        result = Result(State.RUNNING, terms.arms[0], arms, "", terms.rule, terms.proven)
        return Checkpoint(0, result, (blocks * terms.block,) * size, (0.0,) * size)

    def judge(self, previous: Checkpoint) -> Checkpoint:
        """The checkpoint that follows `previous`, on all samples appended so far."""
        if previous.result.state.ended:
            return previous
        terms = self.terms
        counts = np.array([len(samples) for samples in self._samples])
        total = int(counts.sum())
        for arm, samples in enumerate(self._samples):
            if len(samples) and arm not in self._summaries:
                self._summaries[arm] = self._models[arm].summary(samples.values, GRAIN)
        standing = self._standing(previous.result, total)
        state, reason = self._verdict(standing, total)
        active = np.full(len(counts), not self._rule.eliminates_arms or state.ended)
        active[[standing.leader, *standing.open]] = True
        weights, remaining = self._outlook(standing, active, counts)
        arms = {
            name: self._arm_result(arm, previous.result.arms[name], standing, weights, remaining)
            for arm, name in enumerate(terms.arms)
        }
        result = Result(state, terms.arms[standing.leader], arms, reason, terms.rule, terms.proven)
        targets, credit = counts, np.array(previous.credit)
        if not state.ended:
            blocks = self._step(standing, total)
            seed = (terms.seed, previous.index)
            batch = Batch(blocks, terms.block, counts, weights, active, credit, seed)
            given, credit = TRACKERS[terms.tracking](batch)
            targets = counts + given * terms.block
        return Checkpoint(
            previous.index + 1, result, tuple(targets.tolist()), tuple(credit.tolist())
        )

    def _standing(self, previous: Result, total: int) -> _Standing:
        names, rule, summaries = self.terms.arms, self._rule, self._summaries
        leader = min(sorted(summaries), key=lambda arm: summaries[arm].rank, default=0)
        against = {}
        for arm, name in enumerate(names):
            before = previous.arms[name]
            if arm == leader:
                continue
            if rule.eliminates_arms and before.ruled_out and previous.leader == names[leader]:
                # The error bound covers all times at once, so evidence once enough stays so.
                against[arm] = (before.evidence or 0.0, before.threshold or 0.0)
            elif arm in summaries:
                pair = summaries[leader], summaries[arm]
                against[arm] = rule.evidence(*pair, self.terms.tolerance, total)
            else:
                against[arm] = (0.0, rule.threshold(len(self._samples[leader]), 0, total))
        return _Standing(leader, against)

    def _verdict(self, standing: _Standing, total: int) -> tuple[State, str]:
        terms = self.terms
        if violation := self._violation():
            return State.ASSUMPTION_VIOLATED, violation
        if not standing.open:
            return State.DECIDED, "The evidence against every rival reached its threshold."
        if terms.max_samples is not None and total + terms.block > terms.max_samples:
            return State.BUDGET_EXHAUSTED, (
                f"The budget of {terms.max_samples:,} samples ran out with "
                f"{len(standing.open) + 1} arms not ruled out; "
                "raise max_samples or set a tolerance."
            )
        return State.RUNNING, ""

    def _violation(self) -> str | None:
        """Why the assumption cannot hold, if the samples show that."""
        terms = self.terms
        alarm = math.log(len(terms.arms) / (_FALSE_ALARM * terms.delta))
        for arm, summary in sorted(self._summaries.items()):
            name = terms.arms[arm]
            if breach := self._models[arm].breach(self._samples[arm].values):
                return f"Arm {name!r} returned {breach}; correct the assumption."
            if summary.misfit > alarm + math.log1p(summary.count):
                return (
                    f"Arm {name!r} has a sample moment {summary.moment_use:.3g} times its bound, "
                    "too much to be chance; raise the bound (`tailrace calibrate` proposes one)."
                )
        return None

    def _outlook(
        self, standing: _Standing, active: np.typing.NDArray[np.bool_], counts: Floats
    ) -> tuple[Floats, list[int | None]]:
        """Each arm's weight, and a forecast of the samples it still needs."""
        unknown: list[int | None] = [None] * len(counts)
        if not counts.all():
            return (counts == 0) / (counts == 0).sum(), unknown
        indices = np.flatnonzero(active).tolist()
        summaries = [self._summaries[arm] for arm in indices]
        allocation = optimal_allocation(summaries, self.terms.tolerance)
        weights = np.zeros(len(counts))
        weights[indices] = allocation.weights
        if not standing.open:
            return weights, [0] * len(counts)
        if math.isinf(allocation.time):
            return weights, unknown
        by_total = allocation.expected_total(self._rule) * weights - counts
        lacking = max(threshold - evidence for evidence, threshold in standing.against.values())
        by_evidence = lacking * allocation.time * weights
        if by_total.clip(min=0).sum() < by_evidence.sum():
            by_total = by_evidence
        return weights, [math.ceil(count) for count in by_total.clip(min=0).tolist()]

    def _step(self, standing: _Standing, total: int) -> int:
        """How many blocks the next checkpoint adds."""
        terms, growth = self.terms, self.terms.eta
        if self._rule.eliminates_arms:
            # Evidence grows about in step with the total, so aim halfway to the next threshold.
            shares = [standing.against[arm] for arm in standing.open]
            leader = len(self._samples[standing.leader])
            needed = self._rule.needed(leader, leader, total)
            lacking = max(threshold - evidence for evidence, threshold in shares) / needed
            growth = min(growth, max(growth / 4, lacking / 2))
        blocks = max(1, math.ceil(growth * total / terms.block))
        if terms.max_samples is None:
            return blocks
        return min(blocks, (terms.max_samples - total) // terms.block)

    def _arm_result(
        self,
        arm: int,
        before: ArmResult,
        standing: _Standing,
        weights: Floats,
        remaining: list[int | None],
    ) -> ArmResult:
        count, summary = len(self._samples[arm]), self._summaries.get(arm)
        lower, upper = before.lower, before.upper
        if summary is not None and count > before.samples:
            lower, upper = narrowed((lower, upper), self._oriented(*self._rule.interval(summary)))
        evidence, threshold = standing.against.get(arm, (None, None))
        return ArmResult(
            count,
            None if summary is None else self.terms.sign * summary.estimate + 0.0,
            lower,
            upper,
            float(weights[arm]),
            evidence,
            threshold,
            None if summary is None else summary.moment_use,
            remaining[arm],
        )

    def _oriented(self, lower: float, upper: float) -> tuple[float, float]:
        """An interval of losses as one of the user's values."""
        return (lower, upper) if self.terms.sign > 0 else (0.0 - upper, 0.0 - lower)


def narrowed(before: tuple[float, float], now: tuple[float, float]) -> tuple[float, float]:
    """The intersection of two intervals; where that is empty one is wrong, so their hull."""
    lower, upper = max(before[0], now[0]), min(before[1], now[1])
    return (lower, upper) if lower <= upper else (min(*before, *now), max(*before, *now))
