"""A race as a short table for a pull request. Users' text stays text."""

import re

from rich.table import Table

from tailraced.report.arms_table import arms_table
from tailraced.report.display import printable
from tailraced.report.json_view import Json
from tailraced.report.terminal import cause

MAX_ROWS = 20
_WIDTH = 120  # in characters, which bounds the columns of side outputs
# A code host makes links of mentions, issue numbers, addresses and emoji whatever is escaped, but
# not within code. Any other mark of Markdown or HTML is escaped.
_MARKED = re.compile(
    r"(?P<linked>(?:[\w.+/-]*[@#:]|www\.|\bGH-)[\w./:@#?=%+-]*[\w/:])|[\\`*_\[\]<>|~&$#]", re.I
)


def as_markdown(race: Json) -> str:
    """One experiment, from `json_view.detail`."""
    claim = race["headline"].removesuffix(race["caveat"]).rstrip()
    parts = [f"**{_text(claim)}** {_text(race['headline'][len(claim) :].strip())}".rstrip()]
    for part in arms_table(race, max(MAX_ROWS, len(race["selected"])), _WIDTH):
        parts.append(_table(part) if isinstance(part, Table) else _text(str(part)))
    warnings = [f"Warning: {each}" for each in race["warnings"]]
    notes = cause(race).partition("\n")[0], race["answer"], *warnings, race["interval_note"]
    return "\n\n".join([*parts, *map(_text, filter(None, notes))])


def _table(table: Table) -> str:
    columns = [[str(column.header), *map(str, column.cells)] for column in table.columns]
    head, *rows = ([_text(cell) for cell in row] for row in zip(*columns, strict=True))
    rule = ["--:" if column.justify == "right" else ":--" for column in table.columns]
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *rows))


def _text(text: str) -> str:
    return _MARKED.sub(lambda at: f"`{at[0]}`" if at["linked"] else f"\\{at[0]}", printable(text))
