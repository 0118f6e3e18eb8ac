"""The experiment and the samples that the flags of an offline command name."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from tailrace import lazy
from tailrace.errors import InputError, require_choice
from tailraced.cli.console import say
from tailraced.cli.flag_groups import PilotFlags, Source, TermFlags
from tailraced.experiment.definition import Experiment
from tailraced.offline import missing, reading
from tailraced.offline.column_checks import findings
from tailraced.offline.draft import Draft
from tailraced.offline.ordering import in_random_order
from tailraced.offline.prices import prices_in
from tailraced.offline.tables import Condition, Layout, Table, name_of
from tailraced.offline.verdict import refusal

if TYPE_CHECKING:
    from tailraced.cli import pilots
else:  # with the simulators' pool and its logging, which a table does not need
    pilots = lazy.module("tailraced.cli.pilots")

Check = Callable[[Draft], Experiment]


def gather(
    source: Source, terms: TermFlags, pilot: PilotFlags | None, check: Check
) -> tuple[Draft, Table]:
    """The experiment and its samples. `check` runs before any simulator is paid for."""
    flags = {key: _typed(key, value) for key, value in vars(terms).items() if value is not None}
    if source.weighted_by:
        flags["weighted_by"] = source.weighted_by
    simulating = bool(pilot and (pilot.simulator or pilot.command))
    if pilot and not simulating and (pilot.save_pilot or pilot.state):
        flag = "--save-pilot" if pilot.save_pilot else "--state"
        raise InputError(f"{flag} has nothing to save without --simulator; leave it out")
    first, *rest = source.files
    if first.suffix.lower() != ".toml":
        if source.data or simulating:
            raise InputError(f"{first}: --data and --simulator need an experiment (.toml) here")
        layout = replace(_layout(source, flags), only=tuple(source.only or ()))
        table = _read(source.files, layout, [-1 if flags.get("direction") == "maximize" else 1])
        if isinstance(price := flags.get("frontier"), str):
            prices = prices_in(table, price, source.arm or (), source.decimal or ".")
            flags["arms"] = {arm: {price: each} for arm, each in prices.items()}
        draft = _observed(Draft.from_arms(source.files, table.samples).changed(flags), table.pooled)
        return draft, _with_warnings(check(draft), table)
    draft = _observed(Draft.from_file(first).changed(flags), bool(source.replication))
    experiment, data = check(draft), [*rest, *(source.data or ())]
    if source.only:
        raise InputError(f"--only has no use with {first}, which names the arms; leave it out")
    if data and not simulating:
        layout = _layout(source, draft.fields, experiment, several=len(data) > 1)
        table = _read(data, layout, experiment.terms().signs)
        draft = _observed(draft, table.pooled)
        return draft, _with_warnings(check(draft), table)
    if pilot and simulating and not data:
        warnings = _with_warnings(experiment, Table({}, {})).notes
        table = pilots.take_pilot(experiment, first, pilot)
        for note in table.notes:
            say(note)
        return draft, replace(table, notes=(*warnings, *table.notes))
    either = "either --simulator FILE:FUNC, --command TEXT or " if pilot else ""
    raise InputError(f"{first} holds no runs; give {either}--data TABLE")


def gather_for_forecast(
    source: Source, terms: TermFlags, pilot: PilotFlags
) -> tuple[Experiment, Table]:
    """As `gather`, for a race that is yet to run. It is paired only if the samples are."""
    draft, table = gather(source, terms, pilot, Draft.for_forecast)
    table = with_guards_warning(draft.experiment(), table)
    paired = draft.experiment().terms().is_paired
    if source.scenario or not draft.text:  # no file says how the race would be run
        paired = draft.fields.get("paired", True)
    elif paired and not table.paired_by:
        note = (
            "The race would be paired, and the table is not, so the forecast is for independent "
            "runs. Pairing usually takes fewer. If its rows share scenarios, give --scenario."
        )
        table = noted(table, note)
    paired = paired and table.paired_by is not None
    if paired:
        size = min(map(len, table.samples.values()))
        table = replace(table, samples={arm: each[:size] for arm, each in table.samples.items()})
    return draft.changed({"paired": paired}).experiment(), table


def in_fair_order(table: Table) -> Table:
    """The table in an order that does not depend on its values, saying so if that is another."""
    shuffled = in_random_order(table)
    for note in shuffled.notes[len(table.notes) :]:
        say(note)
    return shuffled


def with_guards_warning(experiment: Experiment, table: Table) -> Table:
    """A pilot gives no verdict, so what would withhold one is a warning."""
    reasons = refusal(experiment, table), *(e.text for e in findings(experiment.terms(), table))
    for reason in filter(None, reasons):
        table = noted(table, f"Warning: {reason.rstrip('.')}.")
    return table


def noted(table: Table, note: str) -> Table:
    """Say a note, and keep it for `--json`."""
    say(note)
    return replace(table, notes=(*table.notes, note))


def _typed(key: str, value: object) -> object:
    """A flag's value as a file would have it. A name stays as it was typed."""
    if not isinstance(value, str) or key in ("baseline", "frontier"):
        return value
    if key in ("tolerance", "margin", "precision"):
        with suppress(ValueError):
            return float(value)
    return value.strip().lower()


def _observed(draft: Draft, pooled: bool) -> Draft:
    """A table's failed rows are charged one by one, at their weights, as observed ones are."""
    if pooled:
        return draft.changed({"pooled": True, "mode": "observe"})
    charged = {"weighted_by", "failure_loss"} <= draft.fields.keys()
    return draft.changed({"mode": "observe"}) if charged else draft


def _layout(
    source: Source,
    fields: dict[str, object],
    experiment: Experiment | None = None,
    several: bool = False,
) -> Layout:
    arm, value = tuple(source.arm or ()), tuple(filter(None, [source.value]))
    outputs = tuple(filter(None, experiment.terms().outputs)) if experiment else ()
    weight = cast(str | None, fields.get("weighted_by"))
    # An experiment's outputs name their own columns, and --value renames the first.
    if len(outputs) > 1 or (outputs and arm and not weight):
        outputs = outputs[:-1] if weight else outputs
        arm, value = arm or (() if several else ("arm",)), value + outputs[len(value) :]
    loss = fields.get("failure_loss")
    charges = experiment.charges if experiment else (loss,) if isinstance(loss, float) else ()
    if source.missing is not None:
        require_choice("--missing", source.missing, missing.CHOICES)
    if source.sum_by and source.replication:
        raise InputError("--sum-by and --replication both say which rows are a run; give one")
    if weight and (source.sum_by or source.total_runs):
        raise InputError(
            "--sum-by and --total-runs make runs that have no weight; give each run a row"
        )
    return Layout(
        arm,
        value,
        only=tuple(experiment.arms) if experiment else (),
        where=tuple(Condition.parse("--where", text) for text in source.where or ()),
        failed=tuple(Condition.parse("--failed", text) for text in source.failed or ()),
        charges=charges,
        weight=weight,
        scenario=source.scenario,
        replication=source.replication or source.sum_by,
        summed=bool(source.sum_by),
        total_runs=source.total_runs,
        missing=source.missing,
        paired=fields.get("paired") is True,
        ignore=tuple(source.ignore or ()),
        header_rows=source.header_rows,
        sheet=source.sheet,
        decimal=source.decimal,
        encoding=source.encoding,
    )


def _read(paths: Sequence[Path], layout: Layout, signs: Sequence[float]) -> Table:
    table = reading.read(paths, layout, signs)
    for note in table.notes:
        say(f"{name_of(paths)}: {note}" if len(paths) == 1 else note)
    return table


def _with_warnings(experiment: Experiment, table: Table) -> Table:
    level = experiment.objective.level
    if level is None or level >= 0.5:
        return table
    return noted(
        table,
        f"Warning: level {level:g} reaches into the good tail, and takes in the worst "
        f"{100 * (1 - level):g}% of the values. For the worst {100 * level:g}%, in either "
        f"direction, you probably mean level {1 - level:g}.",
    )
