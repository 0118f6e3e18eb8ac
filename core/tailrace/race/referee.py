"""One checkpoint: from the samples and the previous checkpoint to a verdict and the next plan.

A goal says what must be shown, its rules weigh the evidence, and a sampler says who runs next.
"""

import math
from dataclasses import replace

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.terms import Terms
from tailrace.race import blockwise
from tailrace.race.diagnostics import pairing_advice, warnings
from tailrace.race.drift import Drift, contradiction
from tailrace.race.goals import goal_for
from tailrace.race.goals.base import Claims, Standing
from tailrace.race.results import ArmResult, Checkpoint, Result, Sketch, State
from tailrace.race.samplers import sampler_for
from tailrace.race.samplers.base import Schedule
from tailrace.race.sketch import Sketcher
from tailrace.rules.intervals import oriented
from tailrace.samples.kinds import kind_of

_DRIFT_EVERY = 4  # checkpoints


class Referee:
    """Holds the samples. `judge` is a pure function of them, the terms and its argument."""

    def __init__(self, terms: Terms, *, sketching: bool = True) -> None:
        self.terms = terms
        # The goal and the sampler count in units of this many samples, under `_terms`.
        self._unit = terms.draw_size
        self._terms = terms = blockwise.block_terms(terms) if terms.vectorised else terms
        self._goal = goal_for(terms)
        self._sketcher = Sketcher(self.terms, self._goal) if sketching else None
        self._sampler = sampler_for(terms, self._goal.rule)
        self._drift = terms.edition.part(Drift)(terms, self._unit)
        self._counts = np.zeros(len(terms.arms), dtype=np.int64)

    def extend(self, arm: int, values: Floats) -> None:
        """Append finite values to an arm's stream: a column for each of several `terms.outputs`.

        In a vectorised race, they must be whole blocks.
        """
        if self.terms.vectorised:
            values = kind_of(self.terms).in_blocks(values, self._unit)
        if len(values):
            self._goal.extend(arm, values)
            self._drift.extend(arm, values)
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
        notes = blank.budget_warnings(self.terms, self._sampler.halves_at(blocks * terms.block))
        result = self._result(State.RUNNING, "", standing, arms, Claims(), notes)
        return Checkpoint(0, result, (blocks * self.terms.block,) * size, (0.0,) * size)

    def judge(self, previous: Checkpoint) -> Checkpoint:
        """The checkpoint that follows `previous`, on all samples appended so far."""
        if previous.result.state.ended:
            return previous
        if self.terms.vectorised:
            in_blocks = blockwise.recounted(previous, 1, self._unit)
            judged = blockwise.recounted(self._judge(in_blocks), self._unit, 1)
        else:
            judged = self._judge(previous)
        return replace(judged, sketch=self.sketch(judged.result))

    def sketch(self, result: Result) -> Sketch | None:
        """What is drawn beside a result on all samples appended so far."""
        return self._sketcher.sketch(result) if self._sketcher else None

    def _judge(self, previous: Checkpoint) -> Checkpoint:
        terms, goal, index = self._terms, self._goal, previous.index + 1
        standing = goal.standing(previous.result)
        state, reason = self._verdict(standing)
        # No race ends on runs that have drifted. Until then, a look now and then will do.
        looks = state.ended or index % _DRIFT_EVERY == 1
        if looks and state is not State.ASSUMPTION_VIOLATED and (change := self._drift.reason()):
            state, reason = State.ASSUMPTION_VIOLATED, change
        checkpoint = self._checkpoint(previous, standing, state, reason)
        if refuted := terms.edition.part(contradiction)(terms, checkpoint.result):
            return self._checkpoint(previous, standing, State.FAILED, refuted)
        return checkpoint

    def _checkpoint(
        self, previous: Checkpoint, standing: Standing, state: State, reason: str
    ) -> Checkpoint:
        terms, goal, index = self._terms, self._goal, previous.index + 1
        if state in (State.ASSUMPTION_VIOLATED, State.FAILED):  # so no claim has a ground
            shown = Claims()
        else:
            shown = goal.claims(standing, previous.result, index, ended=state.ended)
        plan = self._sampler.schedule(standing, self._counts.copy(), previous, ended=state.ended)
        arms = {
            name: self._arm_result(arm, previous.result, standing, plan, shown)
            for arm, name in enumerate(terms.arms)
        }
        # A quick race may end before anyone has read that its budget was too small.
        budgeted = state in (State.RUNNING, State.BUDGET_EXHAUSTED)
        notes = goal.budget_warnings(self.terms, plan.halving) if budgeted else []
        notes += warnings(terms, goal, standing) if self._counts.any() else ()
        if state is State.BUDGET_EXHAUSTED:
            notes += terms.edition.part(pairing_advice)(terms)
        return Checkpoint(
            index,
            self._result(state, reason, standing, arms, shown, notes),
            tuple(plan.targets.tolist()),
            tuple(plan.credit.tolist()),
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
        lack = self._goal.shortfall(standing, terms, counts.tolist())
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
        # A cap on a pair or a score is a margin. Any other is a value, in the user's direction.
        margin = terms.is_paired or terms.pools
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
            shortlist=leaders if len(leaders) > 1 else (),
            warnings=tuple(notes),
            unseen=shown.unseen,
            question=terms.question,
        )

    def _arm_result(
        self, arm: int, previous: Result, standing: Standing, plan: Schedule, shown: Claims
    ) -> ArmResult:
        rule, sign = self._goal.rule, self.terms.sign
        against, count = standing.against.get(arm), rule.count(arm)
        before, finding = previous.arms[self.terms.arms[arm]], shown.findings.get(arm)
        # In a large grid, most arms stand as they stood.
        has_findings = standing.constraints or finding or before.difference
        if against and count and count == before.samples and not has_findings:
            was = before.evidence, before.threshold, before.waiting, before.shown_worse
            stands = against.value, against.threshold, against.waits, arm in shown.shown_worse
            plans = plan.weights[arm], plan.remaining[arm]
            same = was == stands and plans == (before.weight, before.remaining)
            if same and rule.borrowed(arm) is None:
                return before
        ends, clips = self._goal.interval(arm, previous)
        result = ArmResult(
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
        return replace(result, **finding) if finding else result
