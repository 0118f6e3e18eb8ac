"""The keys of an experiment file, with their types and defaults."""

import dataclasses
from typing import TYPE_CHECKING, Any, cast, get_type_hints

import msgspec

from tailrace.problem.terms import Terms
from tailraced.editions import Edition, edition_of
from tailraced.experiment.sections import AssumptionTable, ConstraintTable, ObjectiveTable


class Continuation(msgspec.Struct, frozen=True):
    """Marks a race whose name has earlier races, with blocks that it may reuse."""

    restarts: int = 0
    """How many races of this very definition came before it."""


# Every plain option of a race is a key of the file, with the library's type and default.
# But a file's tolerance may be text, and its frontier names a param.
_TYPES = get_type_hints(Terms) | {"tolerance": float | str, "frontier": str | None}
OPTIONS = [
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
    _Options = msgspec.defstruct("_Options", OPTIONS, frozen=True, kw_only=True)


class Keys(_Options, frozen=True, kw_only=True):
    """What a file says, unchecked. An `Experiment` checks it."""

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

    def given(self) -> dict[str, Any]:
        """The keys that are not at their default."""
        values = ((field, getattr(self, field.name)) for field in _FIELDS)
        return {field.name: value for field, value in values if value != field.default}


_FIELDS = msgspec.structs.fields(Keys)
