"""The rule for runs of many losses, with no assumption (docs/proof.md, "Pooled runs")."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.objectives import VaR
from tailrace.problem.unseen import Unseen
from tailrace.rules import normal_approximation
from tailrace.rules.base import Evidence, Interval, Outlook, Question
from tailrace.rules.capped.base import CappedOutlook, CappedRule, End
from tailrace.rules.pooled.arm import Arm, Leads
from tailrace.rules.pooled.blend import BlendArm
from tailrace.rules.pooled.ladder import RUNGS, Bets, Ladder, cap_beyond
from tailrace.rules.pooled.losses import PooledLosses
from tailrace.rules.pooled.quantile import QuantileArm
from tailrace.rules.pooled.search import least_nats
from tailrace.rules.pooled.weighted import runs_of

# The cap covers this share of the amount by which the leader's worst run has worsened in runs that
# the rival has not had. Arms that move together would share a part of it.
LATER = 0.7
# A kind of run that n scenarios have missed has a chance under about this over n.
MISSED = 4.0
# A CVaR's claim needs this many losses in the tail for each of `least_runs`: 50 by default.
TAIL_LOSSES = 0.5
# Where sizes vary, a lower end allows for runs this many times as large as any so far.
SIZE_MARGIN = 1.5
_FIRST_RUNS = 4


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

    def __init__(self, question: Question) -> None:
        super().__init__(replace(question, paired=True))
        self._arms = [_arm(question, least) for least in self.least_losses]
        self.losses = PooledLosses(self._arms, question.runs)
        self._size_growths = np.ones(question.arms)
        """Each arm's largest run over the largest of its first few."""
        self._longest_opening = 0
        self._known_ends: dict[int, dict[tuple[str, float], End]] = {}
        self._pairs: dict[tuple[int, int], tuple[tuple[int, int, float], _Pair | None]] = {}
        self._ladders: dict[tuple[int, int], Ladder] = {}

    @property
    def outlook(self) -> Outlook[Any]:
        return PooledOutlook(self)

    @np.errstate(all="ignore")  # here and below, a sum that overflows gives no evidence
    def extend(self, arm: int, losses: Floats) -> None:
        """Append the summaries of runs."""
        super().extend(arm, losses)
        self._known_ends.pop(arm, None)
        self._longest_opening = max(self._longest_opening, self._arms[arm].opening.runs)
        sizes, before = self._arms[arm].runs.sizes, self._size_growths.max()
        self._size_growths[arm] = max(sizes.max() / max(_first(sizes).max(initial=1), 1), 1)
        if self._size_growths.max() != before:  # every lower end reads it
            self._ends.clear()
            self._known_ends.clear()

    def interval(self, arm: int) -> Interval:
        found = super().interval(arm)
        # An open end has no cap, and the worst loss is none: it is whole runs that are capped.
        return found if found.upper < math.inf else found._replace(cap=None)

    def violation(self, arm: int) -> str | None:
        if not self.knows(arm):
            return None
        return super().violation(arm) or self._arms[arm].runs.violation()

    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        found = super().evidence(leader, rival, tolerance)
        if not found.enough:
            return found
        shared = min(self.count(leader), self.count(rival))
        if found.unseen is None:  # the pair's bets rest on shared scenarios
            return found._replace(unseen=self.unseen(shared, False, self.has_mean))
        if any(np.ptp(self._arms[arm].runs.sizes) for arm in (leader, rival)):
            # Screening also rests on the rival's runs to show how large a run can be.
            return found._replace(unseen=self.unseen(shared, False, found.unseen.windfall))
        return found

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
        if shared < (needed := self._guard(leader, rival, pair)):
            return Evidence(self.nats * shared / needed, self.nats)
        return Evidence(nats, self.nats, pair.bets.cap, waits=self.count(leader) < self.least_runs)

    def upper_end(self, arm: int, nats: float) -> End:
        if self.count(arm) < self._runs_to_show_tail(arm):
            return End(math.inf)
        return self._any_upper_end(arm, nats)

    def lower_end(self, arm: int, nats: float) -> End:
        if self.count(arm) < self.rival_runs:
            return End(-math.inf)
        return self._any_lower_end(arm, nats)

    def unseen(self, runs: int, beyond_worst: bool, windfall: bool) -> Unseen | None:
        question = self.question
        ladders = question.pairs + question.arms if question.compares else 2 * question.arms
        # Ville's inequality, for the bet that a rung's cap is never passed, and a union.
        nats = math.log(ladders * RUNGS / (self.unseen_share * question.delta))
        watched = runs - self._longest_opening
        return Unseen(runs, max(int(watched / nats), 1), beyond_worst, windfall)

    def _pair(self, leader: int, rival: int, tolerance: float) -> _Pair | None:
        """None until both arms are past both openings."""
        state = self.count(leader), self.count(rival), tolerance
        if (kept := self._pairs.get((leader, rival))) and kept[0] == state:
            return kept[1]
        ours, theirs, pair = self._arms[leader], self._arms[rival], None
        runs = slice(max(ours.opening.runs, theirs.opening.runs), min(state[:2]))
        if ours.has_begun and theirs.has_begun and runs.start < runs.stop:
            if (leader, rival) not in self._ladders:
                # The race's own tolerance, as a bet must not depend on the one that is asked.
                opening = ours.leads(theirs, runs.start, self.question.tolerance).scores
                self._ladders[leader, rival] = Ladder.around(opening, ours.fallback_scale())
            leads = ours.leads(theirs, runs.stop, tolerance)
            later = LATER * float(leads.own[: runs.stop].min() - leads.own.min())
            cap = max(cap_beyond(leads.scores, later), ours.least_cap())
            pair = _Pair(runs, leads, self._ladders[leader, rival].bets(cap))
        self._pairs[leader, rival] = state, pair
        return pair

    def _guard(self, leader: int, rival: int, pair: _Pair) -> float:
        """The shared scenarios that the pair's claim needs, whatever its evidence.

        Fewer than a winner's will do if the leader's most unusual run, in scenarios as rare as
        those could have missed, would not undo its lead. No error bound rests on this.
        """
        own, lead = pair.leads.own, float(pair.leads.scores.mean())
        enough = max(self.least_runs, *map(self._runs_to_show_tail, (leader, rival)))
        if self.count(leader) < self._runs_to_show_tail(leader) > self.least_runs or not lead > 0:
            return enough
        unusual = float(np.abs(own - np.median(own)).max())
        return max(min(enough, MISSED * unusual / lead), self.rival_runs)

    def _runs_to_show_tail(self, arm: int) -> float:
        """Small runs must be more, as a CVaR's tail has no length until some losses lie in it."""
        runs, losses = self._arms[arm].runs, TAIL_LOSSES * self.least_runs
        return runs.to_show_tail(self.question.objective, losses) if self.knows(arm) else 0.0

    @np.errstate(all="ignore")
    def _any_upper_end(self, arm: int, nats: float) -> End:
        """However few the runs."""
        ends, own = self._known_ends.setdefault(arm, {}), self._arms[arm]
        if ("upper", nats) not in ends:
            end = own.upper_end(nats) if own.has_begun else End(math.inf)
            ends["upper", nats] = end if math.isfinite(end.value) else End(math.inf)
        return ends["upper", nats]

    @np.errstate(all="ignore")
    def _any_lower_end(self, arm: int, nats: float) -> End:
        """However few the runs."""
        ends = self._known_ends.setdefault(arm, {})
        if ("lower", nats) not in ends:
            known = self.knows(arm)
            end = self._arms[arm].lower_end(nats, self._largest_run(arm)) if known else None
            ends["lower", nats] = end if end and math.isfinite(end.value) else End(-math.inf)
        return ends["lower", nats]

    def _largest_run(self, arm: int) -> float:
        """The size that a lower end allows for. With few runs, other arms show how sizes vary."""
        sizes = self._arms[arm].runs.sizes
        largest = float(sizes.max())
        if len(sizes) < self.least_runs:
            largest = max(largest, float(_first(sizes).max() * self._size_growths.max()))
        return largest if largest == sizes.min() else SIZE_MARGIN * largest


def _arm(question: Question, least_loss: float) -> Arm:
    objective, runs = question.objective, runs_of(question.runs)
    if isinstance(objective, VaR):
        return QuantileArm(objective, runs)
    return BlendArm(objective, least_loss, runs)


def _first(sizes: Floats) -> Floats:
    """The sizes of the first few runs that are not empty."""
    first: Floats = sizes[sizes > 0][:_FIRST_RUNS]
    return first


class PooledOutlook(CappedOutlook[PooledRule]):
    """Forecasts from the runs' scores."""

    @np.errstate(all="ignore")
    def likely_upper_end(self, arm: int, count: float, nats: float) -> float:
        if not self.rule._arms[arm].has_begun or count < self.rule._runs_to_show_tail(arm):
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
        return self.rival_runs if pair is None else self.rule._guard(leader, rival, pair)
