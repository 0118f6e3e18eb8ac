"""The arms that no arm as cheap beats (docs/proof.md, "A frontier")."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import groupby, pairwise

from tailrace.kernels import Floats
from tailrace.problem.terms import Terms
from tailrace.problem.unseen import widest
from tailrace.race.goals.base import Goal, Standing, question_for, winner_runs
from tailrace.race.goals.pairs import ScaledPairs, add_needs, settled, tie_warning
from tailrace.race.goals.precision import measuring_rule, with_precision
from tailrace.race.goals.signs import with_signs
from tailrace.race.results import Result, State


class Frontier(Goal):
    """Its leaders are the **steps**: by rising price, each arm that looks better than the last.

    It ends when each other arm is left out by a step that is as cheap and within the tolerance of
    it, and each step is within the tolerance of every arm that is as cheap.
    """

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms, measuring_rule(terms))
        assert terms.frontier
        size, self._prices = len(terms.arms), [terms.frontier.values[arm] for arm in terms.arms]
        by_price = sorted(range(size), key=self._prices.__getitem__)
        self._groups = [list(arms) for _, arms in groupby(by_price, self._prices.__getitem__)]
        # Of any two arms, at most one is wrongly within the tolerance of the other.
        tests = replace(question_for(terms), pairs=math.comb(size, 2), top=size)
        self._pairs = ScaledPairs(terms, tests, [0.0] * size, [terms.relative_tolerance] * size)

    def extend(self, arm: int, values: Floats) -> None:
        super().extend(arm, values)
        self._pairs.extend(arm, values)

    def standing(self, previous: Result | None) -> Standing:
        terms, pairs, tolerance = self.terms, self._pairs, self.terms.tolerance
        claim = cache(lambda leader, rival: pairs.claim(leader, rival, tolerance))
        steps: list[int] = []
        left_by: dict[int, int] = {}

        def judge(arm: int) -> int:
            """The step that comes closest to leaving the arm out."""
            # An older step with more runs is tried too. Otherwise a new step, which has few runs,
            # would bring back the arms that the older one had left out.
            older = max(steps[-3:], key=self.rule.count)
            return next((s for s in (steps[-1], older) if settled(claim(s, arm))), steps[-1])

        for group in self._groups:
            standing_up = [a for a in group if not steps or not settled(claim(judge(a), a))]
            best = self._best(standing_up, previous)
            if best is not None and (not steps or self._looks_better(best, steps[-1])):
                steps.append(best)
            left_by |= {arm: judge(arm) for arm in group if arm != steps[-1]}
        tested = [(step, arm) for arm, step in left_by.items()]
        tested += [(step, cheaper) for cheaper, step in pairwise(steps)]
        needs = {s: winner_runs(terms, self.rule, s) for s in steps if self._is_short(s)}
        if not needs and all(claim(*pair).enough for pair in tested):
            tested += self._all_as_cheap(steps)  # these are many, and seldom ask for more runs
        lacking = [pair for pair in tested if not claim(*pair).enough]
        for step, arm in lacking:
            add_needs(needs, pairs.needs(step, arm, tolerance, claim(step, arm)))
            if arm in left_by and left_by[arm] != step and (place := steps.index(step)):
                # The step may only have looked better than the one before, so that one runs too.
                before = steps[place - 1]
                if self.rule.count(before) < self.rule.count(step):
                    add_needs(needs, {before: 0.0})
        against = {arm: claim(step, arm) for arm, step in sorted(left_by.items())}
        unsure = {arm if left_by.get(arm) == step else step for step, arm in lacking}
        tied = [pair for pair in lacking if pairs.is_tied(*pair, tolerance)]
        reason = "Every arm is shown to be on the frontier, or is left out by one that is."
        standing = Standing(
            tuple(steps),
            against,
            tuple(sorted(unsure)),
            needs,
            State.RUNNING if needs else State.DECIDED,
            "" if needs else reason,
            unseen=widest(claim(*pair).unseen for pair in tested if claim(*pair).enough),
            warnings=tuple(tie_warning(terms, *pair) for pair in tied[:1]),
        )
        if terms.precision is not None:
            standing = with_precision(self, standing, steps, previous)
        if terms.relative_tolerance and standing.state is not State.FAILED:
            standing = with_signs(self, standing, "tolerance", steps, previous)
        return standing

    def _best(self, arms: Sequence[int], previous: Result | None) -> int | None:
        """The arm that looks best, of those still running if there are any.

        An arm that has stopped may owe a low estimate to a few mild runs.
        """
        if previous:
            before = {arm: previous.arms[self.terms.arms[arm]] for arm in arms}
            arms = [a for a, was in before.items() if not (was.ruled_out or was.waiting)] or arms
        if not arms:
            return None
        return reduce(lambda best, arm: arm if self._looks_better(arm, best) else best, arms)

    def _looks_better(self, arm: int, other: int) -> bool:
        rule = self.rule
        return rule.knows(arm) and (not rule.knows(other) or rule.looks_better(arm, other))

    def _is_short(self, arm: int) -> bool:
        return self.rule.count(arm) < winner_runs(self.terms, self.rule, arm)

    def _all_as_cheap(self, steps: Sequence[int]) -> Iterator[tuple[int, int]]:
        for step in steps:
            for arm, price in enumerate(self._prices):
                if arm != step and price <= self._prices[step]:
                    yield step, arm
