"""The table of arms in a terminal, with the columns that its width has room for."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from rich.cells import cell_len
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from tailrace.problem.objectives import Mean
from tailraced.report.display import (
    counted,
    exactly,
    figure,
    figures,
    plural,
    printable,
    signed,
    span,
)
from tailraced.report.json_view import Json

_GAP = 2
_STYLES = {"selected": "bold green", "leading": "bold cyan", "passed": "green", "failed": "red"}
_LIMIT_WORDS = {True: "met", False: "broken", None: "unsettled"}
_WAITING = "A waiting arm looks beaten, and is not run until the leader can rule it out."


class _Column(NamedTuple):
    heading: str
    cells: list[str]

    @property
    def width(self) -> int:
        return _GAP + max(map(cell_len, [self.heading, *self.cells]))


def arms_table(race: Json, rows: int, width: int) -> Iterator[RenderableType]:
    """The first `rows` arms of `json_view.detail`, and a word on what is left out."""
    order = race.get("order") or race["ranking"]
    names = order[:rows]
    arms = [race["arms"][name] for name in names]
    labels = _labels(names, arms)
    own = [
        _Column(heading, [cells.get(name, "") for name in names])
        for heading, cells in race.get("columns", {}).items()
        if heading not in (each.heading for each in labels)  # a price may be one of the params
    ]
    if race.get("compared"):
        own = list(_differences(race, names))
    counts = _Column(plural(noun_of(race)), [f"{arm['samples']:,}" for arm in arms])
    columns = [*_risks(race, arms), *own[:1], counts]
    status = _Column("status", [_status(race, arm) for arm in arms])
    if race["known"] and columns[0].heading in (each.heading for each in labels):
        del columns[0]  # the known value is one of the params
    room = width + _GAP - sum(each.width for each in [*labels, *columns, status])
    hidden = []
    if race.get("compared"):  # the rows are in the order of these, so they come first
        columns.insert(0, columns.pop(-2))
    for column in *own[1:], *_extras(race, arms):
        if column.width <= room:
            room -= column.width
            place = 1 if race.get("compared") else len(columns) - 1
            columns.insert(place if column in own else len(columns), column)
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
        style = _STYLES.get(arm["status"])
        table.add_row(*map(Text, cells), style=style)
    yield table
    if rest := Counter(_status(race, race["arms"][name]) for name in order[rows:]):
        kinds = ", ".join(f"{count:,} " * (len(rest) > 1) + kind for kind, count in rest.items())
        yield Text(f"and {counted(rest.total(), 'more arm')}: {kinds}", "dim")
    if "waiting" in status.cells or "waiting" in rest:
        yield Text(_WAITING, "dim")
    if note := race.get("estimate_note"):
        yield Text(note, "dim")
    if hidden:
        yield Text(f"First row: {', '.join(hidden)}; --json has every arm's.", "dim")


def noun_of(race: Json) -> str:
    """What the counts count."""
    return str(race.get("noun") or ("batch" if race.get("batch") else "run"))


def has_leader(race: Json) -> bool:
    """Whether the race looks for the best, as do all those of a daemon that does not say."""
    return bool(race.get("question", "best") == "best")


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
    estimates = [figures(arm["estimate"], arm["lower"], arm["upper"])[0] for arm in arms]
    yield _Column(race["measure"] if race["known"] else "estimate", estimates)
    if not race["known"]:
        yield _Column("interval", list(map(_interval, arms)))
    for place, constraint in enumerate(race["constraints"]):
        sign, key = ("<=", "at_most") if constraint["at_least"] is None else (">=", "at_least")
        heading = f"{constraint['output']} {sign} {exactly(constraint[key])}"
        found = [arm["constraints"][place] if arm["constraints"] else None for arm in arms]
        yield _Column(printable(heading), list(map(_against_limit, found)))


def _differences(race: Json, names: list[str]) -> Iterator[_Column]:
    """Each arm's difference from the leader, and the rough ranges if there are any."""
    each = [
        race["arms"][name]["versus_leader"] if name != race["leader"] else None for name in names
    ]
    yield _Column("vs leader", [signed(one["estimate"]) if one else "-" for one in each])
    if any(one and one["rough_lower"] is not None for one in each):
        yield _Column("roughly", [_rough(one) if one else "" for one in each])


def _rough(found: Json) -> str:
    if found["rough_lower"] is None:
        return "no spread" if found["steady"] else "too few"
    return f"{signed(found['rough_lower'], -1)} to {signed(found['rough_upper'], 1)}"


def _interval(arm: Json) -> str:
    _, lower, upper = figures(None, arm["lower"], arm["upper"])
    return span(None if arm["lower"] is None else lower, None if arm["upper"] is None else upper)


def _against_limit(found: Json | None) -> str:
    if found is None or found["estimate"] is None:
        return "-"
    return f"{figure(found['estimate'])} {_LIMIT_WORDS[found['met']]}"


def _extras(race: Json, arms: list[Json]) -> Iterator[_Column]:
    """Columns that a narrow terminal does without, the most wanted first."""
    if race.get("values") is not None:
        yield _Column("values", [f"{arm['values']:,}" for arm in arms])
    if charged := any(arm["charged"] for arm in arms):
        yield _Column("charged", [f"{arm['charged']:,}" for arm in arms])
    if _is_moving(race):
        yield _Column("target", [f"{arm['weight'] or 0:.0%}" for arm in arms])
    outputs = dict.fromkeys(output for arm in arms for output in arm["output_means"])
    # Where the risk is a mean, its column is there already, unless failed runs are charged in it.
    risks = [] if charged else [race, *race["constraints"]]
    repeated = {each["output"] for each in risks if each["objective"] == str(Mean())}
    wanted = [output for output in outputs if output not in repeated]
    for output in sorted(wanted, key=lambda output: output == race["output"]):
        means = (arm["output_means"].get(output) for arm in arms)
        cells = ["-" if mean is None else figure(mean) for mean in means]
        yield _Column(f"mean {printable(output)}", cells)


def _is_moving(race: Json) -> bool:
    return race["state"] in ("running", "paused") and not race.get("stopped_at")


def _status(race: Json, arm: Json) -> str:
    status: str = arm["status"]
    if not has_leader(race) and not arm["waiting"]:
        return status.replace("_", " ")
    if race["top"] == 1 and status in ("selected", "leading"):
        return "winner" if status == "selected" else "leader"
    if status == "open" and arm.get("waiting"):
        return "waiting" if _is_moving(race) else "looks beaten"
    if status == "open":
        return "still in"
    return status.replace("_", " ")
