"""`tailrace watch` and `tailrace report`: the page of a running daemon, as text or as a file."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from tailrace.results import State
from tailraced.cli.console import JsonFlag, exit_code, print_json, say
from tailraced.errors import ServiceError
from tailraced.report import terminal
from tailraced.report.web.client import Daemon
from tailraced.report.web.report import save

DEFAULT_URL = "http://127.0.0.1:9464"
POLL_SECONDS = 1.0
# How many polls in a row may fail: enough to ride out a restart and its replay.
PATIENCE = 60

Name = Annotated[
    str | None, typer.Argument(metavar="[EXPERIMENT]", help="Not needed when there is only one.")
]
Url = Annotated[
    str,
    typer.Option("--url", metavar="URL", envvar="TAILRACE_URL", help="Where the daemon listens."),
]


def watch(name: Name = None, url: Url = DEFAULT_URL, json: JsonFlag = False) -> None:
    """Follow an experiment to its end, or all of a daemon's experiments until interrupted."""
    daemon = Daemon(url)
    with terminal.screen(Console(stderr=True)) as show:
        daemon.overview()  # a wrong address fails at once, not after a minute of patience
        listing = False
        for service in _polled(daemon.overview):
            # A daemon that is starting does not yet know its experiments.
            if not listing and (service["ready"] or service["experiments"]):
                if name is not None or json or len(service["experiments"]) == 1:
                    break
                listing = True
            show(terminal.draw_service(service), terminal.service_lines(service))
        found = daemon.find(name)
        for race in _polled(lambda: daemon.detail(found)):
            if State(race["state"]).ended:
                break
            show(terminal.draw_race(race), terminal.race_line(race))
    if json:
        print_json(race)
    else:
        Console().print(terminal.draw_race(race, final=True))
    raise typer.Exit(exit_code(race["state"]))


def report(
    output: Annotated[
        Path, typer.Option("--output", metavar="FILE", envvar="TAILRACE_OUTPUT", help="The file.")
    ],
    name: Name = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Save an experiment's page from a running daemon as one self-contained HTML file."""
    daemon = Daemon(url)
    race = daemon.detail(daemon.find(name), history=True)
    save(race, output)
    say(f"Saved {race['experiment']!r} ({race['state']}) to {output}")


def _polled(ask: Callable[[], dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Answers without end; only a long run of failures raises."""
    failures = 0
    while True:
        try:
            answer = ask()
        except ServiceError:
            failures += 1
            if failures >= PATIENCE:
                raise
            if failures == 1:
                say("Lost the daemon or its experiment; trying again for a minute.")
        else:
            failures = 0
            yield answer
        time.sleep(POLL_SECONDS)
