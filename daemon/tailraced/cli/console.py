"""What every command shares: exit codes, the two output streams, and the `--json` flag."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from tailrace import lazy
from tailrace.errors import InputError
from tailraced.notices import say as say
from tailraced.notices import say_compiling as say_compiling

if TYPE_CHECKING:
    from tailrace import compilation
else:
    compilation = lazy.module("tailrace.compilation")

DECIDED, FAILURE, BAD_INPUT, NO_WINNER, PAST_MARGIN = 0, 1, 2, 3, 4

JsonFlag = Annotated[
    bool, typer.Option("--json", envvar="TAILRACE_JSON", help="Print one JSON object when done.")
]
MarkdownFlag = Annotated[
    bool, typer.Option("--markdown", help="Print a short table for a pull request when done.")
]


def check_format(json: bool, markdown: bool) -> None:
    """Refuse two forms for the one standard output."""
    if json and markdown:
        raise InputError("--json and --markdown both say what to print; give one of them")


def print_json(value: object) -> None:
    """Print the one object of `--json` on standard output."""
    print(json.dumps(value, allow_nan=False), flush=True)


def exit_code(state: str, passed: Iterable[bool | None]) -> int:
    """The exit code for a race that stopped in `state`, with each arm's `passed`."""
    if state != "failed" and any(each is False for each in passed):  # a failure claims nothing
        return PAST_MARGIN
    return DECIDED if state == "decided" else NO_WINNER


def announce_compiling() -> None:
    """Have the wait explained, should a kernel that the command needs have to be compiled."""
    compilation.on_first_compile(say_compiling)
