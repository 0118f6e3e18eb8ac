"""`tailrace analyze`: judge samples that are already on disk."""

import sys
from collections.abc import Collection
from typing import Annotated

import pyarrow as pa
import typer
from rich.console import Console

from tailrace.errors import InputError
from tailrace.forecast.planning import ENDLESS
from tailrace.problem.questions import BEST
from tailrace.problem.terms import Terms
from tailrace.race.results import Result, State
from tailraced.cli.columns import columns
from tailraced.cli.console import (
    JsonFlag,
    MarkdownFlag,
    announce_compiling,
    check_format,
    exit_code,
    print_json,
    say,
)
from tailraced.cli.flag_groups import GoalFlags, Source, with_flag_groups
from tailraced.cli.sources import gather, noted
from tailraced.offline import outlook
from tailraced.offline.column_checks import findings, speed_unit
from tailraced.offline.draft import Draft
from tailraced.offline.tables import Table, name_of
from tailraced.offline.verdict import as_independent_runs, check_missing, favoured, judge, refusal
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report import json_view, terminal
from tailraced.report.markdown import as_markdown

# A verdict that would take this many times the runs so far may be better had with a tolerance.
_FAR_OFF = 10


@with_flag_groups
def analyze(
    source: Source,
    flags: GoalFlags,
    batch: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Take each N rows of an arm's long series as a run."),
    ] = None,
    json: JsonFlag = False,
    markdown: MarkdownFlag = False,
) -> None:
    """Give intervals and a verdict for runs on disk, or say how many more are needed."""
    check_format(json, markdown)
    _keep_pandas_out()
    draft, table = gather(source, flags, None, lambda given: _batched(given, batch).experiment())
    if table.paired_by and draft.fields.get("paired") is False:
        raise InputError(
            f"paired is false, but the rows are paired by {table.paired_by}, and a rule for "
            "independent arms does not hold for them; leave it out, or --ignore that column if "
            "the arms share no random numbers"
        )
    draft = _batched(draft, batch).changed({"paired": table.paired_by is not None})
    experiment = draft.experiment()
    if table.pooled and experiment.batch:
        raise InputError(
            "batch and --replication, or lists, both say which rows are a run; give one of them"
        )
    if experiment.pooled and not (table.pooled or experiment.batch):
        raise InputError(
            f"{draft.path} is pooled; name the column that tells a table's runs apart with "
            "--replication, or give --batch for one long series an arm"
        )
    try:
        if "direction" not in draft.fields and (unit := speed_unit(experiment.terms(), table)):
            raise InputError(
                f"the values are in {unit}, so higher may be better; give --direction maximize, or "
                "--direction minimize if lower is"
            )
        if reason := refusal(experiment, table):
            raise InputError(reason)
        try:
            experiment, table = as_independent_runs(draft, table, say)
        except InputError:
            _check_columns(experiment.terms(), table)  # one of them may be the cause
            raise
        announce_compiling()
        terms, result = judge(experiment, table)
        if result.state is State.FAILED:
            raise InputError(result.reason)
        if note := check_missing(terms, table, result, experiment.batch):
            table = noted(table, note)
        table = _check_columns(terms, table, favoured(terms, result))
        if not (result.state.ended or experiment.edition.plain_forecasts):
            result = outlook.with_forecast(terms, table.samples, result)
    except InputError as error:
        raise InputError(f"{name_of(source.data or source.files)}: {error}") from None
    snapshot = ExperimentSnapshot(
        experiment.name,
        experiment.run,
        terms,
        result,
        observing=True,
        failure_loss=experiment.failure_loss,
        params=experiment.arms,
        batch=experiment.batch,
        charged={arm: count for arm, count in table.charged.items() if count},
    )
    if json:
        summary = json_view.summary(snapshot)
        for arm, count in table.missing.items():
            summary["arms"][arm]["missing"] = count
        print_json(summary | {"missing": sum(table.missing.values()), "notes": table.notes})
    elif markdown:
        print(as_markdown(json_view.detail(snapshot)))
    else:
        terminal.print_final(snapshot)
        if not result.state.ended:
            noun = "batches" if experiment.batch else "runs"
            _print_shortfall(terms, result, noun)
    raise typer.Exit(exit_code(result.state, (arm.passed for arm in result.arms.values())))


class _NoPandas:
    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ImportError(name)


def _keep_pandas_out() -> None:
    """Arrow imports pandas, once, to see if an argument is a Series. Here none is: save 0.3 s."""
    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(finder)


def _batched(draft: Draft, batch: int | None) -> Draft:
    return draft.changed({"batch": batch, "mode": "observe"}) if batch else draft


def _check_columns(terms: Terms, table: Table, chosen: Collection[str] = ()) -> Table:
    for finding in findings(terms, table, chosen):
        if finding.overturns:
            raise InputError(finding.text)
        table = noted(table, f"Warning: {finding.text}.")
    return table


def _print_shortfall(terms: Terms, result: Result, noun: str) -> None:
    floors = terms.winner_samples * len(terms.arms)
    tied = result.question == BEST and outlook.looks_tied(result)
    if result.remaining is None or result.remaining > ENDLESS:
        cure = (
            "The best arms may be tied; give --tolerance." if tied else f"More {noun} are needed."
        )
        print(f"\nNo verdict, and no telling how soon one would come. {cure}")
        return
    print(f"\nNo verdict yet. If the estimates hold, it takes about this many more {noun}:")
    neediest = sorted(result.arms.items(), key=lambda item: -(item[1].remaining or 0))
    rows = [(name, f"{arm.remaining:,}") for name, arm in neediest]
    Console().print(columns(("arm", f"more {noun}"), rows))
    if tied and result.remaining > _FAR_OFF * max(result.samples, floors):
        print("The best arms may be tied. To accept a small gap, give --tolerance.")
