"""The tables of an experiment file, and what each means to the library."""

import re
from decimal import Decimal
from typing import Any

import msgspec

from tailrace.errors import InputError, require_choice
from tailrace.problem.assumptions import (
    Assumption,
    Bernoulli,
    Exponential,
    Gaussian,
    Limits,
    MomentBound,
    Poisson,
)
from tailrace.problem.constraints import Constraint
from tailrace.problem.given import Assumptions
from tailrace.problem.objectives import CVaR, Known, Mean, MeanCVaR, Objective, VaR

OBJECTIVES: dict[str, tuple[type[Objective], tuple[str, ...]]] = {
    "cvar": (CVaR, ("level",)),
    "var": (VaR, ("level",)),
    "mean-cvar": (MeanCVaR, ("level", "mean_weight", "cvar_weight")),
    "mean": (Mean, ()),
}
FAMILIES: dict[str, tuple[type[Assumption], tuple[str, ...]]] = {
    "gaussian": (Gaussian, ("variance",)),
    "bernoulli": (Bernoulli, ()),
    "poisson": (Poisson, ()),
    "exponential": (Exponential, ()),
}


class RiskTable(msgspec.Struct, frozen=True):
    """A risk measure, as an objective or a constraint names it."""

    kind: str
    level: float | None = None
    mean_weight: float | None = None
    cvar_weight: float | None = None

    def __post_init__(self) -> None:
        """A percentile, such as p99 or p99.9, is stored as the VaR that it is."""
        if not re.fullmatch(r"p\d{1,9}(\.\d{1,17})?", self.kind, re.ASCII):
            return
        if not 0 < (level := float(Decimal(self.kind[1:]) / 100)) < 1:
            raise InputError(f"kind is {self.kind!r}; give a percentile such as p99 or p99.9")
        if self.level not in (None, level):
            raise InputError(f"level has no use with kind {self.kind}; leave it out")
        msgspec.structs.force_setattr(self, "kind", "var")
        msgspec.structs.force_setattr(self, "level", level)

    def build(self) -> Objective:
        """The library's objective."""
        require_choice("objective.kind", self.kind, (*OBJECTIVES, "p99"))
        make, fields = OBJECTIVES[self.kind]
        given = _given(RiskTable(self.kind, self.level, self.mean_weight, self.cvar_weight), "kind")
        _refuse_unused("objective", given, fields, f"kind {self.kind}")
        if "level" in fields and self.level is None:
            raise InputError("objective.level is missing; give a fraction such as 0.95")
        return make(**given)


class ObjectiveTable(RiskTable, frozen=True, omit_defaults=True):
    """The `[objective]` table."""

    output: str | None = None
    param: str | None = None
    """With kind "known", the param that holds each arm's number."""

    def for_arms(self, arms: dict[str, dict[str, Any]]) -> Objective:
        """The library's objective."""
        require_choice("objective.kind", self.kind, (*OBJECTIVES, "p99", "known"))
        if self.kind != "known":
            _refuse_unused(
                "objective",
                _given(self),
                (*RiskTable.__struct_fields__, "output"),
                f"kind {self.kind}",
            )
            return self.build()
        _refuse_unused("objective", _given(self, but="kind"), ("param",), "kind known")
        if self.param is None:
            raise InputError("objective.param is missing; name the param that holds each number")
        return known_values(arms, self.param, "the objective's")


def known_values(arms: dict[str, dict[str, Any]], param: str, whose: str) -> Known:
    """The number that each arm has in one of its params."""
    if lacking := [arm for arm, params in arms.items() if param not in params]:
        raise InputError(f"arm {lacking[0]!r} lacks {whose} param {param!r}")
    return Known({arm: params[param] for arm, params in arms.items()}, param)


class ArmAssumption(msgspec.Struct, frozen=True):
    """What is known of one arm."""

    order: float | None = None
    bound: float | None = None
    centre: float | None = None
    lower: float | None = None
    upper: float | None = None
    family: str | None = None
    variance: float | None = None

    def build(self) -> Assumption | None:
        """The library's assumption; None when nothing is stated."""
        given = _given(self, but="family")
        if self.family is not None:
            require_choice("assumption.family", self.family, tuple(FAMILIES))
            make, fields = FAMILIES[self.family]
            _refuse_unused("assumption", given, fields, f"family {self.family}")
            _require_all(given, fields, f"family {self.family} needs it")
            return make(**given)
        if self.variance is not None:
            raise InputError(
                'assumption.variance needs family = "gaussian"; to bound the variance of any '
                "distribution, give order = 2, a centre and a bound"
            )
        if given.keys() - {"lower", "upper"}:
            _require_all(given, ("order", "bound"), "`tailrace calibrate` proposes one")
            return MomentBound(**given)
        return Limits(**given) if given else None


class AssumptionTable(ArmAssumption, frozen=True):
    """The `[assumption]` table: fields for all arms, and those that single arms override."""

    arms: dict[str, ArmAssumption] = {}

    def for_arms(self, arms: tuple[str, ...]) -> Assumptions:
        """The library's assumption, one per arm if any arm has its own."""
        shared = _given(self, but="arms")
        if not self.arms:
            return ArmAssumption(**shared).build()
        if unknown := [arm for arm in self.arms if arm not in arms]:
            raise InputError(f"assumption.arms names {unknown[0]!r}, which is no arm; check it")
        return {arm: self._for_arm(arm, shared) for arm in arms}

    def _for_arm(self, arm: str, shared: dict[str, Any]) -> Assumption:
        own = _given(self.arms.get(arm, ArmAssumption()))
        try:
            assumption = ArmAssumption(**shared | own).build()
        except InputError as error:
            raise InputError(f"for arm {arm!r}, {error}") from None
        if assumption is None:
            raise InputError(f"assumption lacks arm {arm!r}; give one for every arm")
        return assumption


class ConstraintTable(RiskTable, frozen=True, kw_only=True, omit_defaults=True):
    """One `[[constraints]]` table."""

    output: str
    at_most: float | None = None
    at_least: float | None = None
    tolerance: float = 0.0
    assumption: ArmAssumption = ArmAssumption()
    failure_loss: float | None = None
    """What a failed run counts as in this output."""

    def constraint(self) -> Constraint:
        """The library's constraint."""
        try:
            objective, assumption = self.build(), self.assumption.build()
        except InputError as error:
            raise InputError(f"in the constraint on {self.output!r}, {error}") from None
        return Constraint(
            self.output,
            objective,
            at_most=self.at_most,
            at_least=self.at_least,
            tolerance=self.tolerance,
            assumption=assumption,
        )


def _given(table: msgspec.Struct, but: str = "") -> dict[str, Any]:
    fields = msgspec.structs.asdict(table)
    return {key: value for key, value in fields.items() if value is not None and key != but}


def _refuse_unused(table: str, given: dict[str, Any], fields: tuple[str, ...], by: str) -> None:
    if unused := [key for key in given if key not in fields]:
        raise InputError(f"{table}.{unused[0]} has no use with {by}; leave it out")


def _require_all(given: dict[str, Any], fields: tuple[str, ...], cure: str) -> None:
    if missing := [key for key in fields if key not in given]:
        raise InputError(f"assumption.{missing[0]} is missing; {cure}")
