"""An experiment's definition, as written in its file and stored in the log."""

import dataclasses
import hashlib
import json
import math
import re
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast, get_type_hints

import msgspec

from tailrace.errors import (
    InputError,
    require_between,
    require_choice,
    require_count,
    require_number,
)
from tailrace.problem.amounts import Amount
from tailrace.problem.assumptions import (
    Assumption,
    Limits,
    MomentBound,
    Parametric,
)
from tailrace.problem.monitors import MonitorTerms
from tailrace.problem.objectives import Known, Objective, VaR
from tailrace.problem.terms import Terms
from tailrace.samples import summary
from tailrace.samples.batch import Matrix
from tailrace.samples.kinds import RunKind, kind_of
from tailraced.editions import Edition, edition_of
from tailraced.experiment import monitors
from tailraced.experiment import severity as drawing
from tailraced.experiment.sections import (
    AssumptionTable,
    ConstraintTable,
    ObjectiveTable,
    known_values,
)

MODES = ("drive", "observe", "monitor")
SEED_FORMS = ("auto", "generator", "integer", "legacy")
MAX_NAME_LENGTH = 200
MAX_NESTING = 16
# At 25 bytes a value, a block's answer stays under Kafka's default message limit of 1 MB.
MAX_BLOCK = 20_000
MAX_PARAMS_BYTES = 64 * 1024
MAX_INTEGER = 2**63 - 1
# It becomes part of a topic's name.
SIMULATOR_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,38}")


class Continuation(msgspec.Struct, frozen=True):
    """Marks a race whose name has earlier races, with blocks that it may reuse."""

    restarts: int = 0
    """How many races of this very definition came before it."""


# Every plain option of a race is a key of the file, with the library's type and default.
# But a file's tolerance may be text, and its frontier names a param.
_TYPES = get_type_hints(Terms) | {"tolerance": float | str, "frontier": str | None}
_OPTIONS = [
    (field.name, _TYPES[field.name], field.default)
    for field in dataclasses.fields(Terms)
    if field.kw_only and field.name not in ("output", "constraints", "relative_tolerance")
]
if TYPE_CHECKING:

    class _Options(msgspec.Struct, frozen=True, kw_only=True):
        """Those that the service reads itself."""

        seed: int = Terms.seed
        block: int = Terms.block
        eta: float = Terms.eta
        tolerance: float | str = Terms.tolerance
        baseline: str | None = Terms.baseline
        frontier: str | None = None
        max_samples: int | None = Terms.max_samples
        top: int = Terms.top
        pooled: bool = Terms.pooled
        paired: bool | None = Terms.paired
        rule: str = Terms.rule
        tracking: str = Terms.tracking
        vectorised: bool | None = Terms.vectorised
        weighted_by: str | None = Terms.weighted_by
else:
    _Options = msgspec.defstruct("_Options", _OPTIONS, frozen=True, kw_only=True)

# Every key but these is in the race's id. They may change while a race is under way. Only
# `max_attempts` can change a stream: it tells an error that passes from one that counts.
OPERATIONAL = frozenset(
    {"max_attempts", "max_in_flight", "lease_seconds", "continuation"}
    | {"recheck_tolerance", "keep_samples"}
    | monitors.EDITABLE
)
# The keys of the first release, which are in every id. Others join it unless at their default.
_PLAIN_KEYS = "name", "seed", "block", "max_samples", "direction", "tracking", "mode"
_NUMBER_KEYS = "delta", "eta", "tolerance", "failure_loss"
_FIRST_KEYS = {
    *_PLAIN_KEYS,
    *_NUMBER_KEYS,
    "objective",
    "arms",
    "assumption",
    "rule",
    "rule_version",
}


class Experiment(_Options, frozen=True, kw_only=True, dict=True):
    """A checked experiment. Making or decoding a bad one raises."""

    name: str
    objective: ObjectiveTable
    arms: dict[str, dict[str, Any]]
    assumption: AssumptionTable = AssumptionTable()
    rule_version: int = cast(int, msgspec.UNSET)
    """When left out, the newest."""
    constraints: tuple[ConstraintTable, ...] = ()
    simulator: str | None = None
    """Only workers that serve this name take the experiment's commands."""
    deterministic: bool = False
    """Skip the check for a simulator that ignores its seed."""
    severity: str | None = None
    """A column of the workers' scenarios. Those in which it is high are drawn more often."""
    seed_form: str | None = None
    """What `simulate(params, seed)` is offered. If left out, a continued study keeps its own."""
    mode: str = "drive"
    batch: int | None = None
    """In observe mode, this many consecutive values of an arm are one pooled run."""
    window: int | None = None
    """This, the next three keys and `batch` are those of `tailrace.Monitor`."""
    at_most: float | None = None
    at_least: float | None = None
    patience: int | None = None
    stale_seconds: float | None = None
    """How long a monitor's arm may be silent before it is marked stale."""
    failure_loss: float | None = None
    failure_size: int | None = None
    """How many values of `failure_loss` a pooled run that failed counts as."""
    max_attempts: int = 5
    max_in_flight: int = 256
    lease_seconds: float = 60.0
    recheck_tolerance: float = 1e-6
    """By how much, relatively, a stored run may differ when it is made again."""
    keep_samples: bool = False
    """The user's word that the stored samples are this simulator's."""
    continuation: Continuation | None = None
    """Set on submission, and never in a file."""

    def __post_init__(self) -> None:
        if cast(object, self.rule_version) is msgspec.UNSET:
            msgspec.structs.force_setattr(self, "rule_version", Terms.rule_version)
            vars(self)["pins_rule"] = False
        monitors.check_keys(self._given_keys(), monitor=self.mode == "monitor")
        if self.mode == "monitor":
            if self.at_least is not None or any("at_least" in own for own in self.arms.values()):
                msgspec.structs.force_setattr(self, "direction", "maximize")
        elif self.batch is not None:
            msgspec.structs.force_setattr(self, "pooled", True)
        for key in "tolerance", "margin", "precision":  # "5 %" and "5.0%" are one race
            if (amount := getattr(self, key)) is not None:
                msgspec.structs.force_setattr(self, key, Amount.read(key, amount).written)
        _check_name("name", self.name)
        for arm, params in self.arms.items():
            _check_name("an arm's name", arm)
            _check_params(f"arms.{arm!r}", params)
        known = self.edition.keys  # the daemons of its release would ignore any other
        if known is not None and (later := sorted(self._keys_in_id().keys() - known)):
            raise InputError(
                f"rule_version is {self.rule_version}, which has no {later[0]}; leave "
                "rule_version out"
            )
        self._check_severity()
        if self.mode == "monitor":
            _ = self.monitors  # making them checks them
        self._check_run_sizes()
        self._check_failure_loss()
        if self.simulator is not None and not SIMULATOR_NAME.fullmatch(self.simulator):
            raise InputError(
                f"simulator is {self.simulator!r:.60}; give the name that workers serve, such as "
                "bank-v3: up to 39 letters, digits, dots, dashes and underscores"
            )
        require_choice("mode", self.mode, MODES)
        require_choice("seed_form", self.given_seed_form, SEED_FORMS)
        if not 0 <= self.recheck_tolerance < 1:
            raise InputError(
                f"recheck_tolerance is {self.recheck_tolerance}; give a fraction such as 1e-4, or "
                "set keep_samples = true to check nothing"
            )
        require_count("max_attempts", self.max_attempts, 1)
        require_count("max_in_flight", self.max_in_flight, 1)
        require_between("lease_seconds", self.lease_seconds, 0, math.inf, "give a positive number")
        if self.block > MAX_BLOCK:
            raise InputError(f"block is {self.block}; the limit is {MAX_BLOCK}")
        for field in "seed", "max_samples", "max_attempts", "max_in_flight":
            if (getattr(self, field) or 0) > MAX_INTEGER:
                raise InputError(f"{field} is too large; the limit is {MAX_INTEGER}")

    @cached_property
    def pins_rule(self) -> bool:
        """Whether `rule_version` was given, as it is in every stored definition."""
        return True

    @property
    def edition(self) -> Edition:
        """How the service treats races of this rule version."""
        return edition_of(self.rule_version)

    @property
    def given_seed_form(self) -> str:
        """`seed_form`, or if that is left out, the rule version's."""
        return self.edition.seed_form if self.seed_form is None else self.seed_form

    @property
    def restarts(self) -> int:
        """How many races of this very definition came before this one."""
        return self.continuation.restarts if self.continuation else 0

    @cached_property
    def candidates(self) -> int:
        """Among how many scenarios each is drawn."""
        return 1 if self.severity is None else drawing.candidates_for(self.terms())

    @cached_property
    def monitors(self) -> dict[str, MonitorTerms]:
        """In monitor mode, each arm's terms."""
        return monitors.terms_by_arm(self.terms(), self._given_keys())

    @cached_property
    def run_kind(self) -> RunKind:
        """What a run of this experiment is."""
        return kind_of(self.terms())

    @cached_property
    def outputs(self) -> tuple[str | None, ...]:
        """The outputs that the decision reads. Answers carry the first as their `values`."""
        return self.terms().outputs or (None,)

    @property
    def charges(self) -> tuple[float, ...]:
        """What a failed run counts as in each of `outputs` but a weight, if there is a charge."""
        if self.failure_loss is None:
            return ()
        own = {each.output: each.failure_loss for each in self.constraints}
        others = (own[output] for output in self.outputs[1:] if output in own)
        return tuple(float(loss or 0) for loss in (self.failure_loss, *others))

    @cached_property
    def charged_runs(self) -> tuple[float | Matrix, ...]:
        """`charges` as the cells of a run."""
        return tuple(self.run_kind.uniform(loss, self.failure_size or 1) for loss in self.charges)

    @property
    def charges_single_runs(self) -> bool:
        """Whether a run that fails is charged alone, and not with its whole block."""
        return self.failure_loss is not None and self.edition.charges_single_runs

    def updated(self, **keys: Any) -> "Experiment":
        """A checked copy with other values. It pins its rule version only if this one does."""
        unpinned: dict[str, Any] = {} if self.pins_rule else {"rule_version": msgspec.UNSET}
        return Experiment(**msgspec.structs.asdict(self) | unpinned | keys)

    def decides_like(self, other: "Experiment") -> bool:
        """Whether the two differ only in settings that are no part of a decision."""
        return self.run == other.run and self._later_keys() == other._later_keys()

    @property
    def pairs_percentile(self) -> bool:
        """Whether it is paired only since it races on a VaR, and Tailrace sets its seeds.

        A rule, a family or a way of tracking that was chosen for independent arms keeps them so.
        """
        chosen = (self.paired, self.rule, self.tracking) != (None, Terms.rule, Terms.tracking)
        if chosen or self.mode != "drive" or not self.edition.pairs_percentiles:
            return False
        stated = self.assumption.for_arms(tuple(self.arms))
        stated = next(iter(stated.values())) if isinstance(stated, Mapping) else stated
        is_var = isinstance(self.objective.for_arms(self.arms), VaR)
        return is_var and not isinstance(stated, Parametric)

    def terms(self) -> Terms:
        """The terms of the race that this experiment runs."""
        return self._terms

    @cached_property
    def _terms(self) -> Terms:
        arms, options = tuple(self.arms), {name: getattr(self, name) for name, _, _ in _OPTIONS}
        if self.mode != "drive":  # live traffic shares no scenarios unless the user says so
            options["paired"] = bool(options["paired"])
        elif self.pairs_percentile:
            options["paired"] = True
        if self.frontier is not None:
            options["frontier"] = known_values(self.arms, self.frontier, "the frontier's")
        terms = (monitors.ShownTerms if self.mode == "monitor" else Terms)(
            arms,
            self.objective.for_arms(self.arms),
            self.assumption.for_arms(arms),
            output=self.objective.output,
            constraints=tuple(each.constraint() for each in self.constraints),
            **options,
        )
        return terms if self.severity is None else drawing.weighted(terms)

    @cached_property
    def run(self) -> str:
        """The race's id: a hash of all that bears on the decision. Stored logs are found by it."""
        terms, keys = self.terms(), msgspec.structs.asdict(self)
        form = {key: keys[key] for key in _PLAIN_KEYS}
        form |= {key: _as_float(keys[key]) for key in _NUMBER_KEYS}
        form["rule"] = [terms.rule, terms.rule_version]
        form["objective"] = _canonical(terms.objective)
        form["arms"] = [
            [arm, {} if self.mode == "monitor" else params, _canonical(terms.assumption_of(arm))]
            for arm, params in self.arms.items()
        ]
        form |= self._keys_in_id() | ({"restarts": self.restarts} if self.restarts else {})
        text = json.dumps(form, sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def _given_keys(self) -> dict[str, Any]:
        """The keys that are not at their default."""
        values = ((field, getattr(self, field.name)) for field in _ALL_FIELDS)
        return {field.name: value for field, value in values if value != field.default}

    def _later_keys(self) -> dict[str, object]:
        """The keys that came after the first release, but for those at their default."""
        later = {
            field.name: msgspec.to_builtins(value)
            for field in _FIELDS
            if (value := getattr(self, field.name)) != field.default
        }
        later |= {"paired": self.terms().is_paired or None, "output": self.objective.output}
        if self.mode == "monitor":
            later |= {"window": next(iter(self.monitors.values())).window, "batch": None}
        return {key: value for key, value in later.items() if value is not None}

    def _keys_in_id(self) -> dict[str, object]:
        """Some editions leave out `min_samples = 0`, which only `decides_like` tells apart."""
        skipped = self.edition.unhashed_if_falsy
        return {key: item for key, item in self._later_keys().items() if item or key not in skipped}

    def _check_severity(self) -> None:
        if self.severity is not None:
            _check_name("severity", self.severity)
            if self.mode != "drive":
                raise InputError(
                    "severity says which scenarios to run, so leave it out to observe; for records "
                    "that carry weights, give weighted_by"
                )

    def _check_run_sizes(self) -> None:
        for key, size in ("batch", self.batch), ("failure_size", self.failure_size):
            if size is not None and require_count(key, size, 1) > summary.MAX_RUN_SIZE:
                raise InputError(f"{key} is {size}; the limit is {summary.MAX_RUN_SIZE:,}")
        if self.batch is not None and self.mode == "drive":
            raise InputError(
                'batch cuts one long series into runs, which needs mode = "observe"; for a '
                "simulator whose runs give many values, set pooled = true"
            )
        if self.batch is not None and self.weighted_by:
            raise InputError(
                "batch cannot go with weighted_by, as a batch is one pooled run, which carries one "
                "weight; give independent runs, each with its weight"
            )
        if self.vectorised and self.mode != "drive":
            raise InputError("vectorised says how to call a simulator, so leave it out to observe")
        charged = self.pooled and self.failure_loss is not None
        if charged and self.failure_size is None and self.mode == "drive":
            raise InputError(
                "failure_size is missing; give the number of values in a typical run, as a failed "
                "run counts as that many of failure_loss"
            )
        if self.failure_size is not None and not charged:
            raise InputError(
                "failure_size has no use without pooled and failure_loss; leave it out"
            )

    def _check_failure_loss(self) -> None:
        terms = self.terms()
        for table in self.constraints:
            needed = self.failure_loss is not None and table.output != self.outputs[0]
            if needed != (table.failure_loss is not None):
                cure = (
                    "give it a failure_loss too, as a failed run has no value of any output"
                    if needed
                    else "leave out its failure_loss, and give one at the top of the file"
                )
                raise InputError(f"in the constraint on {table.output!r}, {cure}")
        if self.failure_loss is None:
            return
        require_number("failure_loss", self.failure_loss)
        if self.weighted_by and self.mode == "drive":
            raise InputError(
                "failure_loss cannot go with weighted_by, as a run that fails gives no weight to "
                "charge it at; have the simulator catch it, and return a loss with the weight"
            )
        charged = dict(zip(self.outputs, self.charges, strict=False))
        for arm in terms.arms:
            _check_within(self.charges[0], terms.assumption_of(arm))
        for table, constraint in zip(self.constraints, terms.constraints, strict=True):
            if table.failure_loss not in (None, charged[table.output]):
                raise InputError(f"the constraints on {table.output!r} need one failure_loss")
            _check_within(charged[table.output], constraint.assumption)


_ALL_FIELDS = msgspec.structs.fields(Experiment)
_FIELDS = [field for field in _ALL_FIELDS if field.name not in _FIRST_KEYS | OPERATIONAL]


def _check_within(loss: float, known: Assumption | None) -> None:
    require_number("failure_loss", loss)
    if isinstance(known, MomentBound | Limits):
        below = known.lower is not None and loss < known.lower
        if below or (known.upper is not None and loss > known.upper):
            raise InputError(
                f"failure_loss is {loss:g}, which breaks the assumption {known}; "
                "choose a loss within the limits"
            )


def _as_float(value: float | str | None) -> float | str | None:
    return value if isinstance(value, str | None) else float(value)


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
