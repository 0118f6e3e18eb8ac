"""A race in a terminal. Everything is drawn from the JSON view, so `watch` can draw it too."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain

from rich import box
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.segment import Segment, Segments
from rich.table import Table
from rich.text import Text

from tailraced.protocol.snapshot import ExperimentSnapshot, Snapshot
from tailraced.report import json_view
from tailraced.report.arms_table import arms_table
from tailraced.report.display import counted, duration, printable, quoted, settings
from tailraced.report.json_view import Json

# Drawing shares the interpreter with the race, so a live table stays short.
MIN_ROWS, LIVE_ROWS = 3, 10
REDRAW_SECONDS, PLAIN_SECONDS = 0.25, 5.0
_DRAWING_SHARE = 0.05  # of one core at most, however many arms there are
_ASSUMPTIONS = 3
_COLOURS = {"running": "cyan", "paused": "yellow", "decided": "green", "cancelled": "yellow"}


@contextmanager
def live_progress(source: Callable[[], Snapshot]) -> Iterator[None]:
    """Show the experiments of `source` on standard error until the block ends."""
    console, stop = Console(stderr=True), threading.Event()

    def follow(show: Callable[[RenderableType, str], None]) -> None:
        pause, cost = REDRAW_SECONDS if console.is_interactive else PLAIN_SECONDS, 0.0
        while not stop.wait(max(pause, cost / _DRAWING_SHARE)):
            began, snapshot = time.thread_time(), source()
            if len(snapshot.experiments) == 1:
                race = json_view.detail(snapshot.experiments[0])
                show(draw_race(race), race_line(race))
            elif snapshot.experiments:
                service = json_view.overview(snapshot)
                show(draw_service(service), service_lines(service))
            cost = time.thread_time() - began

    with screen(console) as show:
        thread = threading.Thread(target=follow, args=(show,), name="progress", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def print_final(experiment: ExperimentSnapshot) -> None:
    """Print the table, the guarantee and the verdict on standard output."""
    print_verdict(json_view.detail(experiment))


def print_verdict(race: Json) -> None:
    """`print_final`, from `json_view.detail`."""
    console, (cause, _, rest) = Console(), race["reason"].partition("\n")
    console.print(draw_race(race | {"reason": cause}, final=True))
    # The rest is a traceback and a command to copy, so only the terminal may wrap it.
    for line in rest.splitlines():
        console.print(_text(line), soft_wrap=True)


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
    parts = [f"{race['experiment']}:", race["headline"], f"{_tally(race)}.", race.get("answer")]
    parts += [*race.get("farm", {}).get("notes", ()), *race["warnings"]]
    return printable(" ".join(filter(None, parts)))


def service_lines(service: Json) -> str:
    """The service's troubles, then a line for each experiment."""
    lines = [*_troubles(service), *map(race_line, service["experiments"])]
    return "\n".join(lines) or "No experiments yet."


def draw_race(race: Json, *, final: bool = False) -> RenderableType:
    """One experiment, from `json_view.detail`, fitted to the screen with the verdict last."""
    title = Text.assemble(_text(race["experiment"], "bold"), "  ", _state(race, final=final))
    above: list[RenderableType] = [Text.assemble(title, "  ", _text(f"{_tally(race)}."))]
    if race["state"] == "failed" and not race["samples"]:  # leave the screen to its traceback
        return Group(*above, *map(_text, race["farm"]["notes"]), *_verdict(race, final=False))
    if not final:
        above += [ProgressBar(1.0, race["progress"] or 0, width=40, complete_style="cyan"), Text()]
    below: list[RenderableType] = [*_small_print(race)] if final else []
    warnings = [each for each in race["warnings"] if not final or each != race["guarantee"]]
    below += map(_text, race["farm"]["notes"])
    below += [_text(f"Warning: {warning}", "yellow") for warning in warnings]
    below += [_text(_stalled(block), "yellow") for block in race["farm"]["stalled"][:3]]
    below += _verdict(race, final=final)
    return _Fitted(race, Group(*above), Group(*below), math.inf if final else LIVE_ROWS)


@dataclass(frozen=True)
class _Fitted:
    """The table of arms between two texts, with as many rows as the screen has room for."""

    race: Json
    above: RenderableType
    below: RenderableType
    most: float
    """The most rows to draw, whatever the room."""

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        def lines(*parts: RenderableType) -> list[list[Segment]]:
            free = options.update(height=None)
            return console.render_lines(Group(*parts), free, pad=False, new_lines=True)

        above, below = lines(self.above), lines(self.below)
        room = console.height - len(above) - len(below) - 1  # the shell's prompt takes a line
        # Every selected arm keeps its row, and to leave out a single arm would save no line.
        least = max(MIN_ROWS, len(self.race["selected"]))
        least += len(self.race["arms"]) == least + 1
        rows = max(least, int(min(room - 1, len(self.race["arms"]), self.most)))
        while len(table := lines(*arms_table(self.race, rows, options.max_width))) > room:
            if rows == least:
                break
            rows = max(least, rows - (len(table) - room + 1) // 2)
        yield Segments(chain(*above, *table, *below))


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
    if reused := race.get("farm", {}).get("reused"):
        tally += f"; {reused:,} reused from storage"
    if race["samples"] and race["remaining_seconds"] is not None:
        tally += f"; about {duration(race['remaining_seconds'])} to go"
    return tally


def _small_print(race: Json) -> Iterator[Text]:
    if race["interval_note"]:
        yield _text(race["interval_note"], "dim")
    each = [f"{quoted(name)}: {race['arms'][name]['assumption']}" for name in race["ranking"]]
    own = ""
    if len({arm["assumption"] for arm in race["arms"].values()}) > 1:
        rest = f"; --json has the other {len(each) - _ASSUMPTIONS:,}" * (len(each) > _ASSUMPTIONS)
        own = f" {'; '.join(each[:_ASSUMPTIONS])}{rest}."
    yield _text(f"Assumed: {' '.join(race['assumes'])}{own}", "dim")


def _verdict(race: Json, *, final: bool) -> Iterator[Text]:
    """The last lines, which stay on screen longest."""
    if final:
        yield _text(f"Guarantee: {race['guarantee']}", "yellow" if _unproven(race) else "")
        yield Text()
    headline, answer = _text(race["headline"], "bold"), filter(None, [race["answer"]])
    if race["winner"]:
        yield from (*map(_text, answer), headline)
    else:
        yield from (headline, *map(_text, [*race["reason"].splitlines(), *answer]))
    if final and (race["winner"] or race["answer"]):
        leaders = [name for name in race["ranking"] if name in race["leaders"]]
        for name in leaders if race["winner"] else leaders[:MIN_ROWS]:
            # A grid's arms are named by their params.
            if (params := settings(race["arms"][name]["params"])) not in ("", name):
                yield _text(f"Params of {quoted(name)}: {params}")


def _unproven(race: Json) -> bool:
    return bool(race["rule"] == "heuristic")


def _stalled(block: Json) -> str:
    error = f": {block['last_error']}" if block["last_error"] else ""
    return (
        f"  {block['arm']}, block {block['block']} (seed {block['seed']}), asked for "
        f"{block['attempts']} times in {duration(block['waiting_seconds'])}{error}"
    )


def _state(race: Json, *, final: bool = False) -> Text:
    word = "undecided" if final and race["state"] == "running" else race["state"].replace("_", " ")
    state = _text(word, _COLOURS.get(race["state"], "red"))
    return Text.assemble(state, (" (unproven rule)", "yellow")) if _unproven(race) else state


def _text(text: str, style: str = "") -> Text:
    """Text that neither rich nor the terminal will interpret."""
    return Text(printable(text), style)
