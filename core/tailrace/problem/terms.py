"""The checked terms of a race: which of those that can be `given` are refused, and why."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from tailrace.errors import (
    InputError,
    require_at_least,
    require_between,
    require_choice,
    require_count,
    store,
)
from tailrace.problem.assumptions import Assumption, Bernoulli, Limits, Parametric, Poisson
from tailrace.problem.constraints import Constraint
from tailrace.problem.given import GivenTerms, limits_good_side, needs_cap
from tailrace.problem.objectives import Known, Objective, VaR
from tailrace.problem.questions import check_amounts, check_question
from tailrace.problem.versions import RULE_VERSION, RULE_VERSIONS

RULES = ("mixture", "paper", "heuristic")
DIRECTIONS = ("minimize", "maximize")
TRACKINGS = ("cumulative", "randomized", "equal", "optimistic")
MAX_ARMS = 2000
MAX_CONSTRAINTS = 8


@dataclass(frozen=True)
class Terms(GivenTerms):
    """A checked definition of a race. Making a bad one raises `InputError`."""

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
        require_at_least("eta", self.eta, 0, "give 0 (check after every run) or a step such as 0.1")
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
            f"assumption is missing, and without one no number of runs bounds the {objective}; "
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
