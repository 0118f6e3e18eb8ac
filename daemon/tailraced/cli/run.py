"""`tailrace demo` and `tailrace run`: one experiment, with no broker."""

from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import Annotated

import typer

from tailrace.errors import InputError
from tailrace.instances import PAPER_ARMS, PAPER_ASSUMPTION, PAPER_OBJECTIVE
from tailraced.admin.submission import check_size
from tailraced.cli.console import JsonFlag, MarkdownFlag, check_format, exit_code, print_json, say
from tailraced.cli.events import Level, LogLevel, configure_logging
from tailraced.cli.options import Listen, Report, Timeout, Workers
from tailraced.cli.simulators import CommandFlag, ScenariosFlag, SimulatorFlag, choose_simulator
from tailraced.errors import ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.experiment.file import load_experiment
from tailraced.experiment.sections import AssumptionTable, ObjectiveTable
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report import json_view, terminal
from tailraced.report.markdown import as_markdown
from tailraced.report.web.report import write_report
from tailraced.runtime import resources
from tailraced.runtime.demo_monitor import show_degradation
from tailraced.runtime.lifetime import stop_signals
from tailraced.runtime.local import Pool, open_and_race
from tailraced.worker.dask import dask_client
from tailraced.worker.executor import ExecutorFailed, ExecutorPool
from tailraced.worker.pool import TIMEOUT_SECONDS, local_pool
from tailraced.worker.simulators import Function

DEMO_SIMULATOR = "tailrace.instances:simulate"


def demo(
    seed: Annotated[
        int, typer.Option(min=0, envvar="TAILRACE_SEED", help="Another seed, another race.")
    ] = 0,
    monitor: Annotated[
        bool, typer.Option("--monitor", help="Show a live stream that degrades and recovers.")
    ] = False,
    listen: Listen = None,
    report: Report = None,
    json: JsonFlag = False,
    log_level: LogLevel = Level.WARNING,
) -> None:
    """Race three heavy-tailed arms for the lowest CVaR. Needs no file and no broker."""
    configure_logging(log_level)
    _check_report(report)
    if monitor:
        last = show_degradation(seed, listen, terminal.live_progress)
        shown = json_view.detail(last, history=True)
        (print_json if json else terminal.print_verdict)(shown)
        if report:
            write_report(last, report)
        return
    experiment = Experiment(
        name="demo",
        seed=seed,
        objective=ObjectiveTable("cvar", PAPER_OBJECTIVE.level),
        assumption=AssumptionTable(PAPER_ASSUMPTION.order, PAPER_ASSUMPTION.bound),
        arms=PAPER_ARMS,
    )
    ended = _race(experiment, local_pool(Function(DEMO_SIMULATOR), 1, say=say), None, listen)
    _show(ended, report, json)


def run(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The experiment, in TOML.")],
    simulator: SimulatorFlag = None,
    command: CommandFlag = None,
    scenarios: ScenariosFlag = None,
    workers: Workers = None,
    dask: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            envvar="TAILRACE_DASK",
            help="Make the runs on the Dask cluster with this scheduler, as tcp://HOST:8786.",
        ),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            envvar="TAILRACE_STATE",
            help="Keep every run here, to resume or continue the study.",
        ),
    ] = None,
    keep_samples: Annotated[
        bool,
        typer.Option(
            "--keep-samples",
            help="Count the stored runs without checking that the simulator is unchanged.",
        ),
    ] = False,
    timeout: Timeout = TIMEOUT_SECONDS,
    listen: Listen = None,
    report: Report = None,
    json: JsonFlag = False,
    markdown: MarkdownFlag = False,
    log_level: LogLevel = Level.WARNING,
) -> None:
    """Run one experiment on this machine, or on a Dask cluster."""
    check_format(json, markdown)
    configure_logging(log_level)
    experiment = load_experiment(file)
    if experiment.mode != "drive":
        raise InputError(
            f"{file}: mode is {experiment.mode!r}, which takes its runs from Kafka; "
            "use `tailrace serve`, or leave mode out"
        )
    if keep_samples:
        experiment = experiment.updated(keep_samples=True)
    check_size(experiment)
    _check_report(report)
    chosen = choose_simulator(simulator, command, scenarios)
    if dask:
        with dask_client(dask) as client:
            given = ExecutorPool(client, chosen, workers, timeout)
            ended = _race(experiment, closing(given), state, listen)
    else:
        pool = local_pool(chosen, workers or resources.cores(), timeout, state, say)
        ended = _race(experiment, pool, state, listen)
    _show(ended, report, json, markdown)


def _check_report(report: Path | None) -> None:
    if report and (report.is_dir() or not report.parent.is_dir()):
        raise InputError(f"--report is {str(report)!r}; name a file in a folder that exists")


def _race(
    experiment: Experiment,
    pool: AbstractContextManager[Pool],
    state: Path | None,
    listen: str | None,
) -> ExperimentSnapshot:
    cure = "run the same command to resume" if state else "with --state, a race can be resumed"
    try:
        ended = open_and_race(
            experiment, state, listen, pool, stop_signals(), terminal.live_progress
        )
    except ExecutorFailed as error:
        raise ServiceError(f"{error}; {cure}") from None
    if ended is None:
        raise ServiceError(f"stopped before the end; {cure}")
    return ended


def _show(
    ended: ExperimentSnapshot, report: Path | None, json: bool, markdown: bool = False
) -> None:
    if json:
        print_json(json_view.summary(ended))
    elif markdown:
        print(as_markdown(json_view.detail(ended)))
    else:
        terminal.print_final(ended)
    if report:
        write_report(ended, report)
    raise typer.Exit(
        exit_code(ended.result.state, (arm.passed for arm in ended.result.arms.values()))
    )
