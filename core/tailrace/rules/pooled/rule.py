"""The rule for runs of many losses, with no assumption (docs/proof.md, "Pooled runs")."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.objectives import VaR
from tailrace.problem.unseen import Unseen, widest
from tailrace.rules import normal_approximation
from tailrace.rules.base import Evidence, Interval, Outlook, Question
from tailrace.rules.capped.base import CappedOutlook, CappedRule, End, record_odds
from tailrace.rules.pooled import floors
from tailrace.rules.pooled.arm import Arm, Leads
from tailrace.rules.pooled.blend import BlendArm
from tailrace.rules.pooled.ladder import RUNGS, Bets, Ladder, cap_beyond
from tailrace.rules.pooled.losses import PooledLosses
from tailrace.rules.pooled.quantile import QuantileArm
from tailrace.rules.pooled.search import least_nats
from tailrace.rules.pooled.weighted import runs_of

# The leader may have runs that the rival has not had. If its worst score has fallen by d in those,
# the cap is at least LATER * d. `capped.paired.LATER` gives the reason.
LATER = 0.7
# Of the share of delta for unseen events, the part for how large a run can be.
_SIZES_SHARE = 0.2
_OPEN_END_GROWTH = 1.5  # a guess of the runs that will close an upper end, over those so far


class _Pair(NamedTuple):
    """What a leader and a rival show at one tolerance, before any search."""

    runs: slice
    """The shared scenarios that are bet on."""
    leads: Leads
    bets: Bets


class PooledRule(CappedRule):
    """Bets, run by run, that the leader's pooled risk is below the rival's.

    Run k of one arm is always set beside run k of the other. That is valid under any dependence
    between them, so independent arms need no rule of their own.
    """

    _blend_arm = BlendArm

    def __init__(self, question: Question) -> None:
        super().__init__(replace(question, paired=True))
        self._arms = [self._new_arm(least) for least in self.least_losses]
        self.losses = PooledLosses(self._arms, question.runs)
        self._least_of_rival = floors.rival_runs(self.least_runs, question.runs)
        self._longest = 0
        """The first of the arms with the most runs."""
        self._needed: dict[int, float] = {}
        self._borrowed: dict[int, Hashable] = {}
        self._known_ends: dict[int, dict[Hashable, End]] = {}
        self._pairs: dict[tuple[int, int], tuple[Hashable, _Pair | None]] = {}
        self._ladders: dict[tuple[int, int], Ladder] = {}

    @property
    def outlook(self) -> Outlook[Any]:
        return PooledOutlook(self)

    @property
    def rival_runs(self) -> int:
        return min(super().rival_runs, self._least_of_rival)

    @np.errstate(all="ignore")  # here and below, a sum that overflows gives no evidence
    def extend(self, arm: int, losses: Floats) -> None:
        """Append the summaries of runs."""
        super().extend(arm, losses)
        self._known_ends.pop(arm, None)
        self._needed.pop(arm, None)
        self._borrowed.clear()
        self._longest = min(arm, self._longest, key=lambda each: (-self.count(each), each))

    def borrowed(self, arm: int) -> Hashable:
        if arm not in self._borrowed:
            self._borrowed[arm] = self.coin(arm), self._largest_run(arm), self._shows_lower_end(arm)
        return self._borrowed[arm]

    @np.errstate(all="ignore")
    def runs_needed(self, arm: int) -> float:
        if arm not in self._needed:
            needed = floors.leader_runs(self._arms[arm], self.least_runs, self.question.runs)
            if self._is_open_var(arm, needed):  # no rival can fall yet, so beaten ones may wait
                needed = _OPEN_END_GROWTH * self.count(arm)
            self._needed[arm] = needed
        return self._needed[arm]

    def _is_open_var(self, arm: int, needed: float) -> bool:
        """Whether an arm that has its floor still has too few losses for a VaR's upper end."""
        is_var, has_floor = isinstance(self.question.objective, VaR), self.count(arm) >= needed
        return is_var and has_floor and self._any_upper_end(arm, self._upper_nats).value == math.inf

    def interval(self, arm: int) -> Interval:
        found = super().interval(arm)
        if not self._shows_lower_end(arm):
            found = found._replace(lower=-math.inf)
        # An open end has no cap. The base class reports the worst loss as one, but here it is whole
        # runs that are capped.
        return found if found.upper < math.inf else found._replace(cap=None)

    def violation(self, arm: int) -> str | None:
        if not self.knows(arm):
            return None
        return super().violation(arm) or self._arms[arm].runs.violation()

    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        found = super().evidence(leader, rival, tolerance)
        if not found.enough:
            return found
        # Screening rests on both ends, and they also bound the search of the pair's bets.
        each = [self.unseen_by_end(leader, upper=True), self.unseen_by_end(rival, upper=False)]
        if found.unseen is None:
            shared = min(self.count(leader), self.count(rival))
            each.append(self._unseen_by_bets((leader, rival), shared, False, self.has_mean))
        return found._replace(unseen=widest(each))

    @np.errstate(all="ignore")
    def weigh(self, leader: int, rival: int, tolerance: float) -> Evidence:
        if (pair := self._pair(leader, rival, tolerance)) is None:
            return Evidence(0.0, self.nats)
        ours, theirs, shared = self._arms[leader], self._arms[rival], pair.runs.stop
        if not pair.leads.scores[pair.runs].sum() > 0:  # then no bet has gained
            return Evidence(0.0, self.nats)
        risks = 0.0, 0.0
        if ours.needs_risks(theirs, shared):
            # If the leader is worse by the tolerance, the rival's risk lies between the two ends.
            low = self._any_lower_end(rival, self._screen_nats).value
            high = self._any_upper_end(leader, self._upper_nats).value - tolerance
            risks = low, max(math.nextafter(high, math.inf), low)
            if not math.isfinite(risks[1] - low):
                return Evidence(0.0, self.nats)
        search = ours.search(theirs, pair.runs, tolerance, pair.bets, risks, self.nats)
        nats = least_nats(search.bound, search.cuts, search.seed, self.nats)
        if nats < self.nats:
            return Evidence(nats, self.nats)
        if shared < (needed := self._least_shared(leader, rival, pair)):
            return Evidence(self.nats * shared / needed, self.nats)
        return Evidence(
            nats, self.nats, pair.bets.cap, waits=self.count(leader) < self.runs_needed(leader)
        )

    def upper_end(self, arm: int, nats: float) -> End:
        return self._any_upper_end(arm, nats)

    def lower_end(self, arm: int, nats: float) -> End:
        if self.count(arm) < self.rival_runs:
            return End(-math.inf)
        return self._any_lower_end(arm, nats)

    def unseen_by_end(self, arm: int, *, upper: bool) -> Unseen | None:
        runs, question = self.count(arm), self.question
        if upper or self._may_have_windfall(arm):
            return self._unseen_by_bets([arm], runs, True, not upper)
        if question.runs.fixed_size:
            return None
        # A run larger than all so far is a record. Either floor may be the first count tried.
        least = self._least_of_rival
        first = least if runs >= least else floors.fewest(least)
        share = _SIZES_SHARE * self.unseen_share * question.delta
        one_in = record_odds(runs, first, math.log(2 * question.arms / share))
        return Unseen(runs, one_in, False, False, larger_run=True)

    def _unseen_by_bets(
        self, arms: Sequence[int], runs: int, beyond_worst: bool, windfall: bool
    ) -> Unseen:
        """The unseen event that could overturn bets on these arms' first `runs` runs."""
        question = self.question
        ladders = question.pairs + question.arms if question.compares else 2 * question.arms
        ladders += question.top * self.has_mean
        # Ville's inequality, for the bet that a rung's cap is never passed, and a union. One more
        # rung stands for an arm's first loss that is not 0.
        share = (1 - _SIZES_SHARE) * self.unseen_share * question.delta
        nats = math.log(ladders * (RUNGS + 1) / share)
        watched = runs - max(self._arms[arm].opening.runs for arm in arms)
        return Unseen(runs, max(int(watched / nats), 1), beyond_worst, windfall)

    def _new_arm(self, least_loss: float) -> Arm:
        objective, runs = self.question.objective, runs_of(self.question.runs)
        if isinstance(objective, VaR):
            return QuantileArm(objective, runs)
        return self._blend_arm(objective, least_loss, runs)

    def _arm(self, arm: int) -> Arm:
        """The arm, with its `coin` brought up to date, as other arms' runs can change that."""
        self._arms[arm].coin = abs(self.coin(arm))
        return self._arms[arm]

    def _pair(self, leader: int, rival: int, tolerance: float) -> _Pair | None:
        """None until both arms are past both openings."""
        state = self.count(leader), self.count(rival), tolerance, self.coin(leader)
        if (kept := self._pairs.get((leader, rival))) and kept[0] == state:
            return kept[1]
        ours, theirs, pair = self._arm(leader), self._arm(rival), None
        runs = slice(max(ours.opening.runs, theirs.opening.runs), min(state[:2]))
        if ours.has_begun and theirs.has_begun and runs.start < runs.stop:
            if (leader, rival) not in self._ladders:
                # The race's own tolerance, as a bet must not depend on the one that is asked.
                opening = ours.leads(theirs, runs.start, self.question.tolerance).scores
                self._ladders[leader, rival] = Ladder.around(opening, ours.fallback_scale())
            leads = ours.leads(theirs, runs.stop, tolerance)
            later = LATER * float(leads.own[: runs.stop].min() - leads.own.min())
            cap = max(cap_beyond(leads.scores, later, self._skew(leads)), ours.least_cap())
            pair = _Pair(runs, leads, self._ladders[leader, rival].bets(cap))
        self._pairs[leader, rival] = state, pair
        return pair

    def _skew(self, leads: Leads) -> float:
        """By what factor the margin of a pair's cap grows, as few runs hold the leader's losses."""
        return floors.skew(-leads.scores) if floors.has_days(self.question.runs) else 1.0

    def _least_shared(self, leader: int, rival: int, pair: _Pair) -> float:
        """The shared scenarios that the pair's claim needs: fewer miss a rival's good days."""
        return max(self._least_of_rival, floors.shared_runs(self._arms[leader], pair.runs.stop))

    @np.errstate(all="ignore")
    def _any_upper_end(self, arm: int, nats: float) -> End:
        """The arm's upper end, without the floor on its number of runs."""
        ends, own = self._known_ends.setdefault(arm, {}), self._arm(arm)
        if (key := ("upper", nats, own.coin)) not in ends:
            end = own.upper_end(nats) if own.has_begun else self._zero_end(arm, nats, 1.0)
            ends[key] = end if end and math.isfinite(end.value) else End(math.inf)
        return ends[key]

    @np.errstate(all="ignore")
    def _any_lower_end(self, arm: int, nats: float) -> End:
        """The arm's lower end, without that floor. It is open until the largest size is known."""
        ends, own = self._known_ends.setdefault(arm, {}), self._arm(arm)
        largest = self._largest_run(arm) if self.knows(arm) else math.inf
        if (key := ("lower", nats, own.coin, largest)) not in ends:
            end = self._zero_end(arm, nats, -1.0) if self._may_have_windfall(arm) else None
            if end is None and largest < math.inf:
                end = own.lower_end(nats, largest)
            ends[key] = end if end and math.isfinite(end.value) else End(-math.inf)
        return ends[key]

    def _zero_end(self, arm: int, nats: float, side: float) -> End | None:
        """For a blend whose losses are all 0 so far: they give no scale, and so no bets.

        Clipped at 0, its risk is 0. If the race's losses are a coin's, the end lies further out, by
        the risk of one event in each run of a share that these runs could have missed.
        """
        own = self._arm(arm)
        if not isinstance(own, BlendArm) or not own.runs.least == own.runs.worst == 0:
            return None
        runs, level = len(own.runs), own.objective.level
        event = own.step * own.runs.heaviest(level, runs) / float(own.runs.sizes.mean())
        missed = -math.expm1(-nats / runs) if side * self.coin(arm) > 0 else 0.0
        return End(side * event * missed + 0.0, 0.0)

    def _may_have_windfall(self, arm: int) -> bool:
        """Whether the arm's lower end is floored. Otherwise it rests on a largest run."""
        return self.has_mean and self.least_losses[arm] == -math.inf

    def _largest_run(self, arm: int) -> float:
        """The size that the arm's lower end allows for; infinite while its runs cannot tell."""
        sizes, longest = (self._arms[each].runs.sizes for each in (arm, self._longest))
        if self.question.runs.fixed_size or self._may_have_windfall(arm):
            return float(sizes.max(initial=0))
        return floors.largest_run(sizes, longest, self._least_of_rival)

    def _shows_lower_end(self, arm: int) -> bool:
        """Whether the arm's lower end may be reported.

        Until some arm has a winner's runs, sizes that vary may not have shown their range. A lower
        end is then used only to choose which rivals wait.
        """
        longest = self._arms[self._longest].runs.sizes
        return len(longest) >= self._least_of_rival or not longest.size or not np.ptp(longest)


class PooledOutlook(CappedOutlook[PooledRule]):
    """Forecasts from the runs' scores."""

    @np.errstate(all="ignore")
    def likely_upper_end(self, arm: int, count: float, nats: float) -> float:
        if not self.rule._arms[arm].has_begun:
            return math.inf
        return self.rule._arms[arm].likely_upper_end(count, nats)

    @np.errstate(all="ignore")
    def nats_per_sample(self, leader: int, rival: int, tolerance: float) -> float:
        if (pair := self.rule._pair(leader, rival, tolerance)) is None:
            return 0.0
        scores = pair.leads.scores
        mean, variance = float(scores.mean()), float(scores.var())
        return normal_approximation.growth(mean, variance, 1 / pair.bets.cap)

    @np.errstate(all="ignore")
    def least_shared_runs(self, leader: int, rival: int, tolerance: float) -> float:
        pair = self.rule._pair(leader, rival, tolerance)
        return self.rival_runs if pair is None else self.rule._least_shared(leader, rival, pair)
