"""`tailrace serve` and `tailrace worker`: the two long-running processes on Kafka."""

import math
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from typing import Annotated

import structlog
import typer

from tailrace.errors import InputError
from tailraced.admin.submission import check_size
from tailraced.cli import options
from tailraced.cli.console import DECIDED, exit_code, print_json, say_compiling
from tailraced.cli.events import Level, LogLevel, configure_logging
from tailraced.cli.options import Kafka, KafkaConfig, Listen, Prefix, Timeout, Workers
from tailraced.cli.simulators import CommandFlag, ScenariosFlag, SimulatorFlag, choose_simulator
from tailraced.errors import AccessDenied, LogError, ServiceError
from tailraced.experiment.checks import SIMULATOR_NAME
from tailraced.experiment.file import load_experiment
from tailraced.protocol.health import STALL_SECONDS, Heartbeat
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report import json_view
from tailraced.runtime import resources
from tailraced.runtime.board import Board
from tailraced.runtime.lifetime import stay_connected, stop_signals, tuned_interpreter
from tailraced.runtime.serve import Service
from tailraced.transport.base import Log
from tailraced.transport.opening import open_log
from tailraced.worker.consumer import TOPICS, Worker
from tailraced.worker.pool import TIMEOUT_SECONDS, SimulatorPool

# A lost block comes again within this long, once the group has noticed that its worker is gone.
ASKING_SECONDS = 5.0
logger = structlog.get_logger()

StallSeconds = Annotated[
    float,
    typer.Option(
        metavar="SECONDS",
        envvar="TAILRACE_STALL_SECONDS",
        callback=options.positive_seconds,
        help="/healthz fails once the main loop has not turned for this long.",
    ),
]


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
    stall_seconds: StallSeconds = STALL_SECONDS,
    log_level: LogLevel = Level.INFO,
) -> None:
    """Run the daemon. It tells the farm what to run, and publishes intervals and decisions."""
    configure_logging(log_level)
    experiments = [load_experiment(file) for file in files or ()]
    for experiment in experiments:
        check_size(experiment)
    if json and not experiments:
        raise InputError("--json waits for the end of the experiments named; name a FILE")
    settings, board = options.kafka_settings(kafka, prefix, kafka_config), Board(stall_seconds)
    http = (
        resources.listening(listen, board.snapshot, lambda: board.health)
        if listen
        else nullcontext()
    )
    with stop_signals() as stopping, http as url, resources.solving(say_compiling) as solver:
        logger.info("serving", url=url, kafka=kafka, prefix=prefix)
        service = Service(experiments, board, solver, max_in_flight)
        with tuned_interpreter():
            service.serve(lambda: open_log(settings, create=True), stopping, until_ended=json)
    logger.info("stopped")
    if json:
        _print_outcomes(service.outcomes(), len(experiments))


def _print_outcomes(outcomes: list[ExperimentSnapshot], expected: int) -> None:
    if sum(each.result.state.ended for each in outcomes) < expected:
        raise ServiceError("stopped before the end; run the same command to carry on")
    summaries = [json_view.summary(each) for each in outcomes]
    print_json(summaries[0] if expected == 1 else {"experiments": summaries})
    results = [each.result for each in outcomes]
    codes = (exit_code(each.state, (arm.passed for arm in each.arms.values())) for each in results)
    raise typer.Exit(max(codes, default=DECIDED))


def worker(
    kafka: Kafka,
    simulator: SimulatorFlag = None,
    command: CommandFlag = None,
    scenarios: ScenariosFlag = None,
    serves: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            envvar="TAILRACE_SERVES",
            help="Work for the experiments whose `simulator` is NAME, and for no others.",
        ),
    ] = None,
    workers: Workers = None,
    timeout: Timeout = TIMEOUT_SECONDS,
    exit_when_idle: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            envvar="TAILRACE_EXIT_WHEN_IDLE",
            callback=options.positive_seconds,
            show_default=False,
            help="Exit after this long with no work, as a batch job should.",
        ),
    ] = math.inf,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    # Not the daemon's variable, as both may read one file of them on one machine.
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            envvar="TAILRACE_WORKER_LISTEN",
            help="Serve /metrics, /healthz and /readyz here.",
        ),
    ] = None,
    stall_seconds: StallSeconds = STALL_SECONDS,
    log_level: LogLevel = Level.INFO,
) -> None:
    """Run a simulator for the farm. On SIGTERM, finish the running blocks and exit."""
    configure_logging(log_level)
    chosen = choose_simulator(simulator, command, scenarios)
    if serves is not None and not SIMULATOR_NAME.fullmatch(serves):
        raise InputError(f"--serves is {serves!r:.60}; give the `simulator` of an experiment file")
    settings = options.kafka_settings(kafka, prefix, kafka_config)
    heartbeat, connected, idle = Heartbeat(stall_seconds), False, False

    def connect() -> Log:
        nonlocal connected
        log = open_log(settings, TOPICS, serves=serves, processes=pool.size)
        connected = True
        return log

    def on_problem(error: LogError) -> None:
        member.problem = str(error)
        if isinstance(error, AccessDenied) and not connected:  # waiting mends no wrong password
            raise error

    def stopping() -> bool:
        nonlocal idle
        if not (idle or signalled()) and member.done():
            # A job that could not work must not look like one that is done.
            if not member.connected:
                raise ServiceError(f"no work for {exit_when_idle:g} seconds: {member.problem}")
            idle = True
            logger.info("idle", seconds=exit_when_idle)
        return idle or signalled()

    with ExitStack() as stack:
        signalled = stack.enter_context(stop_signals())
        pool = SimulatorPool(chosen, workers or resources.cores(), timeout)
        grace = settings.session_seconds + ASKING_SECONDS
        member = Worker(stack.enter_context(closing(pool)), heartbeat, exit_when_idle, grace)
        url = listen and stack.enter_context(resources.listening_as_worker(listen, member.health))
        pool.wait_until_loaded(signalled)
        stack.enter_context(tuned_interpreter())
        pool.start(member.deliver)
        logger.info("working", simulator=str(chosen), processes=pool.size, serves=serves, url=url)
        stay_connected(
            connect, lambda log: member.work(log, stopping), stopping, on_problem, heartbeat
        )
        member.drain()
        if member.undelivered:  # told to stop during an outage, which may be over by now
            with closing(connect()) as log:
                member.work(log, stopping)
    logger.info("stopped")
