"""One checkpoint: from the samples and the previous checkpoint to a verdict and the next plan.

A goal says what must be shown, its rules weigh the evidence, and a sampler says who runs next.
"""

import math
from typing import cast

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.objectives import Blend
from tailrace.problem.terms import Terms
from tailrace.race import blockwise
from tailrace.race.diagnostics import budget_warnings, warnings
from tailrace.race.goals import goal_for
from tailrace.race.goals.base import Standing
from tailrace.race.goals.gap import Claims, claims
from tailrace.race.results import ArmResult, Checkpoint, Result, State
from tailrace.race.samplers import sampler_for
from tailrace.race.samplers.base import Schedule
from tailrace.race.sketch import sketch
from tailrace.rules.intervals import Clips, Ends, drift, narrowed, oriented
from tailrace.rules.ladders import normalised
from tailrace.samples import summary

_NO_CLAIMS = Claims(None, frozenset(), None)


def budget_shortfall(terms: Terms, standing: Standing, short: bool) -> str:
    """What a spent budget left undone. `short` says whether a leader lacks its `min_samples`."""
    if standing.open and not short:  # whether a tolerance would help is for `gap_bound` to say
        return f"with {len(standing.open) + len(standing.leaders)} arms not ruled out"
    if not standing.acceptable and not short:
        return "before the last arm was shown to meet the constraints; raise max_samples"
    return (
        f"before the leader had the {terms.winner_samples:,} samples that a winner needs; "
        "raise max_samples or lower min_samples"
    )


class Referee:
    """Holds the samples. `judge` is a pure function of them, the terms and its argument."""

    def __init__(self, terms: Terms, *, sketching: bool = True) -> None:
        self.terms = terms
        # The goal and the sampler count in units of this many samples, under `_terms`.
        self._unit = terms.block if terms.vectorised else 1
        self._terms = terms = blockwise.block_terms(terms) if terms.vectorised else terms
        self._sketching = sketching
        self._goal = goal_for(terms)
        self._sampler = sampler_for(terms, self._goal.rule)
        self._counts = np.zeros(len(terms.arms), dtype=np.int64)

    def extend(self, arm: int, values: Floats) -> None:
        """Append finite values to an arm's stream: a column for each of several `terms.outputs`.

        In a vectorised race, they must be whole blocks.
        """
        if self.terms.vectorised:
            values = summary.of_blocks(values, self._unit)
        if len(values):
            self._goal.extend(arm, values)
            self._counts[arm] += len(values)

    def opening(self) -> Checkpoint:
        """The checkpoint before any sample."""
        terms, size = self._terms, len(self.terms.arms)
        blank = goal_for(terms) if self._counts.any() else self._goal
        blocks = math.ceil(max(rule.outlook.opening_samples for rule in blank.rules) / terms.block)
        if terms.max_samples is not None:
            blocks = min(blocks, terms.max_samples // (size * terms.block))
        standing = blank.standing(None)
        arms = {}
        for arm, name in enumerate(terms.arms):
            against = standing.against.get(arm)
            arms[name] = ArmResult(
                0,
                terms.sign * blank.rule.estimate(arm) if blank.rule.knows(arm) else None,
                *oriented(blank.rule.span(arm), terms.sign),
                weight=1 / size,
                evidence=against and against.value,
                threshold=against and against.threshold,
                moment_use=None,
                remaining=None,
                constraints=standing.constraints.get(arm, ()),
            )
        notes = terms.edition.part(budget_warnings)(
            self.terms, blank.rule, self._sampler.halves_at(blocks * terms.block)
        )
        result = self._result(State.RUNNING, "", standing, arms, _NO_CLAIMS, notes)
        return Checkpoint(0, result, (blocks * self.terms.block,) * size, (0.0,) * size)

    def judge(self, previous: Checkpoint) -> Checkpoint:
        """The checkpoint that follows `previous`, on all samples appended so far."""
        if previous.result.state.ended:
            return previous
        if not self.terms.vectorised:
            return self._judge(previous)
        in_blocks = blockwise.recounted(previous, 1, self._unit)
        return blockwise.recounted(self._judge(in_blocks), self._unit, 1)

    def _judge(self, previous: Checkpoint) -> Checkpoint:
        terms, goal, index = self._terms, self._goal, previous.index + 1
        standing = goal.standing(previous.result)
        state, reason = self._verdict(standing)
        if state is State.ASSUMPTION_VIOLATED:  # nothing that rests on the assumption is claimed
            shown = _NO_CLAIMS
        else:
            find = terms.edition.part(claims)
            shown = find(terms, goal.rule, standing, previous.result, index, ended=state.ended)
        plan = self._sampler.schedule(standing, self._counts.copy(), previous, ended=state.ended)
        arms = {
            name: self._arm_result(arm, previous.result.arms[name], standing, plan, shown)
            for arm, name in enumerate(terms.arms)
        }
        on_budget = terms.edition.part(budget_warnings)
        notes = [] if state.ended else on_budget(self.terms, goal.rule, plan.halving)
        notes += warnings(terms, goal, standing) if self._counts.any() else ()
        return Checkpoint(
            index,
            self._result(state, reason, standing, arms, shown, notes),
            tuple(plan.targets.tolist()),
            tuple(plan.credit.tolist()),
            sketch(terms, goal.rules[0], standing) if self._sketching else None,
        )

    def _verdict(self, standing: Standing) -> tuple[State, str]:
        terms = self.terms
        rules = self._goal.rules
        for arm in np.flatnonzero(self._counts).tolist():
            for rule in rules:
                if violation := rule.violation(arm):
                    return State.ASSUMPTION_VIOLATED, f"Arm {terms.arms[arm]!r} {violation}"
        budget, counts = terms.max_samples, self._counts * self._unit
        if standing.state.ended or budget is None or counts.sum() + terms.block <= budget:
            return standing.state, standing.reason
        short = bool(min(counts[list(standing.leaders)]) < terms.winner_samples)
        lack = terms.edition.part(budget_shortfall)(terms, standing, short)
        return State.BUDGET_EXHAUSTED, f"The budget of {budget:,} samples ran out {lack}."

    def _result(
        self,
        state: State,
        reason: str,
        standing: Standing,
        arms: dict[str, ArmResult],
        shown: Claims,
        notes: list[str],
    ) -> Result:
        terms = self.terms
        leaders = tuple(terms.arms[arm] for arm in standing.leaders)
        # A paired or pooled cap is a margin. Any other is a value, in the user's direction.
        margin = terms.is_paired or terms.pooled
        cap = shown.cap if shown.cap is None or margin else terms.sign * shown.cap
        return Result(
            state,
            leaders[0],
            arms,
            reason,
            terms.rule,
            terms.proven,
            cap=cap,
            gap_bound=shown.gap_bound,
            shortlist=leaders if terms.top > 1 else (),
            warnings=tuple(notes),
            unseen=shown.unseen,
        )

    def _arm_result(
        self, arm: int, before: ArmResult, standing: Standing, plan: Schedule, shown: Claims
    ) -> ArmResult:
        rule, sign = self._goal.rule, self.terms.sign
        against, count = standing.against.get(arm), rule.count(arm)
        # In a large grid, most arms stand as they stood.
        if against and count and count == before.samples and not standing.constraints:
            was = before.evidence, before.threshold, before.waiting, before.shown_worse
            stands = against.value, against.threshold, against.waits, arm in shown.shown_worse
            plans = plan.weights[arm], plan.remaining[arm]
            if was == stands and plans == (before.weight, before.remaining):
                return before
        ends, clips = (before.lower, before.upper), (before.cap, before.floor)
        if count > before.samples:
            found = rule.interval(arm)
            ends, clips = oriented((found.lower, found.upper), sign), found.clips(sign)
            if earlier := self._still_holding(arm, before, clips):
                ends = narrowed(earlier, ends)
        return ArmResult(
            int(self._counts[arm]),
            sign * rule.estimate(arm) + 0.0 if rule.knows(arm) else None,
            *ends,
            float(plan.weights[arm]),
            against and against.value,
            against and against.threshold,
            rule.moment_use(arm) if count else None,
            plan.remaining[arm],
            shown_worse=arm in shown.shown_worse,
            worst=sign * rule.losses.extremes(arm)[1] + 0.0 if count else None,
            cap=clips[0],
            constraints=standing.constraints.get(arm, ()),
            floor=clips[1],
            waiting=against is not None and against.waits,
        )

    def _still_holding(self, arm: int, before: ArmResult, clips: Clips) -> Ends | None:
        """What the earlier interval says of the risk under `clips`, if anything.

        Intervals under different caps or floors are about different risks. A pooled interval's
        caps are on whole runs, and no field shows them all.
        """
        if self.terms.pools:
            return None
        best, worst = self._goal.rule.losses.extremes(arm)
        if (moved := drift((before.cap, before.floor), clips, worst - best)) is None:
            return None
        # No loss moves further than its cap or floor does, so widening by this is the safe side.
        widening = moved and moved * normalised(cast(Blend, self.terms.objective))[1]
        return before.lower - widening, before.upper + widening
