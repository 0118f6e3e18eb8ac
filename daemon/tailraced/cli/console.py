"""What every command shares: exit codes, the two output streams, and the `--json` flag."""

import json
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from tailrace import lazy

if TYPE_CHECKING:
    from tailrace import compilation
else:
    compilation = lazy.module("tailrace.compilation")

DECIDED, FAILURE, BAD_INPUT, NO_WINNER = 0, 1, 2, 3

JsonFlag = Annotated[
    bool, typer.Option("--json", envvar="TAILRACE_JSON", help="Print one JSON object when done.")
]


def say(text: str) -> None:
    """Tell the user something on standard error. Control characters are shown, never obeyed."""
    shown = (c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    print("".join(shown), file=sys.stderr, flush=True)


def print_json(value: object) -> None:
    """Print the one object of `--json` on standard output."""
    print(json.dumps(value, allow_nan=False), flush=True)


def exit_code(state: str) -> int:
    """The exit code for a race that stopped in `state`."""
    return DECIDED if state == "decided" else NO_WINNER


def say_compiling() -> None:
    """Explain the wait of a first run."""
    say("Compiling the solver. This takes up to a minute, and only the first time.")


def load_kernels() -> None:
    """Make the solver ready, saying so first if that will take a while."""
    if not compilation.is_cached():
        say_compiling()
    compilation.warm_up()
