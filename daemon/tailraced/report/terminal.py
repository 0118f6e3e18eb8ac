"""A race in a terminal. Everything is drawn from the JSON view, so `watch` can draw it too."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from tailraced.protocol.snapshot import ExperimentSnapshot, Snapshot
from tailraced.report import json_view
from tailraced.report.display import counted, duration, figures, percent, printable
from tailraced.report.json_view import Json

LIVE_ROWS, FINAL_ROWS = 10, 25
REDRAW_SECONDS, PLAIN_SECONDS = 0.25, 5.0
OVERLAP = (
    "Intervals may overlap at a decision: the race tests the leader against each rival directly, "
    "which takes fewer samples than separating their intervals."
)
_COLOURS = {"running": "cyan", "paused": "yellow", "decided": "green", "cancelled": "yellow"}


@contextmanager
def live_progress(source: Callable[[], Snapshot]) -> Iterator[None]:
    """Show the experiments of `source` on standard error until the block ends."""
    console, stop = Console(stderr=True), threading.Event()

    def follow(show: Callable[[RenderableType, str], None]) -> None:
        while not stop.wait(REDRAW_SECONDS if console.is_interactive else PLAIN_SECONDS):
            snapshot = source()
            if len(snapshot.experiments) == 1:
                race = json_view.detail(snapshot.experiments[0])
                show(draw_race(race), race_line(race))
            elif snapshot.experiments:
                service = json_view.overview(snapshot)
                show(draw_service(service), service_lines(service))

    with screen(console) as show:
        thread = threading.Thread(target=follow, args=(show,), name="progress", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def print_final(experiment: ExperimentSnapshot) -> None:
    """Print the verdict, its table and its guarantee on standard output."""
    Console().print(draw_race(json_view.detail(experiment), final=True))


@contextmanager
def screen(console: Console) -> Iterator[Callable[[RenderableType, str], None]]:
    """Give `show(picture, text)`: a terminal redraws the picture, a pipe gets each new text."""
    if console.is_interactive:
        with Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False
        ) as live:
            yield lambda picture, _: live.update(picture, refresh=True)
        return
    shown = ""

    def show(_: RenderableType, text: str) -> None:
        nonlocal shown
        if text != shown:
            console.print(Text(text), soft_wrap=True)
        shown = text

    yield show


def race_line(race: Json) -> str:
    """One experiment on one line."""
    parts = [f"{race['experiment']}:", race["headline"], f"{_tally(race)}.", *race["warnings"]]
    return printable(" ".join(parts))


def service_lines(service: Json) -> str:
    """The service's troubles, then a line for each experiment."""
    lines = [*_troubles(service), *map(race_line, service["experiments"])]
    return "\n".join(lines) or "No experiments yet."


def draw_race(race: Json, *, final: bool = False) -> RenderableType:
    """One experiment, from `json_view.detail`."""
    parts: list[RenderableType] = [
        Text.assemble(_text(race["experiment"], "bold"), "  ", _state(race, final=final)),
        _text(race["headline"], "bold"),
    ]
    if race["reason"] and not race["winner"]:
        parts.append(_text(race["reason"]))
    if not final:
        parts.append(ProgressBar(1.0, race["progress"] or 0, width=40, complete_style="cyan"))
        parts.append(Text())
    parts += [_text(f"{_tally(race)}."), _arms(race, FINAL_ROWS if final else LIVE_ROWS)]
    warnings = [each for each in race["warnings"] if not final or each != race["guarantee"]]
    parts += [_text(f"Warning: {warning}", "yellow") for warning in warnings]
    parts += [_text(_stalled(block), "yellow") for block in race["farm"]["stalled"][:3]]
    if final:
        parts += _small_print(race)
    return Group(*parts)


def draw_service(service: Json) -> RenderableType:
    """Every experiment, from `json_view.overview`."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    for heading in "experiment", "state", "leader":
        table.add_column(heading, overflow="fold")
    for heading in "progress", "samples", "to go", "warnings":
        table.add_column(heading, justify="right", overflow="fold")
    for race in sorted(service["experiments"], key=lambda race: race["state"] != "running"):
        table.add_row(
            _text(race["experiment"]),
            _state(race),
            _text(race["leader"] if race["samples"] else "-"),
            "-" if race["progress"] is None else f"{math.floor(100 * race['progress'])}%",
            f"{race['samples']:,}",
            "" if race["remaining_seconds"] is None else duration(race["remaining_seconds"]),
            _text(str(len(race["warnings"]) or ""), "yellow"),
        )
    troubles = [Text(trouble, "yellow") for trouble in _troubles(service)]
    return Group(*troubles, table if table.rows else Text("No experiments yet."))


def _troubles(service: Json) -> Iterator[str]:
    if not service["ready"]:
        yield printable(f"Not ready: {service['problem'] or 'starting'}")
    if rejected := [f"{why} ({count:,})" for why, count in service["rejected"].items() if count]:
        yield printable(f"Rejected records: {', '.join(rejected)}")


def _tally(race: Json) -> str:
    tally = counted(race["samples"], "sample")
    if race["samples"] and race["evidence"] is not None and race["threshold"] is not None:
        tally += f"; evidence {race['evidence']:.1f}, with {race['threshold']:.1f} needed"
    if race["samples"] and race["state"] in ("running", "paused", "budget_exhausted"):
        if race["remaining"] is None:
            return f"{tally}; no end in sight"
        roughly = round(race["remaining"], 2 - len(str(race["remaining"])))
        tally += f"; about {roughly:,} more to decide"
        if race["remaining_seconds"] is not None:
            tally += f" ({duration(race['remaining_seconds'])})"
    return tally


def _arms(race: Json, rows: int) -> Table:
    sign = 1 if race["direction"] == "minimize" else -1

    def place(name: str) -> tuple[bool, bool, float]:
        arm = race["arms"][name]
        loss = math.inf if arm["estimate"] is None else sign * arm["estimate"]
        return name != race["leader"], arm["ruled_out"], loss

    names = sorted(race["arms"], key=place)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=0, caption_justify="left")
    table.add_column("arm", overflow="fold")
    # A figure cut short would be a wrong figure, so a narrow terminal folds it.
    for heading in "estimate", "interval", "samples", "target", "evidence":
        table.add_column(f" {heading}", justify="right", overflow="fold")
    for name in names[:rows]:
        arm, leads = race["arms"][name], name == race["leader"] and race["samples"] > 0
        estimate, lower, upper = figures(arm["estimate"], arm["lower"], arm["upper"])
        cells = (
            estimate,
            f"[{lower}, {upper}]",
            f"{arm['samples']:,} ({arm['samples'] / (race['samples'] or 1):.0%})",
            f"{arm['weight'] or 0:.0%}",
            ("winner" if race["winner"] else "leader") if leads else _evidence(arm),
        )
        style = f"bold {_COLOURS.get(race['state'], '')}" if leads else ""
        table.add_row(_text(name), *(Text(f" {cell}") for cell in cells), style=style)
    if len(names) > rows:
        table.caption = f"and {counted(len(names) - rows, 'more arm')}"
    return table


def _evidence(arm: Json) -> str:
    if arm["ruled_out"]:
        return "ruled out"
    if not arm["samples"] or arm["evidence"] is None or arm["threshold"] is None:
        return "-"
    return f"{arm['evidence']:.1f} of {arm['threshold']:.1f}"


def _small_print(race: Json) -> Iterator[Text]:
    yield _text(f"Guarantee: {race['guarantee']}", "" if race["proven"] else "yellow")
    yield Text("Assumed:", "dim")
    for condition in race["assumes"]:
        yield _text(f"- {condition}", "dim")
    each = {name: arm["assumption"] for name, arm in race["arms"].items()}
    if len(set(each.values())) > 1:
        for name in list(each)[:FINAL_ROWS]:
            yield _text(f"  {name}: {each[name]}", "dim")
    if race["state"] != "assumption_violated":
        miss = f"The chance that any interval ever misses is at most {percent(race['delta'])}."
        yield Text(f"{miss} {OVERLAP}" if race["winner"] else miss, "dim")


def _stalled(block: Json) -> str:
    error = f": {block['last_error']}" if block["last_error"] else ""
    return (
        f"  {block['arm']}, block {block['block']} (seed {block['seed']}), asked for "
        f"{block['attempts']} times in {duration(block['waiting_seconds'])}{error}"
    )


def _state(race: Json, *, final: bool = False) -> Text:
    word = "undecided" if final and race["state"] == "running" else race["state"].replace("_", " ")
    state = _text(word, _COLOURS.get(race["state"], "red"))
    return state if race["proven"] else Text.assemble(state, (" (unproven rule)", "yellow"))


def _text(text: str, style: str = "") -> Text:
    """Text that neither rich nor the terminal will interpret."""
    return Text(printable(text), style)
