"""What a goal is: the claims that a race must show before it ends."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

from tailrace.kernels import Floats
from tailrace.problem.objectives import Blend, Known, VaR
from tailrace.problem.terms import Terms
from tailrace.race.results import ConstraintResult, Result, State, Unseen
from tailrace.rules import rule_for
from tailrace.rules.base import Evidence, Question, Rule
from tailrace.rules.intervals import Clips, Ends, drift, narrowed, oriented
from tailrace.rules.known import KnownRule
from tailrace.rules.ladders import normalised
from tailrace.samples.kinds import kind_of

Finding = Mapping[str, Any]
"""What a goal has found of one arm: values for fields of its `ArmResult`, by name."""


@dataclass(frozen=True)
class Standing:
    """How far a goal has come at one checkpoint. Arms are given by their index."""

    leaders: tuple[int, ...]
    """The arms that the others are set against: those that would be selected now, or a baseline."""
    against: Mapping[int, Evidence]
    """For each other arm that is tested, the weakest evidence that a leader has against it."""
    open: tuple[int, ...]
    """The arms on which a claim is still to be shown."""
    needs: Mapping[int, float]
    """The arms to sample next, each with a forecast of its final count, which may be infinite."""
    state: State = State.RUNNING
    reason: str = ""
    constraints: Mapping[int, tuple[ConstraintResult, ...]] = field(default_factory=dict)
    acceptable: bool = True
    """Whether the leaders are shown to meet the constraints. Until then they rule out nothing."""
    ranking: tuple[int, ...] = ()
    """The arms from the most promising down, if a small budget may be kept for the first."""
    unseen: Unseen | None = None
    """The unseen event that could overturn these findings. `Goal.claims` adds its own."""
    findings: Mapping[int, Finding] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    pacing: bool = False
    """Whether the leaders must run for as long as any open arm does, though not in `needs`."""

    @property
    def contested(self) -> list[int]:
        """The open arms that do not just wait for a leader."""
        return [arm for arm in self.open if arm not in self.against or not self.against[arm].waits]

    @property
    def leader(self) -> int:
        """The best of the leaders."""
        return self.leaders[0]


@dataclass(frozen=True)
class Claims:
    """Claims that hold together, with probability 1 - delta, at every checkpoint at once."""

    gap_bound: float | None = None
    shown_worse: frozenset[int] = frozenset()
    cap: float | None = None
    """Under a capped rule, a cap on the leaders' losses under which all of them hold."""
    unseen: Unseen | None = None
    findings: Mapping[int, Finding] = field(default_factory=dict)


def losses(terms: Terms, values: Floats, output: str | None, factor: float) -> Floats:
    """One output of the runs that `Goal.extend` is given, times `factor`, as a rule takes it."""
    return kind_of(terms).losses(values, terms.outputs.index(output), factor)


def question_for(terms: Terms, share: float = 1.0) -> Question:
    """The question of the best arms by the objective, at this share of delta."""
    return Question(
        terms.objective,
        tuple(map(terms.assumption_of, terms.arms)),
        terms.sign,
        terms.delta * share,
        # A wrong selection has an arm from outside the best m rule out one of them.
        terms.top * (len(terms.arms) - terms.top),
        terms.is_paired,
        terms.rule,
        terms.rule_version,
        terms.tolerance,
        terms.top,
        least_runs=terms.least_runs(terms.objective, terms.objective_is_capped),
        runs=kind_of(terms),
    )


def winner_runs(terms: Terms, rule: Rule, arm: int) -> float:
    """The runs that the arm needs to be chosen: `min_samples`, or more if its runs call for it."""
    return max(terms.winner_samples, rule.runs_needed(arm))


def percentile_runs(terms: Terms, nats: float) -> int:
    """The runs of a leader without which no evidence on its percentile reaches `nats`; or 0.

    All of n runs miss the tail with chance level^n, so they are worth at most -n log(level) nats.
    """
    bare = terms.assumption is None and not terms.pools
    if not bare or not isinstance(terms.objective, VaR) or terms.rule == "heuristic":
        return 0
    return math.ceil(nats / -math.log(terms.objective.level))


def too_small(terms: Terms, rule: Rule, rival_runs: int = 0) -> str:
    """A sentence if `max_samples` is under the fewest runs that any verdict takes; else empty."""
    own = max(terms.winner_samples, percentile_runs(terms, rule.question.confidence))
    each = max(rival_runs, rule.outlook.opening_samples) * terms.draw_size
    least = terms.top * own + (len(terms.arms) - terms.top) * each
    if not own or terms.max_samples is None or terms.max_samples >= least:
        return ""
    end = "A winner" if terms.constraints else "A verdict"
    return f"{end} takes at least {least:,} runs, and max_samples is {terms.max_samples:,}."


def objective_rule(terms: Terms, question: Question) -> Rule:
    """The rule for a question on the objective.

    A question with `scales` holds each arm twice: as a leader, and as a rival.
    """
    if not isinstance(terms.objective, Known):
        return rule_for(question)
    values = [terms.objective.values[arm] for arm in terms.arms]
    scaled = [value * factor for value, factor in zip(2 * values, question.scales, strict=False)]
    return KnownRule(question, scaled or values)


class Goal(ABC):
    """Holds the rules, and through them the samples. It is made from the terms alone.

    A new goal gives its rules their shares of delta, and says in `standing` what it has found.
    """

    def __init__(self, terms: Terms, rule: Rule) -> None:
        self.terms = terms
        self.rule = rule
        """The rule that gives each arm's estimate and interval."""
        self._preferred: Sequence[int] = ()

    @property
    def rules(self) -> tuple[Rule, ...]:
        """A rule for each risk that is read off the samples."""
        return (self.rule,)

    def extend(self, arm: int, values: Floats) -> None:
        """Append the user's values to an arm's stream, a column for each output if several."""
        self.rule.extend(arm, losses(self.terms, values, self.terms.output, self.terms.sign))

    def prefer(self, arms: Sequence[int]) -> None:
        """Rank these arms first, if the goal ranks any."""
        self._preferred = arms

    @abstractmethod
    def standing(self, previous: Result | None) -> Standing:
        """Where the goal stands on the samples held, after the previous checkpoint's result."""

    def claims(self, standing: Standing, previous: Result, index: int, *, ended: bool) -> Claims:
        """What checkpoint `index` reports. Searches that no decision needs belong here."""
        return Claims(unseen=standing.unseen, findings=standing.findings)

    def shortfall(self, standing: Standing, terms: Terms, counts: Sequence[int]) -> str:
        """What a spent budget left undone, to follow the words "The budget ran out".

        `terms` and `counts` are the user's. A vectorised race's goal counts in blocks.
        """
        return f"with {len(standing.open or standing.needs)} arms not settled"

    def budget_warnings(self, terms: Terms, halving: bool) -> list[str]:
        """Sentences on a budget that looks too small, under the user's `terms`."""
        return [short] if (short := too_small(terms, self.rule)) else []

    def at_risk(self, standing: Standing) -> Iterable[int]:
        """The arms whose unseen losses could overturn a claim."""
        return standing.leaders

    def interval(self, arm: int, previous: Result) -> tuple[Ends, Clips]:
        """The arm's interval as the next result gives it, in the user's direction."""
        before, sign = previous.arms[self.terms.arms[arm]], self.terms.sign
        ends, clips = (before.lower, before.upper), (before.cap, before.floor)
        count = self.rule.count(arm)
        if not count or (count <= before.samples and self.rule.borrowed(arm) is None):
            return ends, clips
        found = self.rule.interval(arm)
        now = oriented((found.lower, found.upper), sign)
        earlier = self._still_holding(arm, ends, clips, found.clips(sign))
        return narrowed(earlier, now) if earlier else now, found.clips(sign)

    def _still_holding(self, arm: int, ends: Ends, before: Clips, now: Clips) -> Ends | None:
        """What an earlier interval says of the risk under the clips of `now`, if anything.

        Intervals under different caps or floors are about different risks. A pooled interval's
        caps are on whole runs, and no field shows them all.
        """
        if kind_of(self.terms).scored:
            return None
        best, worst = self.rule.losses.extremes(arm)
        if (moved := drift(before, now, worst - best)) is None:
            return None
        # No loss moves further than its cap or floor does, so widening by this is the safe side.
        widening = moved and moved * normalised(cast(Blend, self.terms.objective))[1]
        return ends[0] - widening, ends[1] + widening
