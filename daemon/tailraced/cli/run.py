"""`tailrace demo` and `tailrace run`: one experiment on this machine, with no broker."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailraced.cli import options
from tailraced.cli.console import JsonFlag, exit_code, print_json, say
from tailraced.cli.events import Level, LogLevel, configure_logging
from tailraced.cli.options import Listen, Report, Simulator, Timeout, Workers
from tailraced.errors import ServiceError

if TYPE_CHECKING:
    from tailraced.experiment.definition import Experiment
    from tailraced.worker.pool import SimulatorPool

DEMO_SIMULATOR = "tailrace.instances:simulate"


def demo(
    seed: Annotated[
        int, typer.Option(min=0, envvar="TAILRACE_SEED", help="Another seed, another race.")
    ] = 0,
    listen: Listen = None,
    report: Report = None,
    json: JsonFlag = False,
    log_level: LogLevel = Level.WARNING,
) -> None:
    """Race three heavy-tailed arms for the lowest CVaR. Needs no file and no broker."""
    from tailrace.instances import PAPER_ARMS, PAPER_ASSUMPTION, PAPER_OBJECTIVE
    from tailraced.experiment.definition import AssumptionTable, Experiment, ObjectiveTable
    from tailraced.worker.pool import SimulatorPool

    configure_logging(log_level)
    experiment = Experiment(
        name="demo",
        seed=seed,
        objective=ObjectiveTable("cvar", PAPER_OBJECTIVE.level),
        assumption=AssumptionTable(PAPER_ASSUMPTION.order, PAPER_ASSUMPTION.bound),
        arms=PAPER_ARMS,
    )
    with closing(SimulatorPool(DEMO_SIMULATOR, 1, options.TIMEOUT_SECONDS)) as pool:
        _race(experiment, pool, None, listen, report, json)


def run(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The experiment, in TOML.")],
    simulator: Simulator,
    workers: Workers = None,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", envvar="TAILRACE_STATE", help="Keep the log here; run again to resume."
        ),
    ] = None,
    timeout: Timeout = options.TIMEOUT_SECONDS,
    listen: Listen = None,
    report: Report = None,
    json: JsonFlag = False,
    log_level: LogLevel = Level.WARNING,
) -> None:
    """Run one experiment on this machine."""
    from tailrace.errors import InputError
    from tailraced.admin.submission import check_size
    from tailraced.experiment.file import load_experiment
    from tailraced.worker.pool import SimulatorPool

    configure_logging(log_level)
    experiment = load_experiment(file)
    if experiment.mode != "drive":
        raise InputError(
            f"{file}: mode is {experiment.mode!r}, which takes samples from Kafka; "
            "use `tailrace serve`, or leave mode out"
        )
    check_size(experiment)
    with closing(SimulatorPool(simulator, workers or options.cores(), timeout)) as pool:
        pool.wait_until_loaded()
        _race(experiment, pool, state, listen, report, json)


def _race(
    experiment: "Experiment",
    pool: "SimulatorPool",
    state: Path | None,
    listen: str | None,
    report: Path | None,
    json: bool,
) -> None:
    from tailrace.errors import InputError
    from tailraced.report import json_view, terminal
    from tailraced.report.web.report import write_report
    from tailraced.runtime.board import Board
    from tailraced.runtime.lifetime import stop_signals
    from tailraced.runtime.local import check_folder, race_locally
    from tailraced.transport.sqlite import SqliteLog

    if report and (report.is_dir() or not report.parent.is_dir()):
        raise InputError(f"--report is {str(report)!r}; name a file in a folder that exists")
    board = Board()
    with ExitStack() as stack:
        log = stack.enter_context(closing(SqliteLog(state)))
        check_folder(log, experiment)
        if listen:
            say(f"Watch at {stack.enter_context(options.listening(listen, board.snapshot))}")
        solver = stack.enter_context(options.solving())
        stopping = stack.enter_context(stop_signals())
        with terminal.live_progress(board.snapshot):
            ended = race_locally(experiment, log, pool, solver, board, stopping)
    if ended is None:
        cure = "run the same command to resume" if state else "with --state, a run can be resumed"
        raise ServiceError(f"stopped before the end; {cure}")
    if json:
        print_json(json_view.summary(ended))
    else:
        terminal.print_final(ended)
    if report:
        write_report(ended, report)
    raise typer.Exit(exit_code(ended.result.state))
