"""The `tailrace` command."""

import atexit
import gc
import io
import sys
import warnings
from typing import Annotated

import typer

from tailrace import __version__
from tailrace.errors import InputError
from tailraced.cli.commands import LazyGroup, plain_app
from tailraced.cli.console import BAD_INPUT, FAILURE, say
from tailraced.errors import ServiceError

GC_THRESHOLD = 100_000

app = plain_app(
    cls=LazyGroup, no_args_is_help=True, context_settings={"help_option_names": ["-h", "--help"]}
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tailrace {__version__}")
        raise typer.Exit


@app.callback()
def _tailrace(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find the design with the lowest tail risk, in few runs.

    The error bound needs independent runs. Unless you state an assumption, it may also leave out
    disasters that no run has shown. Each verdict gives its conditions.

    Exit codes: 0 decided, 3 ended without a winner, 4 an arm fails against the baseline,
    2 bad input, 1 any other failure.
    """


def main() -> None:
    """Run a command, and turn an expected error into one line and an exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the locale lacks
    # Importing the compiler makes many objects and no garbage. Walking them again and again, and
    # once more at exit, would take a sixth of a short command's time.
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)
    # A warning is about the user's files and flags, so the line of our source would only confuse.
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    try:
        app(prog_name="tailrace")
    except (ServiceError, OSError) as error:
        say(f"error: {error}")
        sys.exit(FAILURE)
    except InputError as error:
        say(f"error: {error}")
        sys.exit(BAD_INPUT)
