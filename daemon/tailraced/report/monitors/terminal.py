"""A monitor in a terminal, drawn from its JSON view."""

import time
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from tailraced.report.display import counted, exactly, figures, printable, quoted

_BARS, _TRACE_WIDTH, _EVENTS = "▁▂▃▄▅▆▇█", 24, 4
_COLOURS = {"alarm": "bold red", "stale": "yellow"}


def draw_monitor(monitor: dict[str, Any], rows: int | None) -> RenderableType:
    """The first `rows` arms, those in alarm first; then the latest events and the headline."""
    history, names = monitor.get("history"), monitor["ranking"][:rows]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    for heading in "arm", "status", monitor["objective"], "interval", "limit":
        table.add_column(heading, overflow="fold")
    if history:
        table.add_column("over time", no_wrap=True)
    for name in names:
        arm = monitor["arms"][name]
        estimate, lower, upper = figures(arm["estimate"], arm["lower"], arm["upper"])
        table.add_row(
            Text(printable(name)),
            Text(arm["status"], _COLOURS.get(arm["status"], "")),
            estimate,
            f"{lower} to {upper}",
            "-" if arm["limit"] is None else exactly(arm["limit"]),
            *([_trace(history["arms"][name])] if history else []),
        )
    hidden = len(monitor["arms"]) - len(names)
    lines = [(f"And {counted(hidden, 'other arm')}.", "dim")] * (hidden > 0)
    lines += [(f"{monitor['interval_note']} {monitor['guarantee']}", "dim")]
    lines += [(_event(each), "") for each in monitor["events"][-_EVENTS:]]
    lines += [(f"Warning: {each}", "yellow") for each in monitor["warnings"]]
    lines += [(monitor["headline"], "bold red" if monitor["alarms"] else "bold")]
    title = f"  monitor, {monitor['state']}  {counted(monitor['samples'], 'value')}."
    return Group(
        Text.assemble((printable(monitor["experiment"]), "bold"), title),
        table,
        *(Text(printable(line), style) for line, style in lines),
    )


def _event(event: dict[str, Any]) -> str:
    what = f"{quoted(event['arm'])} cleared at value {event['at']:,}"
    if event["alarm"]:
        what = (
            f"{quoted(event['arm'])} fired{'' if event['proven'] else ', unproven,'} at value "
            f"{event['at']:,}; the change began at about {event['began']:,}"
        )
    return f"{time.strftime('%b %d %H:%M:%S', time.localtime(event['seen_at']))}  {what}."


def _trace(history: dict[str, list[Any]]) -> Text:
    """Bars of the estimate, red during an alarm, on a scale that takes in the limit."""
    points = zip(history["estimate"], history["alarm"], history["limit"], strict=True)
    known = [point for point in points if point[0] is not None]
    # Halved, so that the span of any two floats is finite.
    frame = [each / 2 for risk, _, limit in known for each in (risk, limit) if each is not None]
    trace, step = Text(), max(1, -(-len(known) // _TRACE_WIDTH))
    for end in range(len(known), 0, -step)[::-1]:
        stretch = known[max(0, end - step) : end]
        height = (stretch[-1][0] / 2 - min(frame)) / (max(frame) - min(frame) or 1)
        alarmed = any(alarm for _, alarm, _ in stretch)
        trace.append(_BARS[round(height * (len(_BARS) - 1))], "red" if alarmed else "cyan")
    return trace
