"""What tools and people mean by the names of columns, and by the words in them."""

import re
from collections.abc import Sequence

from tailraced.experiment.cells import Cell, is_missing, is_number, is_value, is_whole, read_number
from tailraced.offline.tables.layout import fold


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Names of columns, as `key` spells them.
SEEDS = _words("seed seeds randomseed rngseed randomstate seedvalue")
SCENARIOS = _words("scenario scenarioid scenarionumber")
RUNS = _words(
    "rep repl replica replicate replication repetition run trial "
    "repid replicationid runid trialid repno runno runnumber replicationnumber"
)
_NEVER_ARMS = SEEDS | SCENARIOS | _words("rep replicate replication repetition id unnamed0")
_ORDINALS = RUNS | _words(
    "index idx row no nr num number n i iter iteration step tick sample obs observation "
    "t time timestamp date datetime day week month year"
)
SUCCESSES = _words("success successful succeeded ok passed expectedresponse")
_FAILURES = _words("failed failure fail error errors err iserror exception timedout crashed")
_EXIT_CODES = _words("exitcode exitcodes exitstatus exitval returncode errorcode errno")
_HTTP_CODES = _words("statuscode responsecode httpstatus httpcode")
_OUTCOMES = _words("state result outcome")
FAILURE_COLUMNS = SUCCESSES | _FAILURES | _EXIT_CODES | _HTTP_CODES | _OUTCOMES | {"status"}

# Cells.
TOTALS = frozenset({"total", "totals", "grand total", "subtotal", "sum", "average", "mean"})
SPREADS = _words("std sd stdev stddev")
SUMMARIES = TOTALS | SPREADS | _words("avg median min max count overall aggregated all")
_NO = _words("false f no n 0 0.0 falsch faux")
BAD = re.compile(
    r"(fail|error|ko\b|nok\b|time[d _]*out|crash|abort|cancel|killed|exception|diverged"
    r"|non http)"
)
# The spellings of each unit of time. Other units have one each.
_TIMES = {
    "ns": "ns|nsec|[Nn]ano{0}|нс|纳秒",
    "us": "[uµμ]s|usec|[Mm]i[ck]ro{0}|мкс|微秒",
    "ms": "ms|msec|[Mm]ill?i{0}|мс|毫秒|ミリ秒",
    "s": "s|se[ck]s?|{0}|сек|秒",
    "min": "mins?|[Mm]inut[aeio][ns]?|мин",
    "h": "h|hrs?|hours",
    "d": "days",
}
_SECOND = "[Ss]e[ckg][ou]nd[aeio]?[ns]?"
_TIME = re.compile("|".join(f"(?P<{u}>{words})" for u, words in _TIMES.items()).format(_SECOND))
_OTHER = re.compile(
    r"[kKMGT]i?B|B|[Bb]ytes|[kMG]?bps|[mck]?m|[mk]?g|[kM]?Wh?|k?J|[kMG]?Hz|%|k?[$€£¥]|USD|EUR|GBP"
    r"|rps|count|#"
)
_UNIT_IN_NAME = re.compile(r".+?[\[(]([^\[(]+)[\])]|.+[_ ](ns|[uµμ]s|ms|s|sec)")
_PER_SECOND = re.compile(r"(?i)(.*[\W_])?([rqtf]ps|per[_ ]?s(ec(ond)?)?)|.*(/s(ec)?|persec(ond)?)")


def key(name: str) -> str:
    """A column's name in lower-case letters and digits, without the path that leads to it."""
    whole = re.sub(r"[\W_]", "", fold(name))
    known = whole in SEEDS | RUNS | FAILURE_COLUMNS
    return whole if known else re.sub(r"[\W_]", "", fold(name).rstrip(".").rpartition(".")[2])


def unit_named(cell: Cell) -> str | None:
    """The unit that a cell names, in one spelling. Of a ratio such as us/op, one side will do."""
    parts = str(cell)[:40].strip("[]() \t").split("/")
    units = [found.lastgroup if (found := _TIME.fullmatch(part)) else None for part in parts]
    known = any(units) or any(map(_OTHER.fullmatch, parts))
    if not known or len(parts) > 2 or not all(parts):
        return None
    return "/".join(unit or part for unit, part in zip(units, parts, strict=True))


def is_unit(cell: Cell) -> bool:
    """Whether the cell names a unit of measure, or is anything in brackets."""
    named = bool(unit_named(cell) or re.fullmatch(r"[\[(].+[\])]", str(cell)))
    return named and not is_number(cell)


def unit_of(name: str, below: Cell) -> str | None:
    """A column's unit, from the cell below its name or from a name such as "small (ms)"."""
    if is_unit(below):
        return unit_named(below) or str(below).strip("[]() ")
    if not (found := _UNIT_IN_NAME.fullmatch(name[-100:])) or name.endswith(f"per_{found[2]}"):
        return "1/s" if _PER_SECOND.fullmatch(name[-100:]) else None
    return unit_named(found[1] or found[2])


def labels_rows(name: str, cells: Sequence[Cell]) -> bool:
    """Whether a wide table's column numbers or dates the rows, by its name and first cells."""
    filled = [cell for cell in cells if not is_missing(cell) and fold(cell) not in SUMMARIES]
    kind = key(name)
    if not filled or not (kind in _NEVER_ARMS | _ORDINALS or name == "#"):
        return False
    if not any(map(is_number, filled)) or (kind in _NEVER_ARMS and all(map(is_whole, filled))):
        return True
    numbers = [number for cell in filled if (number := read_number(cell, ".")) is not None]
    if len(set(numbers)) < 5 or (kind in RUNS and not all(map(is_whole, filled))):
        return False
    return numbers == sorted(numbers)


def unnamed_kind(cells: Sequence[Cell]) -> str:
    """The `key` of a column without a name. Vegeta's statuses are known by their look."""
    codes = all(re.fullmatch(r"0|20[0-6]|30[1-8]|4[0-2]\d|50[0-4]", str(cell)) for cell in cells)
    return "statuscode" if codes and "200" in cells else ""


def is_measurement(kind: str, cells: Sequence[Cell]) -> bool:
    """Whether a column with a name such as "error" holds amounts, and not flags or codes."""
    numbers = [cell for cell in cells if is_number(cell)]
    if kind in SUCCESSES | _FAILURES:
        return not all(map(is_flag, numbers))
    return not all(map(is_whole, numbers)) or (kind in _OUTCOMES and len(set(numbers)) > 2)


def is_flag(cell: Cell) -> bool:
    """Whether the cell is 0 or 1."""
    return is_whole(cell) and float(str(cell).replace(",", ".")) in (0, 1)


def is_outcome(cell: Cell) -> bool:
    """Whether the cell is a run's value, or a word such as "timeout" in its place."""
    return is_value(cell) or bool(BAD.match(fold(cell)))


def marks_failure(kind: str, label: str) -> bool:
    """Whether a cell in a column of this `key` says that its run failed."""
    word = fold(label)
    if is_missing(word):  # but hyperfine lists null for a run that a signal ended
        return (kind, word) == ("exitcodes", "null")
    if kind in SUCCESSES:
        return word in _NO or bool(BAD.match(word))
    if kind in _EXIT_CODES:
        return word not in _NO
    if kind in _FAILURES:
        return word not in _NO and word != "ok"
    # Clients write 0 for a request that got no answer.
    http = re.fullmatch(r"[45]\d\d(\.0)?", word) or (kind in _HTTP_CODES and word == "0")
    return bool(http or word == "false" or BAD.match(word))
