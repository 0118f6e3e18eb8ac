"""A race in a terminal. Everything is drawn from the JSON view, so `watch` can draw it too.

The daemon that `watch` asks may be an older release, so newer fields are read with `get`.
"""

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
from tailraced.report.arms_table import arms_table, has_leader, noun_of
from tailraced.report.display import counted, duration, durations, printable, quoted, settings
from tailraced.report.json_view import Json
from tailraced.report.monitors.terminal import draw_monitor

# Drawing shares the interpreter with the race, so a live table stays short.
MIN_ROWS, LIVE_ROWS = 3, 10
OPENING_SECONDS, REDRAW_SECONDS, PLAIN_SECONDS = 0.02, 0.25, 5.0
_DRAWING_SHARE = 0.05  # of one core at most, however many arms there are
_ASSUMPTIONS = 3
_COLOURS = {"running": "cyan", "paused": "yellow", "decided": "green", "cancelled": "yellow"}


@contextmanager
def live_progress(source: Callable[[], Snapshot]) -> Iterator[None]:
    """Show the experiments of `source` on standard error until the block ends."""
    console, stop = Console(stderr=True), threading.Event()

    def follow(show: Callable[[RenderableType, str], None]) -> None:
        usual = REDRAW_SECONDS if console.is_interactive else PLAIN_SECONDS
        cost = 0.0
        while not (experiments := source().experiments):
            if stop.wait(OPENING_SECONDS):
                return
        # A warning on the terms, such as a budget too small, is of most use before it is spent.
        until, pause = time.monotonic() + usual, 0.0
        while time.monotonic() < until and not any(e.result.warnings for e in experiments):
            if stop.wait(OPENING_SECONDS):
                return
            experiments = source().experiments
        while not stop.wait(max(pause, cost / _DRAWING_SHARE)):
            began, snapshot = time.thread_time(), source()
            if len(snapshot.experiments) == 1:
                (only,) = snapshot.experiments
                race = json_view.detail(only, history=bool(only.monitor))
                show(draw_race(race), race_line(race))
            elif snapshot.experiments:
                service = json_view.overview(snapshot)
                show(draw_service(service), service_lines(service))
            pause, cost = usual, time.thread_time() - began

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
    console, (first, _, rest) = Console(), race["reason"].partition("\n")
    console.print(draw_race(race | {"reason": first}, final=True))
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
    parts = [
        f"{race['experiment']}:",
        race["headline"],
        f"{_sample_count(race)}.",
        race.get("answer"),
    ]
    parts += [*race.get("farm", {}).get("notes", ()), *race["warnings"]]
    return printable(" ".join(filter(None, parts)))


def cause(race: Json) -> str:
    """The `reason`, where it adds to headline and answer. After a spent budget they say more."""
    return "" if race["state"] in ("decided", "budget_exhausted") else str(race["reason"])


def service_lines(service: Json) -> str:
    """The service's problems, then a line for each experiment."""
    lines = [*_problems(service), *map(race_line, service["experiments"])]
    return "\n".join(lines) or "No experiments yet."


def draw_race(race: Json, *, final: bool = False) -> RenderableType:
    """One experiment, from `json_view.detail`, fitted to the screen with the verdict last."""
    if race.get("mode") == "monitor":
        return draw_monitor(race, None if final else LIVE_ROWS)
    title = Text.assemble(_text(race["experiment"], "bold"), "  ", _state(race, final=final))
    above: list[RenderableType] = [Text.assemble(title, "  ", _text(f"{_sample_count(race)}."))]
    if race["state"] == "failed" and not race["samples"]:  # leave the screen to its traceback
        return Group(*above, *map(_text, race["farm"]["notes"]), *_verdict(race, final=False))
    if not final:
        above += [ProgressBar(1.0, race["progress"] or 0, width=40, complete_style="cyan"), Text()]
    below: list[RenderableType] = [*_footnotes(race)] if final else []
    below += map(_text, race["farm"]["notes"])
    below += [_text(f"Warning: {warning}", "yellow") for warning in race["warnings"]]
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
    for heading in "progress", "runs", "to go", "warnings":
        table.add_column(heading, justify="right", overflow="fold")
    for race in sorted(service["experiments"], key=lambda race: race["state"] != "running"):
        table.add_row(
            _text(race["experiment"]),
            _state(race),
            _text(race["leader"] if race["samples"] and has_leader(race) else "-"),
            "-" if race["progress"] is None else f"{math.floor(100 * race['progress'])}%",
            f"{race['samples']:,}",
            _time_left(race),
            _text(str(len(race["warnings"]) or ""), "yellow"),
        )
    problems = [Text(problem, "yellow") for problem in _problems(service)]
    return Group(*problems, table if table.rows else Text("No experiments yet."))


def _problems(service: Json) -> Iterator[str]:
    if not service["ready"]:
        yield printable(f"Not ready: {service['problem'] or 'starting'}")
    if rejected := [f"{why} ({count:,})" for why, count in service["rejected"].items() if count]:
        yield printable(f"Rejected records: {', '.join(rejected)}")


def _sample_count(race: Json) -> str:
    count = counted(race["samples"], noun_of(race))
    if values := race.get("values"):
        count += f" with {counted(values, 'value')}"
    # Stored runs come in all at once, and the race may not have needed them all.
    if reused := min(race.get("farm", {}).get("reused", 0), race["samples"]):
        count += f"; {reused:,} reused from storage"
    if race["samples"] and (time_left := _time_left(race)):
        count += f"; {time_left} to go"
    return count


def _time_left(race: Json) -> str:
    if not (seconds := race["remaining_seconds"]):
        return ""
    ends = race.get("remaining_range", [race["remaining"]] * 2)
    return durations(*(seconds * end / race["remaining"] for end in ends)) if ends else ""


def _footnotes(race: Json) -> Iterator[Text]:
    if primer := race.get("primer"):
        yield _text(primer, "dim")
    if race["interval_note"] and not race["known"]:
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
        if not race["interval_note"]:  # elsewhere the verdict says what it can be trusted for
            yield _text(f"Guarantee: {race['guarantee']}")
        yield Text()
    claim = race["headline"].removesuffix(race.get("caveat", ""))
    headline = Text.assemble(_text(claim, "bold"), _text(race["headline"][len(claim) :]))
    answer = filter(None, [race["answer"]])
    if decided := race["state"] == "decided":
        yield from (*map(_text, answer), headline)
    else:
        yield from (headline, *map(_text, [*cause(race).splitlines(), *answer]))
    if final and (decided or race["answer"]) and has_leader(race):
        leaders = [name for name in race["ranking"] if name in race["leaders"]]
        for name in leaders if decided else leaders[:MIN_ROWS]:
            # A grid's arms are named by their params.
            if (params := settings(race["arms"][name]["params"])) not in ("", name):
                yield _text(f"Params of {quoted(name)}: {params}")


def _stalled(block: Json) -> str:
    error = f": {block['last_error']}" if block["last_error"] else ""
    return (
        f"  {block['arm']}, block {block['block']} (seed {block['seed']}), asked for "
        f"{block['attempts']} times in {duration(block['waiting_seconds'])}{error}"
    )


def _state(race: Json, *, final: bool = False) -> Text:
    word = "undecided" if final and race["state"] == "running" else race["state"].replace("_", " ")
    if race.get("alarms"):
        return Text("alarm", "bold red")
    word = "stopped" if race.get("stopped_at") else word
    state = _text(word, _COLOURS.get(race["state"], "red"))
    weak = "unproven rule" if race["rule"] == "heuristic" else race.get("batch") and "approximate"
    return Text.assemble(state, (f" ({weak})", "yellow")) if weak else state


def _text(text: str, style: str = "") -> Text:
    """Text that neither rich nor the terminal will interpret."""
    return Text(printable(text), style)
