"""`tailrace submit`, `status`, `pause`, `resume`, `cancel` and `purge`. They need no daemon."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Annotated, NoReturn

import structlog
import typer
from rich.console import Console

from tailrace import __version__
from tailrace.race.results import State
from tailraced.admin import control, submission
from tailraced.admin import purge as purging
from tailraced.cli import options
from tailraced.cli.console import JsonFlag, print_json, say
from tailraced.cli.options import Kafka, KafkaConfig, OptionalKafka, Prefix
from tailraced.errors import ServiceError
from tailraced.experiment.file import load_experiment
from tailraced.protocol import catalog
from tailraced.protocol.messages import Unusable
from tailraced.protocol.snapshot import ExperimentSnapshot, Snapshot
from tailraced.protocol.status import Listing
from tailraced.report import json_view, terminal
from tailraced.report.display import printable
from tailraced.transport.base import SharedLog
from tailraced.transport.opening import OPERATOR_TOPICS, open_log

DAY_SECONDS = 86_400
PATIENCE_SECONDS, TAKE_UP_SECONDS = 5.0, 2.0

Name = Annotated[str, typer.Argument(metavar="EXPERIMENT", help="The experiment's name.")]


def submit(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Experiments, in TOML.")],
    kafka: Kafka,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    keep_samples: Annotated[
        bool, typer.Option("--keep-samples", help="Count stored runs with no recheck.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Start experiments. Submitting one again is harmless."""
    structlog.configure(processors=[_say_cure])
    experiments = [load_experiment(file) for file in files]
    if keep_samples:
        experiments = [each.updated(keep_samples=True) for each in experiments]
    for experiment in experiments:
        submission.check_size(experiment)
    with closing(_open(kafka, prefix, kafka_config, create=True)) as log:
        races = submission.resolve(log, experiments)
        ended = submission.submit(log, experiments)
        _say_untaken(control.untaken(log, {each.run for each in races}, TAKE_UP_SECONDS))
    if json:
        listed = [{"experiment": e.name, "run": e.run, "ended": e.name in ended} for e in races]
        print_json({"experiments": listed})
        return
    for each in races:
        again = "has ended already; change its name or seed to race again"
        outcome = again if each.name in ended else "submitted"
        print(printable(f"{each.name} (run {each.run}) {outcome}"))


def _say_untaken(runs: list[Listing]) -> None:
    if runs:
        say(
            f"No daemon has taken up {len(runs)} of these yet. Is `tailrace serve` running? A "
            f"daemon older than release {__version__} skips what is newer than it is: upgrade "
            "it, and they start."
        )


def _say_cure(_logger: object, _level: str, event: Mapping[str, object]) -> NoReturn:
    """Of all that is logged, show what comes with a cure: a topic that needs mending."""
    if "cure" in event:
        say(f"warning: {event['event']}; to mend it: {event['cure']}")
    raise structlog.DropEvent


def status(
    context: typer.Context,
    name: Annotated[
        str | None, typer.Argument(metavar="[EXPERIMENT]", help="Without it, list them all.")
    ] = None,
    kafka: OptionalKafka = None,
    state: options.State = None,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    json: JsonFlag = False,
) -> None:
    """Show where experiments stand, on Kafka or in a state folder, as last reported."""
    with closing(options.open_stored(context, kafka, state, prefix, kafka_config)) as log:
        if name is not None:
            runs = [control.find(log, name)]
            snapshots = [runs[0].snapshot()]
        else:
            runs, snapshots = _readable(list(catalog.current(catalog.read_listings(log)).values()))
        on_kafka = isinstance(log, SharedLog)
    if on_kafka:
        _say_untaken([each for each in runs if not each.taken])
    if json:
        details = [json_view.detail(each) for each in snapshots]
        print_json({"experiments": details} if name is None else details[0])
    elif name is None and (on_kafka or len(runs) != 1):
        Console().print(terminal.draw_service(json_view.overview(Snapshot(tuple(snapshots)))))
    elif runs[0].ended:
        terminal.print_verdict(json_view.detail(snapshots[0]))
    else:
        Console().print(terminal.draw_race(json_view.detail(snapshots[0])))


def _readable(runs: list[Listing]) -> tuple[list[Listing], list[ExperimentSnapshot]]:
    readable, snapshots = [], []
    for run in runs:
        try:
            snapshots.append(run.snapshot())
            readable.append(run)
        except (ServiceError, Unusable) as error:
            say(f"warning: {run.name!r} is left out: {error}")
    return readable, snapshots


def pause(
    name: Name,
    kafka: Kafka,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    json: JsonFlag = False,
) -> None:
    """Ask for no more blocks and take no more checkpoints. Answers still count."""
    _declare(name, State.PAUSED, _open(kafka, prefix, kafka_config), json)


def resume(
    name: Name,
    kafka: Kafka,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    json: JsonFlag = False,
) -> None:
    """Carry on with a paused experiment, or with a failed one whose cause is mended."""
    _declare(name, State.RUNNING, _open(kafka, prefix, kafka_config), json)


def cancel(
    name: Name,
    kafka: Kafka,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    json: JsonFlag = False,
) -> None:
    """End an experiment for good, without a winner."""
    _declare(name, State.CANCELLED, _open(kafka, prefix, kafka_config), json)


def purge(
    kafka: Kafka,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[EXPERIMENT...]", help="Without any, all.")
    ] = None,
    older_than: Annotated[
        float, typer.Option(min=0, metavar="DAYS", help="Only runs that ended this long ago.")
    ] = 30.0,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    json: JsonFlag = False,
) -> None:
    """Forget runs that ended long ago. Their decisions stay in the decisions topic."""
    with closing(_open(kafka, prefix, kafka_config)) as log:
        purged, kept = purging.purge(log, older_than * DAY_SECONDS, names or (), dry_run=dry_run)
    if json:
        runs = [{"experiment": each.name, "run": each.run} for each in purged]
        print_json({"purged": runs, "kept": kept, "dry_run": dry_run})
    else:
        print(f"Runs {'to be purged' if dry_run else 'purged'}: {len(purged):,}. Kept: {kept:,}.")


def _declare(name: str, state: State, log: SharedLog, json: bool) -> None:
    with closing(log):
        if state is State.RUNNING:
            _restart_if_failed(log, name)
        listing, confirmed = control.declare(log, name, state, PATIENCE_SECONDS)
    now = listing.snapshot().result.state
    if not confirmed:
        say("No daemon has answered yet. The request is stored, and the next one to run obeys it.")
    if json:
        print_json({"experiment": name, "run": listing.run, "state": now, "confirmed": confirmed})
    elif confirmed:
        print(printable(f"{name} is {now}"))


def _restart_if_failed(log: SharedLog, name: str) -> None:
    """Its ending stays as it is. A new run takes its blocks over, which observations cannot be."""
    run = control.find(log, name)
    ending = run.progress()
    if ending and ending.state is State.FAILED and run.experiment().mode == "drive":
        submission.submit(log, [run.experiment()])


def _open(kafka: str, prefix: str, config: Path | None, *, create: bool = False) -> SharedLog:
    return open_log(options.kafka_settings(kafka, prefix, config), OPERATOR_TOPICS, create=create)
