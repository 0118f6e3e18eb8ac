"""What a stopping rule is. Goals and samplers see rules through this interface alone."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from tailrace.kernels import Floats
from tailrace.problem.amounts import Amount
from tailrace.problem.assumptions import Assumption
from tailrace.problem.objectives import Objective
from tailrace.problem.unseen import Unseen, widest
from tailrace.problem.versions import EDITIONS, Edition
from tailrace.rules import normal_approximation
from tailrace.rules.losses import Losses
from tailrace.samples.kinds import RunKind

# Stands for infinite evidence.
CERTAIN = 1e6


def comparison_nats(pairs: int, delta: float) -> float:
    """The union bound over pairs of a wrong leader and a best arm."""
    return math.log(pairs / delta)


def end_nats(arms: int, delta: float) -> float:
    """The union bound over both ends of every arm's interval."""
    return math.log(2 * arms / delta)


@dataclass(frozen=True)
class Question:
    """What a rule is asked: one risk of one output for every arm, and the error allowed."""

    objective: Objective
    assumptions: tuple[Assumption | None, ...]
    """One for each arm, in the user's direction."""
    sign: float
    """The losses that a rule is given are the user's values times this."""
    delta: float
    """The error of all comparisons together, and separately of all intervals together."""
    pairs: int
    """How many pairs of a wrong leader and a best arm the union bound covers: K - 1 for one."""
    paired: bool
    rule: str
    version: int
    tolerance: float = 0.0
    """The race's own tolerance. It is fixed before any run, so a bet may depend on it."""
    top: int = 1
    compares: bool = True
    """False for a rule that only gives intervals, such as a constraint's."""
    least_runs: int = 0
    """The fewest runs on which a capped claim may rest."""
    runs: RunKind = field(default_factory=RunKind)
    scales: tuple[float, ...] = ()
    """For each arm, the factor by which a goal has scaled its losses; empty if none has."""
    precision: Amount | None = None
    """How close to its estimate an interval is wanted. It is fixed in advance too."""

    @property
    def edition(self) -> Edition:
        """The edition of `version`."""
        return EDITIONS[self.version]

    @property
    def arms(self) -> int:
        """K, the number of arms."""
        return len(self.assumptions)

    @property
    def confidence(self) -> float:
        """The nats at which one e-process rules a rival out, by Ville's inequality and a union."""
        return comparison_nats(self.pairs, self.delta)

    @property
    def end_confidence(self) -> float:
        """The same for each end of each arm's interval."""
        return end_nats(self.arms, self.delta)


class Evidence(NamedTuple):
    """The evidence against a rival and the threshold that rules it out, both in nats.

    `value` is a proven lower bound on a log wealth. It is finite, and at least 0.
    """

    value: float
    threshold: float
    cap: float | None = None
    """For a capped rule whose evidence is enough, the greatest cap known at which it is."""
    unseen: Unseen | None = None
    """For a capped rule whose evidence is enough, what could still overturn it."""
    waits: bool = False
    """Whether the rival is likely to fall with no more runs, once the leader has had its own."""

    @property
    def enough(self) -> bool:
        """Whether the rival is ruled out."""
        return self.value >= self.threshold and not self.waits


def weakest(each: Sequence[Evidence]) -> Evidence:
    """What several tests show together: the smallest margin, at the lowest of their caps."""
    if len(each) == 1:
        return each[0]
    caps = [evidence.cap for evidence in each if evidence.cap is not None]
    least = min(each, key=lambda evidence: evidence.value - evidence.threshold)
    unseen, waits = widest(one.unseen for one in each), any(one.waits for one in each)
    return least._replace(cap=min(caps, default=None), unseen=unseen, waits=waits)


class Interval(NamedTuple):
    """A confidence sequence's present interval, for the risk of the losses."""

    lower: float
    upper: float
    cap: float | None = None
    """For a capped rule, the interval is for the risk of min(loss, cap)."""
    floor: float | None = None
    """Where a capped rule's mean has weight, the lower end is for the risk of max(loss, floor)."""

    def clips(self, sign: float) -> tuple[float | None, float | None]:
        """`cap` and `floor` as the user's values."""
        cap, floor = (None if each is None else sign * each for each in (self.cap, self.floor))
        return cap, floor


class Shares(NamedTuple):
    """The optimal shares of samples, and what they are expected to cost."""

    weights: Floats
    time: float
    """T*: the samples that each nat costs. It is infinite for a tie."""
    total: float
    """The total of samples at which the rule is expected to stop."""


class Rule(ABC):
    """Weighs the arms' `losses`. A new rule gives `evidence` and `interval`; the rest has defaults.

    Each answer is a function of the losses held now, to the bit. It must not depend on how they
    were cut into calls of `extend`, or on earlier questions: a daemon that takes over is given
    all samples at once. So a cache may only remember what would be computed again.
    """

    keeps_order: ClassVar[bool] = False
    """Whether the rule reads `Empirical.in_order`."""
    needs_samples: ClassVar[bool] = True
    capped: bool = False
    """Whether claims are about capped losses. A new record loss can then reopen one."""
    eliminates_arms: bool = True
    """Whether an arm that is ruled out gets no more samples."""
    settles_ties: bool = False
    """Whether a rival may be ruled out at tolerance 0 although its risk equals the leader's."""

    def __init__(self, question: Question) -> None:
        self.question = question
        in_order = self.keeps_order or question.paired
        self.losses = Losses(question.objective, question.arms, keep_order=in_order)

    @property
    def outlook(self) -> "Outlook[Any]":
        """The rule's forecasts."""
        return Outlook(self)

    def extend(self, arm: int, losses: Floats) -> None:
        """Append to an arm's stream."""
        self.losses.extend(arm, losses)

    def count(self, arm: int) -> int:
        """How many runs an arm has."""
        return self.losses.counts[arm]

    def knows(self, arm: int) -> bool:
        """Whether the arm has an estimate."""
        return self.losses.knows(arm) or not self.needs_samples

    def estimate(self, arm: int) -> float:
        """The estimated risk of an arm that has samples."""
        return self.losses.estimate(arm)

    def rank(self, arm: int) -> float:
        """A number to order the arms by. The arm with the lowest rank is the leader."""
        return self.estimate(arm)

    def looks_better(self, arm: int, other: int) -> bool:
        """Whether `arm` ranks first of the two; paired arms on the scenarios that both have."""
        shared = min(self.count(arm), self.count(other))
        if not self.question.paired or self.count(arm) == self.count(other):
            return self.rank(arm) < self.rank(other)
        return self.losses.estimate(arm, shared) < self.losses.estimate(other, shared)

    def order(self, arm: int, other: int) -> int:
        """`looks_better` as a comparison to sort by."""
        return -1 if self.looks_better(arm, other) else 1

    def span(self, arm: int) -> tuple[float, float]:
        """The risks that the assumption alone allows."""
        return -math.inf, math.inf

    def threshold(self, leader: int, rival: int) -> float:
        """What the evidence between these arms must reach. They may have no samples."""
        return self.question.confidence

    @abstractmethod
    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        """The evidence that leader's risk is at most rival's + `tolerance`. Both have samples.

        For a fixed pair, all tolerances t share one error event, whose chance is at most
        delta / pairs: that the evidence is ever enough at some t at or below the true gap. (At
        the gap itself, only t = 0 matters: a tie is never shown to be a difference.) `gap_bound`
        and `could_be_best` rest on this, so a bet must not depend on this argument.
        """

    def shown_worse(self, leader: int, rival: int) -> Evidence:
        """The evidence that the rival's risk is above the leader's."""
        return self.evidence(leader, rival, 0.0)

    @abstractmethod
    def interval(self, arm: int) -> Interval:
        """The interval of an arm that has samples. It holds for all arms and times at once."""

    def runs_needed(self, arm: int) -> float:
        """The runs that this arm needs before any rival can be ruled out by it.

        While the arm has fewer, this is a forecast.
        """
        return self.question.least_runs * self.capped

    def borrowed(self, arm: int) -> Hashable:
        """A key for whatever the arm's interval takes from other arms' runs.

        A cached interval is stale once this key changes. None means that only the arm's own runs
        can change its interval.
        """
        return None

    def unseen_by_end(self, arm: int, *, upper: bool) -> Unseen | None:
        """The unseen event that could overturn one end of the arm's interval, if any."""
        return None

    def violation(self, arm: int) -> str | None:
        """What the arm's samples show against its assumption, to follow the words "Arm 'a'"."""
        return None

    def moment_use(self, arm: int) -> float | None:
        """The moment of the arm's samples over its bound."""
        return None


AnyRule = TypeVar("AnyRule", bound=Rule)


class Outlook(Generic[AnyRule]):
    """What a rule expects of further runs. It steers sampling and forecasts, and bears on no claim.

    The defaults use the normal approximation.
    """

    def __init__(self, rule: AnyRule) -> None:
        self.rule, self.question, self.losses = rule, rule.question, rule.losses

    @property
    def opening_samples(self) -> int:
        """How many samples each arm gets before the first checkpoint."""
        return 4

    @property
    def rival_runs(self) -> int:
        """How many runs a rival needs at least before it can fall."""
        return 0

    def least_shared_runs(self, leader: int, rival: int, tolerance: float) -> float:
        """The runs that the rule will ask of both arms, whatever the evidence."""
        return self.rival_runs

    def shares(self, arms: Sequence[int], tolerance: float) -> Shares | None:
        """The optimal shares among `arms`; None if open arms should keep step with each other."""
        return None

    def nats_needed(self, leader: int) -> float:
        """The nats that a race must gather: the threshold, plus what the prior's spread costs."""
        return self.question.confidence + 3.0  # about what a mixture over one ladder gives up

    def nats_per_sample(self, leader: int, rival: int, tolerance: float) -> float:
        """How fast evidence grows as both arms get one more sample."""
        samples, question = self.losses.samples, self.question
        gap, variance = normal_approximation.gap_and_variance(
            samples[leader], samples[rival], question.objective, question.paired
        )
        return normal_approximation.growth(gap + tolerance, variance)

    def optimistic_risk(self, arm: int, nats: float) -> float:
        """Roughly the lowest risk that the samples refute by no more than `nats`."""
        samples = self.losses.samples[arm]
        return normal_approximation.optimistic_risk(samples, self.question.objective, nats)

    def likely_upper_end(self, arm: int, count: float, nats: float) -> float:
        """A forecast of the interval's upper end, once the arm has `count` runs."""
        # A mixture's prior gives up about 4 nats.
        return self.rule.estimate(arm) + math.sqrt(2 * (nats + 4) * self.losses.spread(arm) / count)
