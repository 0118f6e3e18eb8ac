"""The table of arms in a terminal, with the columns that its width has room for."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from rich.cells import cell_len
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from tailraced.report.display import counted, exactly, figure, figures, printable
from tailraced.report.json_view import Json

_GAP = 2
_LIMIT_WORDS = {True: "met", False: "broken", None: "open"}


class _Column(NamedTuple):
    heading: str
    cells: list[str]

    @property
    def width(self) -> int:
        return _GAP + max(map(cell_len, [self.heading, *self.cells]))


def arms_table(race: Json, rows: int, width: int) -> Iterator[RenderableType]:
    """The first `rows` arms of `json_view.detail`, and a word on what is left out."""
    names = race["ranking"][:rows]
    arms = [race["arms"][name] for name in names]
    columns = [*_risks(race, arms), _Column("samples", [f"{arm['samples']:,}" for arm in arms])]
    status = _Column("status", [_status(race, arm) for arm in arms])
    labels = _labels(names, arms)
    room = width + _GAP - sum(each.width for each in [*labels, *columns, status])
    hidden = []
    for column in _extras(race, arms):
        if column.width <= room:
            room -= column.width
            columns.append(column)
        elif column.heading.startswith("mean "):
            hidden.append(f"{column.heading} {column.cells[0]}")
    table = Table(box=None, pad_edge=False, padding=(0, 0, 0, _GAP), header_style="underline")
    for column in labels:
        table.add_column(Text(column.heading), overflow="fold")
    # A figure cut short would be a wrong figure, so a narrow terminal folds it.
    for column in *columns, status:
        table.add_column(Text(column.heading), justify="right", overflow="fold")
    for row, arm in enumerate(arms):
        cells = [column.cells[row] for column in [*labels, *columns, status]]
        style = {"selected": "bold green", "leading": "bold cyan"}.get(arm["status"])
        table.add_row(*map(Text, cells), style=style)
    yield table
    if rest := Counter(race["arms"][name]["status"] for name in race["ranking"][rows:]):
        kinds = ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in rest.items())
        yield Text(f"and {counted(rest.total(), 'more arm')}: {kinds}", "dim")
    if hidden:
        yield Text(f"First row: {', '.join(hidden)}; --json has every arm's.", "dim")


def _labels(names: list[str], arms: list[Json]) -> list[_Column]:
    """The arms' names. Those of a grid, such as "servers=2, policy=fifo", go a column a param."""
    parts = [[each.partition("=") for each in name.split(", ")] for name in names]
    keys = [key for key, _, _ in parts[0]]
    alike = all([key for key, is_set, _ in row if is_set] == keys for row in parts)
    if (
        not alike
        or {len(row) for row in parts} != {len(keys)}
        or set(keys) - set(arms[0]["params"])
    ):
        return [_Column("arm", list(map(printable, names)))]
    return [
        _Column(printable(key), [printable(row[place][2]) for row in parts])
        for place, key in enumerate(keys)
    ]


def _risks(race: Json, arms: list[Json]) -> Iterator[_Column]:
    """The objective, then each arm's risk against each limit."""
    shown = [figures(arm["estimate"], arm["lower"], arm["upper"]) for arm in arms]
    yield _Column(race["measure"] if race["known"] else "estimate", [each[0] for each in shown])
    if not race["known"]:
        yield _Column("interval", [f"[{lower}, {upper}]" for _, lower, upper in shown])
    for place, constraint in enumerate(race["constraints"]):
        sign, key = ("<=", "at_most") if constraint["at_least"] is None else (">=", "at_least")
        heading = f"{constraint['output']} {sign} {exactly(constraint[key])}"
        found = [arm["constraints"][place] if arm["constraints"] else None for arm in arms]
        yield _Column(printable(heading), list(map(_against_limit, found)))


def _against_limit(found: Json | None) -> str:
    if found is None or found["estimate"] is None:
        return "-"
    return f"{figure(found['estimate'])} {_LIMIT_WORDS[found['met']]}"


def _extras(race: Json, arms: list[Json]) -> Iterator[_Column]:
    """Columns that a narrow terminal does without, the most wanted first."""
    if any(arm["charged"] for arm in arms):
        yield _Column("charged", [f"{arm['charged']:,}" for arm in arms])
    if race["state"] in ("running", "paused"):
        yield _Column("target", [f"{arm['weight'] or 0:.0%}" for arm in arms])
    outputs = dict.fromkeys(output for arm in arms for output in arm["output_means"])
    for output in sorted(outputs, key=lambda output: output == race["output"]):
        cells = [_figure(arm["output_means"].get(output)) for arm in arms]
        yield _Column(f"mean {printable(output)}", cells)
    if any(arm["cap"] is not None for arm in arms):
        yield _Column("interval's cap", [_figure(arm["cap"]) for arm in arms])


def _figure(value: float | None) -> str:
    return "-" if value is None else figure(value)


def _status(race: Json, arm: Json) -> str:
    status: str = arm["status"]
    if race["top"] == 1 and status in ("selected", "leading"):
        return "winner" if status == "selected" else "leader"
    weighed = arm["samples"] and None not in (arm["evidence"], arm["threshold"])
    if status == "open" and weighed and not race["known"]:
        return f"open {arm['evidence']:.1f}/{arm['threshold']:.1f}"
    return status.replace("_", " ")
