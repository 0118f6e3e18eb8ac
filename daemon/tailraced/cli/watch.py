"""`tailrace watch` and `tailrace report`: a race's page, as text or as a file."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from tailrace import lazy
from tailrace.errors import InputError
from tailrace.race.results import State
from tailraced.cli.console import JsonFlag, exit_code, print_json, say
from tailraced.errors import ServiceError
from tailraced.protocol.snapshot import Snapshot
from tailraced.report import json_view, terminal
from tailraced.report.web.client import Daemon
from tailraced.report.web.report import save
from tailraced.runtime import resources

if TYPE_CHECKING:
    from tailraced.admin import saved
else:
    saved = lazy.module("tailraced.admin.saved")

DEFAULT_URL = "http://127.0.0.1:9464"
POLL_SECONDS = 1.0
# How many polls in a row may fail: enough to ride out a restart and its replay.
MAX_FAILURES = 60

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
        daemon.overview()  # a wrong address fails at once, not after a minute of retries
        listing = False
        for service in _polled(daemon.overview):
            # A daemon that is starting does not yet know its experiments.
            if not listing and (service["ready"] or service["experiments"]):
                if name is not None or json or len(service["experiments"]) == 1:
                    break
                listing = True
            show(terminal.draw_service(service), terminal.service_lines(service))
        found = daemon.find(name)
        modes = {each["experiment"]: each.get("mode") for each in service["experiments"]}
        history = modes.get(found) == "monitor"
        for race in _polled(lambda: daemon.detail(found, history=history)):
            if State(race["state"]).ended:
                break
            show(terminal.draw_race(race), terminal.race_line(race))
    if json:
        print_json(race)
    else:
        terminal.print_verdict(race)
    raise typer.Exit(exit_code(race["state"], (arm.get("passed") for arm in race["arms"].values())))


def report(
    output: Annotated[
        Path | None,
        typer.Option("--output", metavar="FILE", envvar="TAILRACE_OUTPUT", help="The file."),
    ] = None,
    name: Name = None,
    url: Url = DEFAULT_URL,
    # These two read no variable: where one is set for `run` or `serve`, a daemon is still asked.
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Read this state folder, not a daemon.")
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="With --state, serve the page until interrupted."),
    ] = None,
) -> None:
    """Save an experiment's page as one HTML file, from a daemon or a state folder."""
    if listen is not None and state is None:
        raise InputError("--listen serves the page of a state folder; give --state too")
    if output is None and listen is None:
        raise InputError("--output is missing; name the file to save, such as report.html")
    if state is None:
        daemon = Daemon(url)
        race = daemon.detail(daemon.find(name), history=True)
    else:
        stored = saved.saved_snapshot(state)
        if name not in (None, stored.name):
            raise InputError(f"{state} holds {stored.name!r}, not {name!r}; leave the name out")
        race = json_view.detail(stored, history=True)
    if output is not None:
        save(race, output)
        standing = "stopped" if race.get("stopped_at") else race["state"]
        say(f"Saved {race['experiment']!r} ({standing}) to {output}")
    if listen is not None:
        with resources.listening(listen, lambda: Snapshot((stored,))) as address:
            say(f"Serving {state} as it stands now, until Ctrl-C, at {address}")
            while True:
                time.sleep(POLL_SECONDS)


def _polled(ask: Callable[[], dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Answers without end; only a long run of failures raises."""
    failures = 0
    while True:
        try:
            answer = ask()
        except ServiceError:
            failures += 1
            if failures >= MAX_FAILURES:
                raise
            if failures == 1:
                say("Lost the daemon or its experiment; trying again for a minute.")
        else:
            failures = 0
            yield answer
        time.sleep(POLL_SECONDS)
