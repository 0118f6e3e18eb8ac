"""The flags that say which simulator to run."""

import os
from typing import Annotated

import typer

from tailrace.errors import InputError
from tailraced.offline.scenarios import with_scenarios
from tailraced.worker.simulators import Function, Program, Simulator

_VARIABLE = "TAILRACE_SIMULATOR"

SimulatorFlag = Annotated[
    str | None,
    typer.Option(
        "--simulator",
        metavar="FILE:FUNC",
        envvar=_VARIABLE,
        show_default=False,
        help="A Python function, as models/bank.py:simulate or MODULE:FUNCTION.",
    ),
]
# No variable stands for this one: a program comes from the command line and nowhere else.
CommandFlag = Annotated[
    str | None,
    typer.Option(
        "--command",
        metavar="TEXT",
        show_default=False,
        help="A program that makes one run, with no shell: './model {servers} {seed}'.",
    ),
]
ScenariosFlag = Annotated[
    str | None,
    typer.Option(
        "--scenarios",
        metavar="SOURCE",
        envvar="TAILRACE_SCENARIOS",
        show_default=False,
        help="A table, or a function as FILE.py:FUNCTION, whose columns join each arm's params.",
    ),
]


def choose_simulator(
    simulator: str | None, command: str | None, scenarios: str | None
) -> Simulator:
    """The simulator that the flags must give. `--command` overrides the environment."""
    if command is not None:
        if simulator not in (None, os.environ.get(_VARIABLE)):
            raise InputError("--simulator and --command are both given; leave one out")
        return with_scenarios(Program(command), scenarios)
    if simulator is None:
        raise InputError(
            "no simulator is given; add --simulator FILE.py:FUNCTION, or --command './model {seed}'"
        )
    return with_scenarios(Function(simulator), scenarios)
