"""What the rules with no assumption share: the floor on runs, screening, and the odds.

docs/proof.md, "From capped claims to a verdict", has the proof. A subclass supplies the bets.
"""

import math
from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from tailrace.kernels import Floats
from tailrace.models.base import limit_breach, loss_limits
from tailrace.problem.assumptions import Limits
from tailrace.problem.objectives import VaR
from tailrace.problem.unseen import Unseen
from tailrace.rules.base import Evidence, Interval, Outlook, Question, Rule

# Two shares of delta, each given for _FEW_ARMS and for _MANY_ARMS, and interpolated between. The
# unseen share pays for the claim that an event which no run has shown is rare. It falls with many
# arms, where the union bound costs that claim far more than a small share does. The screening share
# rises with many arms, as a few close arms gain nothing from screening.
_UNSEEN_SHARES, _SCREENING_SHARES, _FEW_ARMS, _MANY_ARMS = (0.15, 0.05), (0.06, 0.1), 4, 64
# The part of the unseen share that is spent at `least_runs`. The rest is spread over the later
# doublings of that count.
_FIRST_DOUBLING = 0.8


class End(NamedTuple):
    """One end of a confidence sequence for a risk."""

    value: float
    clip: float | None = None
    """The cap of an upper end or the floor of a lower one; None if no loss is cut off."""


@dataclass
class _Ends:
    """What has been computed of one arm at its present count."""

    borrowed: Hashable
    """`Rule.borrowed` when these were computed. They are stale once it changes."""
    interval: Interval | None = None
    as_leader: tuple[float, Evidence] | None = None
    as_rival: End | None = None


class CappedRule(Rule):
    """Rules a rival out by a subclass's bets on the pair, or by screening.

    **Screening** rules a rival out when the lower bound on its risk passes the leader's upper
    bound.

    Neither counts before the arms on which it rests have `question.least_runs`.
    """

    keeps_order = capped = True
    further_share = 0.0
    """The share of delta that a subclass spends on other tests than the main one of `weigh`."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        objective, self.least_runs = question.objective, question.least_runs
        self.has_mean = not isinstance(objective, VaR) and objective.mean_weight > 0
        self.least_losses = [
            loss_limits(known if isinstance(known, Limits) else None, question.sign)[0]
            for known in question.assumptions
        ]
        """For each arm, the loss that the user says it is never under; or minus infinity."""
        self.unseen_share = _share(_UNSEEN_SHARES, question.arms)
        screening = _share(_SCREENING_SHARES, question.arms)
        self.nats = question.confidence
        """The threshold of `weigh`."""
        # Intervals use at least screening's thresholds, so two intervals that lie apart always rule
        # the rival out. Screening needs only the best arms' lower bounds to hold, and only the
        # other arms' upper bounds, which sets the size of each union.
        self._lower_nats = self._upper_nats = question.end_confidence - math.log1p(
            -self.unseen_share
        )
        self._screen_nats = math.log(question.top / (screening / 2 * question.delta))
        if question.compares:
            self.nats -= math.log(1 - self.unseen_share - screening - self.further_share)
            others = question.arms - question.top
            self._lower_nats = max(self._lower_nats, self._screen_nats)
            self._upper_nats = max(
                self._upper_nats, math.log(others / (screening / 2 * question.delta))
            )
        self._ends: dict[int, _Ends] = {}
        self._coin: float | None = None

    @abstractmethod
    def weigh(self, leader: int, rival: int, tolerance: float) -> Evidence:
        """The bets on the pair, against `self.nats`, under the contract of `Rule.evidence`.

        `Evidence.unseen` comes from `self.unseen`, and says which runs the claim rests on.
        """

    @abstractmethod
    def upper_end(self, arm: int, nats: float) -> End:
        """An upper bound on the arm's risk, with losses capped at or past the worst seen.

        The chance that it ever fails is at most exp(-nats).
        """

    @abstractmethod
    def lower_end(self, arm: int, nats: float) -> End:
        """A lower bound with the same error. It may use a floor once the arm has `least_runs`."""

    @property
    def outlook(self) -> Outlook[Any]:
        return CappedOutlook(self)

    @property
    def rival_runs(self) -> int:
        """How many runs a rival needs at least before it can fall."""
        return self.least_runs if self.has_mean and -math.inf in self.least_losses else 0

    def extend(self, arm: int, losses: Floats) -> None:
        super().extend(arm, losses)
        self._ends.pop(arm, None)
        self._coin = None

    def coin(self, arm: int) -> float:
        """If the race has shown only 0 and one other loss, that loss; otherwise 0.

        Such runs count an event, and the race is called a **coin**. The event's size is then known
        even for an arm that has not yet had it. Where every run so far gave 0, or every run gave 1,
        the two values are taken to be 0 and 1.
        """
        if self._coin is None:
            faces: set[float] = set()
            for each in filter(self.knows, range(self.question.arms)):
                # Undo a goal's scaling of the arm. Round to 12 digits, so that losses which were
                # equal before that scaling are equal again.
                faces |= {
                    float(f"{face / self._scale_of(each):.12g}") for face in self._faces(each)
                }
                if len(faces - {0.0}) > 1:
                    break
            face, *others = faces - {0.0} or {self.question.sign}
            is_coin = not others and (0.0 in faces or face == self.question.sign)
            self._coin = face if is_coin else 0.0
        return self._coin * self._scale_of(arm)

    def _scale_of(self, arm: int) -> float:
        return self.question.scales[arm] if self.question.scales else 1.0

    def _faces(self, arm: int) -> set[float]:
        """Enough of the arm's losses to tell whether it has more than one beside 0."""
        return set(self.losses.extremes(arm))

    def borrowed(self, arm: int) -> Hashable:
        least, worst = self.losses.extremes(arm) if self.knows(arm) else (0.0, 0.0)
        return self.coin(arm) if least == worst else None

    def _ends_of(self, arm: int) -> _Ends:
        ends = self._ends.get(arm)
        if ends is None or (ends.borrowed is not None and ends.borrowed != self.borrowed(arm)):
            ends = self._ends[arm] = _Ends(self.borrowed(arm))
        return ends

    def threshold(self, leader: int, rival: int) -> float:
        return self.nats

    def violation(self, arm: int) -> str | None:
        if self.least_losses[arm] == -math.inf:
            return None
        limits = self.least_losses[arm], math.inf
        breach = limit_breach(self.losses.extremes(arm), limits, self.question.sign)
        return breach and f"returned {breach}; correct the assumption."

    def interval(self, arm: int) -> Interval:
        if (ends := self._ends_of(arm)).interval is None:
            lower, floor = self.lower_end(arm, self._lower_nats)
            if self.count(arm) < self.runs_needed(arm):  # too few runs to have shown the tail
                upper, cap = End(math.inf, self.losses.extremes(arm)[1])
            else:
                upper, cap = self.upper_end(arm, self._upper_nats)
            ends.interval = Interval(min(lower, upper), upper, cap, floor)
        return ends.interval

    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        own, other = self._ends_of(leader), self._ends_of(rival)
        upper, screened = own.as_leader = own.as_leader or self._leader_side(leader)
        lower = other.as_rival = other.as_rival or self._rival_side(rival)
        nats, least = self.nats, self.least_runs
        if upper < lower.value + tolerance:
            if lower.clip is None or screened.waits:
                return screened
            runs = min(self.count(leader), self.count(rival))
            return screened._replace(unseen=self.unseen(runs, True, True))
        found = self.weigh(leader, rival, tolerance)
        if found.unseen is None or found.unseen.runs >= least:
            return found
        if (found.unseen.windfall or not found.unseen.beyond_worst) and self.count(rival) < least:
            return Evidence(min(found.value, nats * self.count(rival) / least), nats)
        return Evidence(found.value, nats, waits=True)

    def unseen_by_end(self, arm: int, *, upper: bool) -> Unseen | None:
        windfall = not upper and self.interval(arm).floor is not None
        return self.unseen(self.count(arm), True, windfall) if upper or windfall else None

    def unseen(self, runs: int, beyond_worst: bool, windfall: bool) -> Unseen | None:
        """The unseen event that could overturn a claim on `runs` runs, with its odds."""
        question = self.question
        # The union is over each pair's record difference, each wrong arm's worst loss, and for a
        # mean each best arm's lowest loss.
        if question.compares:
            events = question.pairs * question.paired + question.arms - question.top
            events += question.top * self.has_mean
        else:
            events = question.arms * (1 + self.has_mean)
        nats = math.log(events / (self.unseen_share * question.delta))
        one_in = record_odds(runs, self.least_runs, nats, self.unwatched_runs)
        return Unseen(runs, one_in, beyond_worst, windfall)

    @property
    def unwatched_runs(self) -> int:
        """How many of the first runs may have shown an event that the cap does not cover."""
        return 0

    def _leader_side(self, arm: int) -> tuple[float, Evidence]:
        """For screening: the leader's upper bound, and the evidence against a rival above it."""
        nats, runs = self.nats, self.count(arm)
        if runs < (needed := self.runs_needed(arm)):
            likely = self.outlook.likely_upper_end(arm, needed, self._upper_nats)
            return likely, Evidence(0.0, nats, waits=True)
        found = self.interval(arm)
        # A paired cap is a margin over the rival, and this claim needs none.
        cap = math.inf if self.question.paired else found.cap
        return found.upper, Evidence(nats, nats, cap, self.unseen(runs, True, False))

    def _rival_side(self, arm: int) -> End:
        own, found = self.lower_end(arm, self._screen_nats), self.interval(arm)
        return own if own.value >= found.lower else End(found.lower, found.floor)


AnyCapped = TypeVar("AnyCapped", bound=CappedRule)


class CappedOutlook(Outlook[AnyCapped]):
    """Forecasts that count the floors, and the shares of delta that go to other claims."""

    @property
    def rival_runs(self) -> int:
        return self.rule.rival_runs

    def nats_needed(self, leader: int) -> float:
        return super().nats_needed(leader) + (self.rule.nats - self.question.confidence)


def record_odds(runs: int, first: int, nats: float, unwatched: int = 0) -> int:
    """An N such that a run beyond the record of `runs` runs is rarer than 1 in N, rounded down.

    An event of chance p misses n runs with chance under exp(-p n). The counts n that are tried are
    `first` and its doublings, and together they err with chance exp(-nats).
    """
    count, doublings, one_in = max(first, 1), 0, 1.0
    while count <= runs:
        mass = (1 - _FIRST_DOUBLING) / (doublings * (doublings + 1)) if doublings else None
        price = nats - math.log(mass or _FIRST_DOUBLING)
        one_in = max(one_in, (count - unwatched) / price)
        count, doublings = 2 * count, doublings + 1
    return int(one_in)


def _share(shares: tuple[float, float], arms: int) -> float:
    few, many = shares
    way = math.log(arms / _FEW_ARMS) / math.log(_MANY_ARMS / _FEW_ARMS)
    return few + (many - few) * min(max(way, 0.0), 1.0)
