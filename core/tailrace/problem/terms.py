"""The terms of a race: everything, apart from the samples, that its decision depends on."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from tailrace.errors import (
    InputError,
    require_at_least,
    require_between,
    require_choice,
    require_count,
    store,
)
from tailrace.problem.amounts import Amount
from tailrace.problem.assumptions import Assumption, Bernoulli, Limits, Parametric, Poisson
from tailrace.problem.constraints import Constraint
from tailrace.problem.objectives import Known, Objective, VaR
from tailrace.problem.questions import BEST, QUESTIONS, check_amounts, check_question
from tailrace.problem.versions import EDITIONS, RULE_VERSION, RULE_VERSIONS, Edition

RULES = ("mixture", "paper", "heuristic")
DIRECTIONS = ("minimize", "maximize")
TRACKINGS = ("cumulative", "randomized", "equal", "optimistic")
MAX_ARMS = 2000
MAX_CONSTRAINTS = 8
_POOLED_MIN_SAMPLES = 100  # each such run has a tail of its own
_WEIGHTED_MIN_SAMPLES = 200  # the rule also counts what the runs in the tail are worth
_VECTORISED_MIN_BLOCKS = 30  # fewer cannot show that a block beyond the cap is rare

Assumptions = Assumption | Mapping[str, Assumption] | None


@dataclass(frozen=True)
class Terms:
    """A checked definition of a race. `Race` documents the fields."""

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

    def __post_init__(self) -> None:
        store(self, arms=tuple(self.arms), constraints=tuple(self.constraints))
        if isinstance(self.assumption, Mapping):  # a `Calibration` stands for its assumption
            each = {arm: getattr(one, "assumption", one) for arm, one in self.assumption.items()}
            store(self, assumption=each)
        self._check_arms()
        check_delta(self.delta)
        if self.delta > 0.5:
            warnings.warn(
                f"delta is {self.delta:g}, which allows a wrong winner in {self.delta:.0%} of "
                f"races; for that much confidence, give {1 - self.delta:.3g}",
                stacklevel=2,
            )
        require_at_least("eta", self.eta, 0, "give 0 (check every sample) or a step such as 0.1")
        require_choice("rule", self.rule, RULES)
        if self.rule_version not in RULE_VERSIONS or isinstance(self.rule_version, bool):
            raise InputError(
                f"rule_version is {self.rule_version!r}, and this release knows 1 to "
                f"{RULE_VERSION}; upgrade Tailrace, or leave it out"
            )
        require_choice("direction", self.direction, DIRECTIONS)
        check_amounts(self)
        require_choice("tracking", self.tracking, TRACKINGS)
        require_count("block", self.block, 1)
        require_count("seed", self.seed, 0)
        # A float32 would drag its precision into the sums, and an int8 would overflow.
        store(self, delta=float(self.delta), eta=float(self.eta))
        store(self, block=int(self.block), seed=int(self.seed))
        if self.max_samples is not None:
            least = len(self.arms) * self.block
            store(self, max_samples=require_count("max_samples", self.max_samples, least))
        self._check_weights()
        self._check_assumptions()
        self._check_goal()
        check_question(self)
        self._check_rule()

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

    def _check_pairing(self, objective: Objective, known: Assumption | None, sign: float) -> None:
        good_side = limits_good_side(known, sign)
        if not isinstance(objective, Objective) or not (known is None or good_side):
            check_pairing(objective, known, sign)
            if self.weighted_by:
                raise InputError(
                    "assumption cannot go with weighted_by, as a bound on losses says nothing of "
                    "how heavy their weights are; give a limit on the good side, or none"
                )
            if self.vectorised:
                raise InputError(
                    "assumption cannot go with vectorised; leave vectorised and paired out, as "
                    "unpaired arms get whole blocks anyway"
                )
            if self.pooled:
                raise InputError(
                    "assumption cannot go with pooled, as a bound on single losses says nothing "
                    "of how a run's losses move together; give a limit on the good side, or none"
                )

    def _check_arms(self) -> None:
        if len(self.arms) < (1 if self.question == "precision" else 2):
            raise InputError(
                f"arms has {len(self.arms)}; a race needs at least two, or to measure one, give "
                'a precision such as "2%"'
            )
        if len(self.arms) > MAX_ARMS:
            raise InputError(f"arms has {len(self.arms)}; the limit is {MAX_ARMS}")
        for arm in self.arms:
            if not isinstance(arm, str) or not arm:
                raise InputError(f"arms has {arm!r}; name each arm with some text")
        ((arm, times),) = Counter(self.arms).most_common(1)
        if times > 1:
            raise InputError(f"arms has {arm!r} {times} times; give each arm its own name")

    def _check_weights(self) -> None:
        name = self.weighted_by
        if name is not None and not (isinstance(name, str) and name):
            raise InputError(f"weighted_by is {name!r:.60}; name the output that is a run's weight")
        if not isinstance(self.relative_weights, bool):
            raise InputError(f"relative_weights is {self.relative_weights!r}; give true or false")
        if self.relative_weights and not name:
            raise InputError("relative_weights has no use without weighted_by; name the weights")
        limited = (getattr(each, "output", None) for each in self.constraints)
        if name and name in (self.output, *limited):
            raise InputError(
                f"weighted_by is {name!r}, which is also judged as a loss; give the weight an "
                "output of its own"
            )

    def _check_assumptions(self) -> None:
        if isinstance(self.assumption, Mapping):
            if unknown := sorted(set(self.assumption) - set(self.arms)):
                raise InputError(
                    f"assumption names {unknown[0]!r}, which is no arm; check the name"
                )
            if lacking := [arm for arm in self.arms if arm not in self.assumption]:
                raise InputError(f"assumption lacks arm {lacking[0]!r}; give one for every arm")
        each = [self.assumption_of(arm) for arm in self.arms]
        for assumption in each:
            self._check_pairing(self.objective, assumption, self.sign)
        if len({needs_cap(self.objective, one, self.sign) for one in each}) > 1:
            raise InputError("assumption is None for some arms only; state one for all, or none")
        if len({type(one) if isinstance(one, Parametric) else None for one in each}) > 1:
            raise InputError("assumption mixes a family with other kinds; give all arms one family")
        discrete = isinstance(each[0], Bernoulli | Poisson)
        if self.tolerance and discrete and isinstance(self.objective, VaR):
            raise InputError(
                "tolerance cannot be used for the VaR of a discrete family, which moves in jumps; "
                "leave out the assumption, as VaR needs none"
            )

    def _check_goal(self) -> None:
        store(self, top=require_count("top", self.top, 1))
        if self.top >= max(len(self.arms), 2):
            raise InputError(
                f"top is {self.top}, which leaves out no arm of {len(self.arms)}; give fewer"
            )
        if self.min_samples is not None:
            store(self, min_samples=require_count("min_samples", self.min_samples, 0))
        if self.output is not None and not (isinstance(self.output, str) and self.output):
            raise InputError(f"objective.output is {self.output!r}; name an output")
        if len(self.constraints) > MAX_CONSTRAINTS:
            raise InputError(
                f"constraints has {len(self.constraints)}; the limit is {MAX_CONSTRAINTS}"
            )
        for each in self.constraints:
            if not isinstance(each, Constraint) or isinstance(each.objective, Known):
                raise InputError(f"constraints has {each!r}; give a Constraint on a risk")
            self._check_pairing(each.objective, each.assumption, each.sign)
        if self.constraints and self.top > 1:
            raise InputError(
                "top cannot go with constraints, as no error bound is proven for both; drop one"
            )
        if isinstance(self.objective, Known):
            self._check_known(self.objective)
        elif self.constraints and self.output is None:
            raise InputError(
                "objective.output is missing; with constraints, name the objective's output too"
            )

    def _check_known(self, known: Known) -> None:
        if not self.constraints:
            raise InputError(
                f"the {known} of each arm is known, so there is nothing to race; add constraints"
            )
        if lacking := [arm for arm in self.arms if arm not in known.values]:
            raise InputError(f"the {known} of arm {lacking[0]!r} is missing; give one for each")
        if self.assumption is not None:
            raise InputError(
                "assumption has no use with a known objective; move it to its constraint"
            )

    def _check_rule(self) -> None:
        if not isinstance(self.paired, bool | None):
            raise InputError(f"paired is {self.paired!r}; give true or false")
        if not isinstance(self.pooled, bool):
            raise InputError(f"pooled is {self.pooled!r}; give true or false")
        if not isinstance(self.vectorised, bool | None):
            raise InputError(f"vectorised is {self.vectorised!r}; give true or false")
        if self.pools:
            runs = "pooled runs" if self.pooled else "vectorised blocks"
            runs = "weighted runs" if self.weighted_by and not self.pooled else runs
            for clash, key in (
                (self.rule != "mixture", f"rule {self.rule!r}"),
                (self.tracking == "optimistic", "tracking 'optimistic'"),
                (self.pooled and self.vectorised, "vectorised"),
            ):
                if clash:
                    raise InputError(f"{key} has no rule for {runs}; leave it out")
        if self.vectorised and not self.is_paired:
            raise InputError(
                "vectorised is for paired arms, and unpaired ones get whole blocks anyway; leave "
                "it out, or set paired = true"
            )
        self.edition.part(check_version)(self)
        if self.rule != "mixture":
            refuse_capped_or_paired(self, f"rule {self.rule!r}")
        if self.tracking == "optimistic":
            if self.paired:
                raise InputError(
                    "tracking 'optimistic' runs the leader far more than its rivals, so they share "
                    "few scenarios; leave paired out"
                )
            if self.top > 1 or self.constraints:
                raise InputError(
                    "tracking 'optimistic' favours the one arm of lowest risk, whatever top and "
                    "constraints say; leave it or them out"
                )


def check_version(terms: Terms) -> None:
    """Refuse terms that the rule version has no rule for. Today's has one for all."""


def refuse_capped_or_paired(terms: Terms, which: str) -> None:
    """For `which` rule needs an assumption, and arms that are independent of each other."""
    if terms.capped:
        raise InputError(
            f"assumption is missing, and {which} needs one; leave the rule at its "
            "default, or give an order and a bound (`tailrace calibrate` proposes them)"
        )
    if terms.paired:
        raise InputError(f"{which} is not valid for paired arms; leave one of the two out")


def least_runs(terms: Terms, objective: Objective, capped: bool) -> int:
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


def check_delta(delta: float) -> None:
    """Refuse anything but an error probability."""
    require_between("delta", delta, 0, 1, "give an error probability such as 0.05")


def check_pairing(objective: Objective, assumption: Assumption | None, sign: float) -> None:
    """Refuse an assumption too weak for any number of samples to bound the objective."""
    if not isinstance(objective, Objective):
        raise InputError(f"objective is {objective!r}; give CVaR, VaR, MeanCVaR or Mean")
    if not isinstance(assumption, Assumption | None):
        raise InputError(f"assumption is {assumption!r}; give a MomentBound, Limits or a family")
    if isinstance(objective, VaR):
        return
    if assumption is None:
        raise InputError(
            f"assumption is missing, and without one no number of samples bounds the {objective}; "
            "give an order and a bound (`tailrace calibrate` proposes them)"
        )
    if isinstance(assumption, Limits):
        bad_side = "upper" if sign > 0 else "lower"
        for side in ("lower", "upper") if objective.mean_weight else (bad_side,):
            if getattr(assumption, side) is None:
                raise InputError(
                    f"assumption.{side} is missing, so a rare extreme value could make the "
                    f"{objective} anything; give that limit, or an order and a bound"
                )
