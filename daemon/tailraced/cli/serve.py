"""`tailrace serve` and `tailrace worker`: the two long-running processes on Kafka."""

from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailraced.cli import options
from tailraced.cli.console import DECIDED, exit_code, print_json
from tailraced.cli.events import Level, LogLevel, configure_logging
from tailraced.cli.options import Kafka, KafkaConfig, Listen, Prefix, Simulator, Timeout, Workers
from tailraced.errors import AccessDenied, LogError, ServiceError

if TYPE_CHECKING:
    from tailraced.protocol.snapshot import ExperimentSnapshot


def serve(
    kafka: Kafka,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]",
            envvar="TAILRACE_EXPERIMENTS",
            help="Experiments to submit first. An edited one replaces its unfinished run.",
        ),
    ] = None,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    listen: Listen = "127.0.0.1:9464",
    max_in_flight: Annotated[
        int,
        typer.Option(
            min=1,
            metavar="N",
            envvar="TAILRACE_MAX_IN_FLIGHT",
            help="Unanswered blocks allowed, shared equally among this daemon's experiments.",
        ),
    ] = 4096,
    json: Annotated[
        bool,
        typer.Option(
            "--json", envvar="TAILRACE_JSON", help="Exit once the FILEs have ended, and print them."
        ),
    ] = False,
    log_level: LogLevel = Level.INFO,
) -> None:
    """Run the daemon. It tells the farm what to run, and publishes intervals and decisions."""
    import structlog

    from tailrace.errors import InputError
    from tailraced.admin.submission import check_size
    from tailraced.experiment.file import load_experiment
    from tailraced.runtime.board import Board
    from tailraced.runtime.lifetime import stop_signals
    from tailraced.runtime.serve import Service
    from tailraced.transport.kafka.log import KafkaLog

    configure_logging(log_level)
    experiments = [load_experiment(file) for file in files or ()]
    for experiment in experiments:
        check_size(experiment)
    if json and not experiments:
        raise InputError("--json waits for the end of the experiments named; name a FILE")
    settings, board = options.kafka_settings(kafka, prefix, kafka_config), Board()
    http = options.listening(listen, board.snapshot) if listen else nullcontext()
    with stop_signals() as stopping, http as url, options.solving() as solver:
        structlog.get_logger().info("serving", url=url, kafka=kafka, prefix=prefix)
        service = Service(experiments, board, solver, max_in_flight)
        service.serve(lambda: KafkaLog(settings, create=True), stopping, until_ended=json)
    structlog.get_logger().info("stopped")
    if json:
        _print_outcomes(service.outcomes(), len(experiments))


def _print_outcomes(outcomes: "list[ExperimentSnapshot]", expected: int) -> None:
    from tailraced.report import json_view

    if sum(each.result.state.ended for each in outcomes) < expected:
        raise ServiceError("stopped before the end; run the same command to carry on")
    summaries = [json_view.summary(each) for each in outcomes]
    print_json(summaries[0] if expected == 1 else {"experiments": summaries})
    raise typer.Exit(max((exit_code(each.result.state) for each in outcomes), default=DECIDED))


def worker(
    simulator: Simulator,
    kafka: Kafka,
    workers: Workers = None,
    timeout: Timeout = options.TIMEOUT_SECONDS,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    log_level: LogLevel = Level.INFO,
) -> None:
    """Run a simulator for the farm. On SIGTERM, finish the running blocks and exit."""
    import structlog

    from tailraced.runtime.lifetime import stay_connected, stop_signals
    from tailraced.transport.base import Log
    from tailraced.transport.kafka.log import KafkaLog
    from tailraced.worker.consumer import TOPICS, Member
    from tailraced.worker.pool import SimulatorPool

    configure_logging(log_level)
    settings = options.kafka_settings(kafka, prefix, kafka_config)
    connections = 0

    def connect() -> Log:
        nonlocal connections
        log = KafkaLog(settings, TOPICS)
        connections += 1
        return log

    def on_problem(error: LogError) -> None:
        # A worker has no readiness to turn off, and waiting does not mend a wrong password.
        if isinstance(error, AccessDenied) and not connections:
            raise error

    with (
        stop_signals() as stopping,
        closing(SimulatorPool(simulator, workers or options.cores(), timeout)) as pool,
    ):
        member = Member(pool)
        pool.wait_until_loaded(stopping)
        pool.start(member.deliver)
        structlog.get_logger().info("working", simulator=simulator, processes=pool.size)
        stay_connected(connect, lambda log: member.work(log, stopping), stopping, on_problem)
        pool.drain()
        if member.undelivered:  # told to stop during an outage, which may be over by now
            with closing(connect()) as log:
                member.work(log, stopping)
    structlog.get_logger().info("stopped")
