"""An experiment, as written in its file and stored in the log, and what follows from its keys."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import msgspec

from tailrace.errors import InputError
from tailrace.problem.amounts import Amount
from tailrace.problem.assumptions import Parametric
from tailrace.problem.monitors import MonitorTerms
from tailrace.problem.objectives import VaR
from tailrace.problem.terms import Terms
from tailrace.samples.batch import Matrix
from tailrace.samples.kinds import RunKind, kind_of
from tailraced.experiment import checks, identity, monitors
from tailraced.experiment import severity as drawing
from tailraced.experiment.keys import OPTIONS, Keys
from tailraced.experiment.sections import known_values


class Experiment(Keys, frozen=True, kw_only=True, dict=True):
    """A checked experiment. Making or decoding a bad one raises."""

    def __post_init__(self) -> None:
        if cast(object, self.rule_version) is msgspec.UNSET:
            msgspec.structs.force_setattr(self, "rule_version", Terms.rule_version)
            vars(self)["pins_rule"] = False
        monitors.check_keys(self.given(), monitor=self.mode == "monitor")
        if self.mode == "monitor":
            if self.at_least is not None or any("at_least" in own for own in self.arms.values()):
                msgspec.structs.force_setattr(self, "direction", "maximize")
        elif self.batch is not None:
            msgspec.structs.force_setattr(self, "pooled", True)
        for key in "tolerance", "margin", "precision":  # "5 %" and "5.0%" are one race
            if (amount := getattr(self, key)) is not None:
                msgspec.structs.force_setattr(self, key, Amount.read(key, amount).written)
        checks.check_names_and_params(self)
        self._check_version()
        checks.check_severity(self)
        if self.mode == "monitor":
            _ = self.monitors  # making them checks them
        checks.check_run_sizes(self)
        checks.check_failure_loss(self, self.terms(), self.outputs, self.charges)
        checks.check_settings(self)

    @cached_property
    def pins_rule(self) -> bool:
        """Whether `rule_version` was given, as it is in every stored definition."""
        return True

    @cached_property
    def candidates(self) -> int:
        """Among how many scenarios each is drawn."""
        return 1 if self.severity is None else drawing.candidates_for(self.terms())

    @cached_property
    def monitors(self) -> dict[str, MonitorTerms]:
        """In monitor mode, each arm's terms."""
        return monitors.terms_by_arm(self.terms(), self.given())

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
        arms, options = tuple(self.arms), {name: getattr(self, name) for name, _, _ in OPTIONS}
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
        """The race's id."""
        return identity.race_id(self, self.terms(), self._later_keys())

    def _later_keys(self) -> dict[str, object]:
        later = identity.later_keys(self, self.terms())
        if self.mode == "monitor":  # the window counts even at its default, and the batch never
            later["window"] = next(iter(self.monitors.values())).window
            later.pop("batch", None)
        return later

    def _check_version(self) -> None:
        """Refuse a key that the daemons of the rule version's release would ignore."""
        if (known := self.edition.keys) is None:
            return
        if later := sorted(identity.hashed(self, self._later_keys()).keys() - known):
            raise InputError(
                f"rule_version is {self.rule_version}, which has no {later[0]}; leave "
                "rule_version out"
            )
