"""The terms of a race as they are given, and what follows from them. `Terms` checks them."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from tailrace.problem.amounts import Amount
from tailrace.problem.assumptions import Assumption, Limits
from tailrace.problem.constraints import Constraint
from tailrace.problem.objectives import Known, Objective, VaR
from tailrace.problem.questions import BEST, QUESTIONS
from tailrace.problem.versions import EDITIONS, RULE_VERSION, Edition

_POOLED_MIN_SAMPLES = 100  # each such run has a tail of its own
_WEIGHTED_MIN_SAMPLES = 200  # the rule also counts what the runs in the tail are worth
_VECTORISED_MIN_BLOCKS = 30  # fewer cannot show that a block beyond the cap is rare

Assumptions = Assumption | Mapping[str, Assumption] | None


@dataclass(frozen=True)
class GivenTerms:
    """All that a decision depends on, apart from the samples. `Race` documents the fields."""

    arms: tuple[str, ...]
    objective: Objective
    assumption: Assumptions = None
    _: KW_ONLY
    delta: float = 0.05
    eta: float = 0.1
    rule: str = "mixture"
    rule_version: int = RULE_VERSION
    tolerance: float = 0.0
    max_samples: int | None = None
    direction: str = "minimize"
    tracking: str = "cumulative"
    block: int = 1
    seed: int = 0
    paired: bool | None = None
    min_samples: int | None = None
    top: int = 1
    output: str | None = None
    constraints: tuple[Constraint, ...] = ()
    pooled: bool = False
    vectorised: bool | None = None
    weighted_by: str | None = None
    relative_weights: bool = False
    baseline: str | None = None
    margin: float | str = 0.0
    precision: float | str | None = None
    frontier: Known | None = None
    relative_tolerance: float = 0.0
    """No option of its own: a `tolerance` such as "2%" is stored as 0.02 here, and 0 there."""

    @property
    def edition(self) -> Edition:
        """The edition of `rule_version`."""
        return EDITIONS[self.rule_version]

    @property
    def question(self) -> str:
        """Which goal is asked for: one of `QUESTIONS`, or else the best arms."""
        return next((key for key in QUESTIONS if getattr(self, key) is not None), BEST)

    @property
    def allowance(self) -> Amount:
        """The tolerance, be it a number or a percentage."""
        return Amount(self.tolerance, self.relative_tolerance)

    @property
    def fail_margin(self) -> Amount:
        """`margin`. An arm fails once it is shown to be this much worse than the baseline."""
        return Amount.read("margin", self.margin)

    @property
    def pass_margin(self) -> Amount:
        """The margin plus the tolerance. An arm passes once it is shown to be within this."""
        return self.fail_margin.plus(self.allowance)

    @property
    def sign(self) -> float:
        """The factor that turns the user's values into losses."""
        return 1.0 if self.direction == "minimize" else -1.0

    @property
    def proven(self) -> bool:
        """Whether the error bound is proven of the risk itself."""
        return self.rule != "heuristic" and not self.capped

    @property
    def objective_is_capped(self) -> bool:
        """Whether arms are compared by capped risk, as no assumption bounds their tails."""
        return self._needs_cap(self.objective, self.assumption_of(self.arms[0]), self.sign)

    @property
    def capped(self) -> bool:
        """Whether any claim, on the objective or on a constraint, is about capped values."""
        return self.objective_is_capped or any(map(self.is_capped, self.constraints))

    def is_capped(self, constraint: Constraint) -> bool:
        """Whether the claims on one constraint are about capped values."""
        return self._needs_cap(constraint.objective, constraint.assumption, constraint.sign)

    @property
    def is_paired(self) -> bool:
        """Whether position k of every arm may share a scenario: `paired`, or its default."""
        if self.paired is None:
            return self.objective_is_capped and self.tracking != "optimistic"
        return self.paired

    @property
    def samples_in_step(self) -> bool:
        """Whether open arms keep step with each other, as no optimal shares are known."""
        if self.tracking == "optimistic":
            return False
        if self.question != BEST or self.relative_tolerance:
            return True
        return self.is_paired or self.top > 1 or bool(self.constraints) or self.pools

    @property
    def pools(self) -> bool:
        """Whether the rule bets on whole runs' scores: pooled, weighted, or vectorised blocks."""
        return self.pooled or bool(self.vectorised or self.weighted_by)

    @property
    def draw_size(self) -> int:
        """How many runs count as one independent draw: a vectorised race's block, or else 1."""
        return self.block if self.vectorised else 1

    @property
    def run_size(self) -> int | None:
        """How many values every pooled run has, if that is known: see `race.blockwise`."""
        return None

    @property
    def winner_samples(self) -> int:
        """The least that a winner is run: `min_samples`, or its default."""
        if self.min_samples is not None:
            return self.min_samples
        if self.pooled:
            return _POOLED_MIN_SAMPLES
        capped = [self.objective] * self.objective_is_capped
        capped += [each.objective for each in self.constraints if self.is_capped(each)]
        least = max(map(_default_min_samples, capped), default=0)
        least = _WEIGHTED_MIN_SAMPLES if self.weighted_by else least
        return max(least, _VECTORISED_MIN_BLOCKS * self.block) if self.vectorised else least

    def least_runs(self, objective: Objective, capped: bool) -> int:
        """The runs on which a claim about this objective, or this limit's risk, must rest."""
        return self.edition.part(least_runs)(self, objective, capped)

    @property
    def outputs(self) -> tuple[str | None, ...]:
        """The outputs that the decision reads; None stands for a simulator's only one.

        A weight comes last.
        """
        own = () if isinstance(self.objective, Known) else (self.output,)
        limited = (each.output for each in self.constraints)
        return tuple(dict.fromkeys([*own, *limited, *filter(None, [self.weighted_by])]))

    @property
    def signs(self) -> tuple[float, ...]:
        """For each of `outputs` but a weight, the factor that turns its values into losses."""
        signs = {each.output: each.sign for each in self.constraints} | {self.output: self.sign}
        return tuple(signs[output] for output in self.outputs if output in signs)

    def assumption_of(self, arm: str) -> Assumption | None:
        """The assumption that holds for one arm."""
        return self.assumption[arm] if isinstance(self.assumption, Mapping) else self.assumption

    def _needs_cap(self, objective: Objective, known: Assumption | None, sign: float) -> bool:
        return needs_cap(objective, known, sign) or (self.pools and isinstance(objective, VaR))


def least_runs(terms: GivenTerms, objective: Objective, capped: bool) -> int:
    """By default each question has the floor of its own tail, and only the winner the greatest."""
    if terms.min_samples is not None or terms.pools:
        return terms.winner_samples
    return _default_min_samples(objective) if capped else 0


def _default_min_samples(objective: Objective) -> int:
    """50 samples in the tail and 200 in all, so a loss a tenth as likely as the tail shows."""
    tail = 1.0 if isinstance(objective, VaR) or not objective.cvar_weight else 1 - objective.level
    return max(200, math.ceil(50 / tail - 1e-6))


def needs_cap(objective: Objective, assumption: Assumption | None, sign: float = 1.0) -> bool:
    """Whether only a claim about capped values can be proven, where a run gives one loss."""
    unbounded = assumption is None or limits_good_side(assumption, sign)
    return unbounded and not isinstance(objective, VaR | Known)


def limits_good_side(assumption: Assumption | None, sign: float) -> bool:
    """Whether all that is known is a value that no run is better than."""
    if not isinstance(assumption, Limits):
        return False
    return (assumption.upper if sign > 0 else assumption.lower) is None
