"""The best arm, or the best few (docs/proof.md, "Goals")."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cmp_to_key

from tailrace.kernels import Floats
from tailrace.problem.terms import Terms
from tailrace.race.goals.base import Standing, objective_rule, question_for, winner_runs
from tailrace.race.goals.best import Best
from tailrace.race.goals.pairs import Pairs, ScaledPairs, add_needs, settled
from tailrace.race.results import Result, State
from tailrace.rules.base import Evidence, weakest

# An arm may lead once it has _CAUGHT_UP of the runs of the arm with most. That count is taken as no
# more than `min_samples` or _SETTLED, whichever is greater.
_CAUGHT_UP, _SETTLED = 0.65, 200
# With a percentage as the tolerance, the share of delta for the unscaled arms: for the intervals,
# `gap_bound` and `could_be_best`. The rest decides the race.
PLAIN_SHARE = 0.2


class Selection(Best):
    """Ends when each of the `top` leaders has ruled out each other arm."""

    def __init__(self, terms: Terms, share: float = 1.0) -> None:
        """`share` is the part of delta that the comparisons get."""
        plain = PLAIN_SHARE if terms.relative_tolerance else 1.0
        super().__init__(terms, objective_rule(terms, question_for(terms, share * plain)))
        self.pairs = Pairs(terms, self.rule)
        if terms.relative_tolerance:
            tests, size = question_for(terms, share * (1 - plain)), len(terms.arms)
            self.pairs = ScaledPairs(terms, tests, [0.0] * size, [terms.relative_tolerance] * size)

    def extend(self, arm: int, values: Floats) -> None:
        super().extend(arm, values)
        self.pairs.extend(arm, values)

    def _standing(self, previous: Result | None) -> Standing:
        terms = self.terms
        ranked = self.ranking(range(len(terms.arms)), previous)
        leaders, rivals = tuple(ranked[: terms.top]), ranked[terms.top :]
        against, needs = self.compare(leaders, rivals, previous)
        still_open = tuple(arm for arm in sorted(rivals) if not against[arm].enough)
        contested = any(not against[arm].waits for arm in still_open)
        for arm in leaders:
            least = winner_runs(terms, self.rule, arm)
            if self.rule.count(arm) < least and (arm in needs or not contested):
                add_needs(needs, {arm: least})
        if needs:
            return Standing(leaders, against, still_open, needs, ranking=tuple(ranked), pacing=True)
        reason = "The evidence against every rival reached its threshold."
        return Standing(leaders, against, (), {}, State.DECIDED, reason)

    def ranking(self, arms: Iterable[int], previous: Result | None) -> list[int]:
        """The arms from the best to the worst, and last those that have no samples."""
        rule, arms = self.rule, list(arms)
        known = sorted(filter(rule.knows, arms), key=rule.rank)
        unknown = [arm for arm in arms if not rule.knows(arm)] if len(known) < len(arms) else []
        if previous is None or self._preferred:
            first = [arm for arm in self._preferred if arm in known]
            return first + [arm for arm in known if arm not in first] + unknown
        # An arm that stopped early may owe its estimate to a few mild scenarios. It cannot lead
        # while it is ruled out, and is then compared on the scenarios that both arms have.
        terms, before = self.terms, list(previous.arms.values())
        stopped = self._out_for_good(previous)
        keeps_step = self._keeps_step
        if terms.is_paired or keeps_step:
            stopped |= {arm for arm in known if before[arm].ruled_out or before[arm].waiting}
        running, behind = [arm for arm in known if arm not in stopped], []
        # Nor can an arm lead until it has nearly caught up, as a few runs show no tail.
        if keeps_step and running:
            front = min(max(map(rule.count, running)), max(terms.winner_samples, _SETTLED))
            behind = [arm for arm in running if rule.count(arm) < _CAUGHT_UP * front]
            behind.sort(key=lambda arm: -rule.count(arm))
            running = [arm for arm in running if rule.count(arm) >= _CAUGHT_UP * front]
        if terms.is_paired:
            running.sort(key=cmp_to_key(self.rule.order))
        return running + behind + [arm for arm in known if arm in stopped] + unknown

    def compare(
        self, leaders: Sequence[int], rivals: Sequence[int], previous: Result | None
    ) -> tuple[dict[int, Evidence], dict[int, float]]:
        """The weakest evidence against each rival, and the arms that must run to add to it."""
        rule, terms = self.rule, self.terms
        against = dict(self._remembered(leaders, rivals, previous))

        lead = self._lead(previous) if previous else 0

        def weigh(leader: int, rival: int) -> Evidence:
            found = self.pairs.evidence(leader, rival, terms.tolerance)
            if lead and previous and not found.enough and rule.knows(leader) and rule.knows(rival):
                return found._replace(waits=self._can_wait(leader, rival, previous, lead))
            return found

        evidence = cache(weigh) if len(leaders) > 1 else weigh

        # The worst leader is the likeliest to fall short, and one shortfall keeps a rival open.
        unsettled: list[tuple[int, int, Evidence]] = []
        for rival in [arm for arm in rivals if arm not in against]:
            for leader in reversed(leaders):
                against[rival] = found = evidence(leader, rival)
                if not settled(found):
                    unsettled.append((leader, rival, found))
                    break
            else:
                if len(leaders) > 1:
                    against[rival] = weakest([evidence(arm, rival) for arm in leaders])
        still_open = [rival for _, rival, _ in unsettled]
        for leader in leaders[:-1]:
            unbeaten = (arm for arm in still_open if not settled(evidence(leader, arm)))
            if (hardest := next(unbeaten, None)) is not None:
                unsettled.append((leader, hardest, evidence(leader, hardest)))
        needs: dict[int, float] = {}
        for leader, rival, found in unsettled:
            final = self._final_count(leader, rival, found)
            for arm, other in (leader, rival), (rival, leader):
                # An arm that is ahead waits, as its further samples would have no partner.
                if rule.count(arm) <= rule.count(other):
                    add_needs(needs, {arm: final})
        if lead:  # a capped rule's rivals wait for `min_samples`, which `standing` asks for
            waiting = [arm for arm, found in against.items() if found.waits]
            for leader in leaders:
                if any(evidence(leader, arm).waits for arm in waiting):
                    needs.setdefault(leader, math.inf if unsettled else 2 * rule.count(leader))
        return dict(sorted(against.items())), needs

    @property
    def _keeps_step(self) -> bool:
        """Whether open arms get about equal counts. One with far fewer was then stopped."""
        return self.terms.samples_in_step or self.rule.capped

    def _lead(self, previous: Result) -> int:
        """How many times a rival's runs the leader may get, while that rival waits.

        A leader's run serves against all open rivals, so it may get about that far ahead of each.
        """
        uncapped_in_step = self.terms.samples_in_step and not self.rule.capped
        return len(previous.contenders) - 3 if uncapped_in_step else 0

    def _can_wait(self, leader: int, rival: int, previous: Result, lead: int) -> bool:
        """Whether more runs of the leader alone are likely to rule the rival out, and cost less."""
        rule, terms = self.rule, self.terms
        count = lead * rule.count(rival)
        if rule.count(leader) >= count or not rule.needs_samples:
            return False
        was = previous.arms[terms.arms[rival]]
        lower = was.lower if terms.sign > 0 else -was.upper
        upper = rule.outlook.likely_upper_end(leader, count, rule.question.end_confidence)
        return upper < lower + terms.tolerance

    def _out_for_good(self, previous: Result) -> set[int]:
        """The arms shown to be worse than others, where no later run can overturn that."""
        if self.terms.capped or not self.rule.eliminates_arms:
            return set()
        return {arm for arm, was in enumerate(previous.arms.values()) if was.shown_worse}

    def _remembered(
        self, leaders: Sequence[int], rivals: Sequence[int], previous: Result | None
    ) -> Mapping[int, Evidence]:
        """The evidence that ruled rivals out at the previous checkpoint, where it still stands.

        The error bound covers all times at once, so such evidence need not be computed again. Under
        a capped rule it must be, as a new record loss raises the cap.
        """
        names = self.terms.arms
        if previous is None or self.rule.capped or not self.rule.eliminates_arms:
            return {}
        if set(previous.leaders) != {names[arm] for arm in leaders}:
            # Within a tolerance of one leader is not within it of the next.
            rivals = sorted(self._out_for_good(previous).intersection(rivals))
        before = {arm: previous.arms[names[arm]] for arm in rivals}
        return {
            arm: Evidence(was.evidence, was.threshold)
            for arm, was in before.items()
            if was.evidence and was.threshold and was.evidence >= was.threshold
        }

    def _final_count(self, leader: int, rival: int, evidence: Evidence) -> float:
        """A forecast of the samples of each at which the rival falls, if both keep step."""
        if not (self.terms.samples_in_step or self._keeps_step):
            return math.inf
        return self.pairs.final_count(leader, rival, self.terms.tolerance, evidence)
