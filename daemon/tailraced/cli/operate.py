"""`tailrace submit`, `status`, `pause`, `resume` and `cancel`. They need Kafka, and no daemon."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailraced.cli import options
from tailraced.cli.console import JsonFlag, print_json, say
from tailraced.cli.options import Kafka, KafkaConfig, Prefix

if TYPE_CHECKING:
    from tailraced.transport.kafka.log import KafkaLog

PATIENCE_SECONDS = 5.0

Name = Annotated[str, typer.Argument(metavar="EXPERIMENT", help="The experiment's name.")]


def submit(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Experiments, in TOML.")],
    kafka: Kafka,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    json: JsonFlag = False,
) -> None:
    """Start experiments. Submitting one again is harmless."""
    from tailraced.admin import submission
    from tailraced.experiment.file import load_experiment
    from tailraced.report.display import printable

    experiments = [load_experiment(file) for file in files]
    for experiment in experiments:
        submission.check_size(experiment)
    with closing(_open(kafka, prefix, kafka_config, create=True)) as log:
        ended = submission.submit(log, experiments)
    submitted = [
        {"experiment": each.name, "run": each.run, "ended": each.name in ended}
        for each in experiments
    ]
    if json:
        return print_json({"experiments": submitted})
    for each in experiments:
        again = "has ended already; change its name or seed to race again"
        print(
            printable(
                f"{each.name} (run {each.run}) {again if each.name in ended else 'submitted'}"
            )
        )
    return None


def status(
    kafka: Kafka,
    name: Annotated[
        str | None, typer.Argument(metavar="[EXPERIMENT]", help="Without it, list them all.")
    ] = None,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    json: JsonFlag = False,
) -> None:
    """Show where experiments stand, as their daemons last reported."""
    from rich.console import Console

    from tailraced.admin import control
    from tailraced.protocol import catalog
    from tailraced.protocol.snapshot import Snapshot
    from tailraced.report import json_view, terminal

    with closing(_open(kafka, prefix, kafka_config)) as log:
        if name is not None:
            listings = [control.find(log, name)]
        else:
            listings = list(catalog.current(catalog.read_runs(log)).values())
    snapshots = tuple(listing.snapshot() for listing in listings)
    if untaken := sum(listing.progress() is None for listing in listings):
        say(f"No daemon has taken up {untaken} of these yet. Is `tailrace serve` running?")
    if json:
        details = [json_view.detail(each) for each in snapshots]
        print_json({"experiments": details} if name is None else details[0])
    elif name is None:
        Console().print(terminal.draw_service(json_view.overview(Snapshot(snapshots))))
    else:
        Console().print(terminal.draw_race(json_view.detail(snapshots[0]), final=listings[0].ended))


def pause(
    name: Name,
    kafka: Kafka,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    json: JsonFlag = False,
) -> None:
    """Ask for no more blocks and take no more checkpoints. Answers still count."""
    _declare(name, "paused", _open(kafka, prefix, kafka_config), json)


def resume(
    name: Name,
    kafka: Kafka,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    json: JsonFlag = False,
) -> None:
    """Carry on with a paused experiment."""
    _declare(name, "running", _open(kafka, prefix, kafka_config), json)


def cancel(
    name: Name,
    kafka: Kafka,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    json: JsonFlag = False,
) -> None:
    """End an experiment for good, without a winner."""
    _declare(name, "cancelled", _open(kafka, prefix, kafka_config), json)


def _declare(name: str, state: str, log: "KafkaLog", json: bool) -> None:
    from tailrace.results import State
    from tailraced.admin import control
    from tailraced.report.display import printable

    with closing(log):
        listing, confirmed = control.declare(log, name, State(state), PATIENCE_SECONDS)
    now = listing.snapshot().result.state
    if not confirmed:
        say("No daemon has answered yet. The request is stored, and the next one to run obeys it.")
    if json:
        print_json({"experiment": name, "run": listing.run, "state": now, "confirmed": confirmed})
    elif confirmed:
        print(printable(f"{name} is {now}"))


def _open(kafka: str, prefix: str, config: Path | None, *, create: bool = False) -> "KafkaLog":
    from tailraced.transport.base import Topic
    from tailraced.transport.kafka.log import KafkaLog

    settings = options.kafka_settings(kafka, prefix, config)
    return KafkaLog(settings, (Topic.SAMPLES, Topic.STATUS), create=create)
