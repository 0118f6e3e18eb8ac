"""A race as a notebook shows it: the terminal's table and sentences, in HTML."""

from collections.abc import Iterable, Iterator
from html import escape

from rich.table import Table

from tailraced.report.arms_table import arms_table, noun_of
from tailraced.report.display import counted, printable
from tailraced.report.json_view import Json
from tailraced.report.terminal import cause

MAX_ROWS = 30
# In characters. A notebook scrolls sideways, so this only bounds the columns of side outputs.
_WIDTH = 400
# Or a name with two dollar signs would be typeset as mathematics, by either version of MathJax.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def as_html(race: Json) -> str:
    """One experiment, from `json_view.detail`. It has no script, and users' text is escaped."""
    return f'<div class="{_NO_MATHEMATICS}">{"".join(_parts(race))}</div>'


def _parts(race: Json) -> Iterator[str]:
    tally = counted(race["samples"], noun_of(race))
    yield f"<p><b>{_text(race['headline'])}</b> {tally}.</p>"
    if reason := cause(race):
        yield _element("pre" if "\n" in reason else "p", reason)
    if race["answer"]:
        yield _element("p", race["answer"])
    for part in arms_table(race, max(MAX_ROWS, len(race["selected"])), _WIDTH):
        yield _table(part) if isinstance(part, Table) else _element("p", str(part))
    warnings = [f"Warning: {each}" for each in race["warnings"]]
    for sentence in *race["farm"]["notes"], *warnings:
        yield _element("p", sentence)
    if race["samples"]:
        footnotes = filter(None, [race["interval_note"], "Assumed:", *race["assumes"]])
        yield f"<p>{_element('small', ' '.join(footnotes))}</p>"
        exact = _element("summary", "Guarantee") + _element("p", race["guarantee"])
        yield f"<details>{exact}</details>"


def _table(table: Table) -> str:
    head = _row("th", (column.header for column in table.columns))
    rows = zip(*(column.cells for column in table.columns), strict=True)
    body = "".join(_row("td", row) for row in rows)
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def _row(tag: str, cells: Iterable[object]) -> str:
    return f"<tr>{''.join(_element(tag, str(cell)) for cell in cells)}</tr>"


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{_text(text)}</{tag}>"


def _text(text: str) -> str:
    return escape("\n".join(map(printable, text.split("\n"))))
