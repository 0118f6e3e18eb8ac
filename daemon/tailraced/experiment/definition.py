"""An experiment's definition, as written in its file and stored in the log."""

import hashlib
import json
import math
import re
from typing import Any

import msgspec

from tailrace.assumptions import (
    Assumption,
    Bernoulli,
    Exponential,
    Gaussian,
    Limits,
    MomentBound,
    Poisson,
)
from tailrace.constraints import Constraint
from tailrace.errors import (
    InputError,
    require_between,
    require_choice,
    require_count,
    require_number,
)
from tailrace.objectives import CVaR, Known, Mean, MeanCVaR, Objective, VaR
from tailrace.terms import Assumptions, Terms

MODES = ("drive", "observe")
MAX_NAME_LENGTH = 200
MAX_NESTING = 16
# At 25 bytes a value, a block's answer stays under Kafka's default message limit of 1 MB.
MAX_BLOCK = 20_000
MAX_PARAMS_BYTES = 64 * 1024
MAX_INTEGER = 2**63 - 1
# It becomes part of a topic's name.
SIMULATOR_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,38}")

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

    def build(self) -> Objective:
        """The library's objective."""
        require_choice("objective.kind", self.kind, tuple(OBJECTIVES))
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
        require_choice("objective.kind", self.kind, (*OBJECTIVES, "known"))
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
        if lacking := [arm for arm, params in arms.items() if self.param not in params]:
            raise InputError(f"arm {lacking[0]!r} lacks the objective's param {self.param!r}")
        return Known({arm: params[self.param] for arm, params in arms.items()}, self.param)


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


class Experiment(msgspec.Struct, frozen=True, kw_only=True):
    """A checked experiment. Making or decoding a bad one raises."""

    name: str
    objective: ObjectiveTable
    arms: dict[str, dict[str, Any]]
    assumption: AssumptionTable = AssumptionTable()
    seed: int = Terms.seed
    delta: float = Terms.delta
    block: int = Terms.block
    eta: float = Terms.eta
    rule: str = Terms.rule
    rule_version: int = Terms.rule_version
    tolerance: float = Terms.tolerance
    max_samples: int | None = Terms.max_samples
    direction: str = Terms.direction
    tracking: str = Terms.tracking
    paired: bool | None = Terms.paired
    min_samples: int | None = Terms.min_samples
    top: int = Terms.top
    constraints: tuple[ConstraintTable, ...] = ()
    simulator: str | None = None
    """Only workers that serve this name take the experiment's commands."""
    deterministic: bool = False
    """The user's word that runs which repeat exactly are no mistake."""
    mode: str = "drive"
    failure_loss: float | None = None
    # Operational: these change how fast the decision comes, and never what it is.
    max_attempts: int = 5
    max_in_flight: int = 256
    lease_seconds: float = 60.0

    def __post_init__(self) -> None:
        _check_name("name", self.name)
        for arm, params in self.arms.items():
            _check_name("an arm's name", arm)
            _check_params(f"arms.{arm!r}", params)
        self._check_failure_loss(self.terms())
        if self.simulator is not None and not SIMULATOR_NAME.fullmatch(self.simulator):
            raise InputError(
                f"simulator is {self.simulator!r:.60}; give the name that workers serve, such as "
                "bank-v3: up to 39 letters, digits, dots, dashes and underscores"
            )
        require_choice("mode", self.mode, MODES)
        require_count("max_attempts", self.max_attempts, 1)
        require_count("max_in_flight", self.max_in_flight, 1)
        require_between("lease_seconds", self.lease_seconds, 0, math.inf, "give a positive number")
        if self.block > MAX_BLOCK:
            raise InputError(f"block is {self.block}; the limit is {MAX_BLOCK}")
        for field in "seed", "max_samples", "max_attempts", "max_in_flight":
            if (getattr(self, field) or 0) > MAX_INTEGER:
                raise InputError(f"{field} is too large; the limit is {MAX_INTEGER}")

    def terms(self) -> Terms:
        """The terms of the race that this experiment runs."""
        arms = tuple(self.arms)
        return Terms(
            arms,
            self.objective.for_arms(self.arms),
            self.assumption.for_arms(arms),
            delta=self.delta,
            eta=self.eta,
            rule=self.rule,
            rule_version=self.rule_version,
            tolerance=self.tolerance,
            max_samples=self.max_samples,
            direction=self.direction,
            tracking=self.tracking,
            block=self.block,
            seed=self.seed,
            # Live traffic shares no scenarios unless the user says that it does.
            paired=bool(self.paired) if self.mode == "observe" else self.paired,
            min_samples=self.min_samples,
            top=self.top,
            output=self.objective.output,
            constraints=tuple(each.constraint() for each in self.constraints),
        )

    @property
    def run(self) -> str:
        """A hash of all that bears on the decision. It takes a pass over the arms, so keep it."""
        # Stored logs are found by this hash. A new field may join the form only when it is set
        # to something other than its default.
        terms = self.terms()
        form = {
            "name": self.name,
            "objective": _canonical(terms.objective),
            "arms": [
                [arm, params, _canonical(terms.assumption_of(arm))]
                for arm, params in self.arms.items()
            ],
            "seed": self.seed,
            "delta": float(self.delta),
            "block": self.block,
            "eta": float(self.eta),
            "rule": [self.rule, self.rule_version],
            "tolerance": float(self.tolerance),
            "max_samples": self.max_samples,
            "direction": self.direction,
            "tracking": self.tracking,
            "mode": self.mode,
            "failure_loss": None if self.failure_loss is None else float(self.failure_loss),
        }
        later = {
            "paired": terms.is_paired,
            "min_samples": self.min_samples,
            "top": self.top if self.top > 1 else None,
            "output": self.objective.output,
            "constraints": msgspec.to_builtins(self.constraints),
            "simulator": self.simulator,
            "deterministic": self.deterministic,
        }
        form |= {key: value for key, value in later.items() if value}
        text = json.dumps(form, sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def _check_failure_loss(self, terms: Terms) -> None:
        if self.failure_loss is None:
            return
        loss = require_number("failure_loss", self.failure_loss)
        for arm in terms.arms:
            known = terms.assumption_of(arm)
            if not isinstance(known, MomentBound | Limits):
                continue
            below = known.lower is not None and loss < known.lower
            if below or (known.upper is not None and loss > known.upper):
                raise InputError(
                    f"failure_loss is {loss:g}, which breaks the assumption {known}; "
                    "choose a loss within the limits"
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


def _canonical(value: Objective | Assumption | None) -> object:
    if value is None:
        return None
    if isinstance(value, Known):  # its numbers are among the arms' params
        return ["Known", value.name]
    fields = {key: float(number) for key, number in vars(value).items() if number is not None}
    return [type(value).__name__, fields]


def _check_name(field: str, name: str) -> None:
    if not name.strip():
        raise InputError(f"{field} is empty; give some text")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(
            f"{field} has {len(name)} characters ({name[:20]!r}...); the limit is {MAX_NAME_LENGTH}"
        )


def _check_params(place: str, params: dict[str, Any]) -> None:
    _check_survives_json(place, params, MAX_NESTING)
    if (size := len(msgspec.json.encode(params))) > MAX_PARAMS_BYTES:
        raise InputError(
            f"{place} takes {size} bytes in every command, and the limit is {MAX_PARAMS_BYTES}; "
            "give the simulator a path to the data instead"
        )


def _check_survives_json(place: str, value: object, depth: int) -> None:
    if isinstance(value, dict | list):
        if depth == 0:
            raise InputError(f"{place} is nested too deeply; the limit is {MAX_NESTING} levels")
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _check_survives_json(f"{place}.{key}", item, depth - 1)
    elif isinstance(value, int):
        if abs(value) > MAX_INTEGER:
            raise InputError(f"{place} does not fit in 64 bits; put it in quotes")
    elif not (isinstance(value, str | None) or (isinstance(value, float) and math.isfinite(value))):
        raise InputError(f"{place} is {value}, which JSON cannot carry; put it in quotes")
