"""Each arm against a baseline: a pass or a fail, and by how much (docs/proof.md, "A baseline")."""

import math
from dataclasses import replace
from typing import NamedTuple

from tailrace.kernels import Floats
from tailrace.problem.terms import Terms
from tailrace.problem.unseen import Unseen, widest
from tailrace.race.goals import gap
from tailrace.race.goals.base import Claims, Finding, Goal, Standing, objective_rule, question_for
from tailrace.race.goals.pairs import ScaledPairs, add_needs
from tailrace.race.goals.signs import is_positive, with_signs
from tailrace.race.results import Estimate, Result, State
from tailrace.rules.base import Evidence
from tailrace.rules.intervals import Ends, oriented

# Of the intervals' delta, the share for each arm's own. Differences and ratios have the rest.
OWN_SHARE = 0.3
_OPEN = Estimate(None, -math.inf, math.inf)


class _Line(NamedTuple):
    """A bound on an arm's risk: `slope` times the baseline's, plus `offset`."""

    slope: float
    offset: float


class Baseline(Goal):
    """Ends when each other arm has passed or failed. A finding stands once it is made.

    An arm passes if it is shown to be no worse than the baseline moved by the margin and the
    tolerance. It fails if it is shown to be worse than the baseline moved by the margin.
    """

    def __init__(self, terms: Terms) -> None:
        own = replace(question_for(terms, OWN_SHARE), compares=False)
        super().__init__(terms, objective_rule(terms, own))
        size, self._base = len(terms.arms), terms.arms.index(terms.baseline or "")
        self._others = [arm for arm in range(size) if arm != self._base]
        self._fails, self._passes = terms.fail_margin, terms.pass_margin
        # Only one finding of an arm can be false, but either end of its interval can miss.
        own_tolerance = max(self._passes.number, -self._fails.number)
        tests = replace(question_for(terms), pairs=size - 1, top=size, tolerance=own_tolerance)
        ends = replace(tests, pairs=2 * (size - 1), delta=(1 - OWN_SHARE) * terms.delta)
        leaders, rivals = (
            [line.share * (arm == self._base) for arm in range(size)]
            for line in (self._fails, self._passes)
        )
        self._pairs = ScaledPairs(terms, tests, leaders, rivals)
        self._ends = ScaledPairs(terms, ends, leaders, rivals)

    def extend(self, arm: int, values: Floats) -> None:
        super().extend(arm, values)
        self._pairs.extend(arm, values)
        self._ends.extend(arm, values)

    def standing(self, previous: Result | None) -> Standing:
        terms, base = self.terms, self._base
        key = "margin" if self._fails.share else "tolerance" if self._passes.share else None
        may_settle = not key or is_positive(self, base, previous)
        against: dict[int, Evidence] = {}
        findings: dict[int, Finding] = {}
        needs: dict[int, float] = {}
        tied = []
        for arm in self._others:
            was = previous.arms[terms.arms[arm]] if previous else None
            if was and was.passed is not None:
                against[arm] = Evidence(was.evidence or 0.0, was.threshold or 0.0)
                findings[arm] = {"passed": was.passed}
                continue
            passes, found = self._weigh(arm)
            if found.enough and not may_settle:
                found = found._replace(waits=True)
                add_needs(needs, {base: math.inf})
            elif not found.enough:
                add_needs(needs, self._pairs.needs(*self._test(arm, passes), found))
                tied += [arm] * self._pairs.is_tied(*self._test(arm, True))
            against[arm], passed = found, passes if found.enough else None
            findings[arm] = {"passed": passed, "waiting": found.waits and not passes}
        standing = Standing(
            (base,),
            against,
            tuple(arm for arm in self._others if findings[arm]["passed"] is None),
            needs,
            State.RUNNING if needs else State.DECIDED,
            "" if needs else "Every arm has passed or failed.",
            unseen=widest(found.unseen for found in against.values() if found.enough),
            findings=findings,
            warnings=tuple(
                f"{terms.arms[arm]!r} is exactly at the margin so far, where it can neither pass "
                "nor fail. Set `tolerance` to a difference that you would not mind."
                for arm in tied[:1]
            ),
        )
        return with_signs(self, standing, key, [base], previous) if key else standing

    def at_risk(self, standing: Standing) -> list[int]:
        return [*self._others, self._base]

    def claims(self, standing: Standing, previous: Result, index: int, *, ended: bool) -> Claims:
        findings, unseen = {}, [standing.unseen]
        for arm in self._others:
            was, passed = previous.arms[self.terms.arms[arm]], standing.findings[arm]["passed"]
            difference, ratio = was.difference or _OPEN, was.ratio or _OPEN
            last_word = ended or index == 1 or passed is not None
            due = last_word or not index % gap.SEARCH_EVERY
            known = self.rule.knows(arm) and self.rule.knows(self._base)
            if was.passed is None and due and known:
                precision = gap.FINE if last_word else gap.COARSE
                difference, ratio = self._measure(arm, previous, precision, unseen)
            else:  # its claims are carried over, with what they leave open
                unseen.append(previous.unseen)
            findings[arm] = {**standing.findings[arm], "difference": difference, "ratio": ratio}
        return Claims(unseen=widest(unseen), findings=findings)

    def _test(self, arm: int, passes: bool) -> tuple[int, int, float]:
        """The leader, the rival and the tolerance of the test for a pass, or for a fail."""
        if passes:
            return arm, self._base, self._passes.number
        return self._base, arm, 0.0 - self._fails.number

    def _weigh(self, arm: int) -> tuple[bool, Evidence]:
        """Whether the arm is on its way to a pass or to a fail, and the evidence for that."""
        likely = True
        if self.rule.knows(arm) and self.rule.knows(self._base):
            risk, base = self._estimates(arm)
            likely = risk - base <= (self._passes.of(base) + self._fails.of(base)) / 2
        each = {side: self._pairs.claim(*self._test(arm, side)) for side in (True, False)}
        passes = next((side for side, found in each.items() if found.enough), likely)
        return passes, each[passes]

    def _estimates(self, arm: int) -> tuple[float, float]:
        """The arm's risk and the baseline's, as losses; if paired, on the scenarios of both."""
        rule, pair = self.rule, (arm, self._base)
        if self.terms.is_paired and rule.count(arm) != rule.count(self._base):
            shared = min(map(rule.count, pair))
            return rule.losses.estimate(arm, shared), rule.losses.estimate(self._base, shared)
        return rule.estimate(arm), rule.estimate(self._base)

    def _measure(
        self, arm: int, previous: Result, precision: float, unseen: list[Unseen | None]
    ) -> tuple[Estimate, Estimate]:
        """The difference and the ratio. What their claims leave open is added to `unseen`."""
        sign, (risk, base) = self.terms.sign, self._estimates(arm)
        # A standard error is some part of the runs' range over the root of their number.
        best, worst = self.rule.losses.extremes(arm)
        scale = (worst - best + abs(risk - base)) / math.sqrt(self.rule.count(arm))

        def line(passes: bool) -> _Line:
            """The bound that the test for a pass or a fail gives, at its least tolerance."""
            leader, rival, _ = self._test(arm, passes)
            slope = self._ends.factors[rival + len(self.terms.arms) if passes else leader]
            way = 1 if passes else -1
            centre = way * (risk - slope * base)

            def holds(distance: float) -> bool:
                found = self._ends.claim(leader, rival, centre + distance)
                unseen.extend([found.unseen] * found.enough)
                return found.enough

            start = scale or abs(base) or 1.0
            least = centre + gap.least_passing(holds, 0.0, start, math.inf, precision)
            return _Line(slope, sign * way * least)

        under, over = (line(False), line(True))[:: int(sign)]
        own, of_base = (self.interval(each, previous)[0] for each in (arm, self._base))
        negated = oriented(own, -1.0), oriented(of_base, -1.0)
        lowest = _most_difference(_Line(under.slope, -under.offset), *negated)
        highest = _most_difference(over, own, of_base)
        # The arms' own estimates are what a reader sees, but may rest on different scenarios.
        pairs = (self.rule.estimate(arm), self.rule.estimate(self._base)), (risk, base)
        difference = _estimate([sign * (x - y) for x, y in pairs], -lowest, highest)
        if not of_base[0] > 0:
            return difference, _OPEN
        lowest = _most_ratio(_Line(-under.slope, -under.offset), -own[0], of_base)
        ratios = [x / y if y else 1.0 for x, y in pairs]
        return difference, _estimate(ratios, -lowest, _most_ratio(over, own[1], of_base))


def _most_difference(over: _Line, own: Ends, base: Ends) -> float:
    """An upper bound on an arm's risk less the baseline's.

    The arm's risk lies within `own` and under the line `over`, and the baseline's within `base`.
    """

    def share(ends: Ends) -> float:
        return max((over.slope - 1) * end for end in ends) if over.slope != 1 else 0.0

    by_base, by_own = over.offset + share(base), (over.offset + share(own)) / over.slope
    return min(by_base, by_own, own[1] - base[0])


def _most_ratio(over: _Line, upper: float, base: Ends) -> float:
    """An upper bound on an arm's risk over the baseline's, which lies within `base`, above 0.

    The arm's risk lies under `upper`, and under the line `over`.
    """

    def most(value: float) -> float:
        return value / (base[0] if value > 0 else base[1])

    return min(over.slope + most(over.offset), most(upper))


def _estimate(guesses: list[float], lower: float, upper: float) -> Estimate:
    """An `Estimate` at the first of `guesses` that lies between the ends.

    If none does, the interval is widened to hold the last guess, which is the safe side.
    """
    best = next((guess for guess in guesses if lower <= guess <= upper), guesses[-1])
    return Estimate(best + 0.0, min(lower, best) + 0.0, max(upper, best) + 0.0)
