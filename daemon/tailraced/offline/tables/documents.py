"""Files that are one JSON value: hyperfine's, pytest-benchmark's, and arrays."""

from collections.abc import Collection
from contextlib import suppress
from itertools import zip_longest
from typing import Any, TypeGuard

from tailrace.errors import InputError
from tailraced.offline.tables import limits
from tailraced.offline.tables.grid import Grid
from tailraced.offline.tables.json_lines import DECODER, Records, flattened
from tailraced.offline.tables.text import TextBlocks

_ONE_A_LINE = "write one object a line, as `jq -c` does"


def document_grid(text: TextBlocks) -> Grid | None:
    """The table in a file that is one JSON value; None if it is rather one object a line."""
    first, _, rest = text.opening.partition("\n")
    if first.startswith("{") and (rest.lstrip("\ufeff \t\n").startswith("{") or _is_row(first)):
        return None
    if (data := text.whole(limits.MAX_DOCUMENT_BYTES)) is None:
        raise limits.too_large(limits.MAX_DOCUMENT_BYTES, "is one JSON value of")
    try:
        document = DECODER.decode(data.decode().rstrip("\x1a"))
    except InputError:
        if not rest.strip():
            return None  # for the message that names the line
        raise
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "too deep or too long")
        cure = _ONE_A_LINE if cause == "Extra data" else "check that it was written to its end"
        line = getattr(error, "lineno", 1)
        raise InputError(f"line {line} is not JSON ({cause}); {cure}") from None
    grid = Records([(row, flattened(record)) for row, record in enumerate(_records(document), 1)])
    grid.row_word, grid.guessed_encoding = "record", text.guessed_encoding
    return grid


def _is_row(line: str) -> bool:
    with suppress(ValueError, RecursionError):
        values = DECODER.decode(line).values()
        return not (any(isinstance(value, list) for value in values) or _are_indexed(values))
    return False


def _are_indexed(columns: Collection[Any]) -> bool:
    """Whether these are objects with the same keys, as the columns of pandas' `to_json` are."""
    keys = [column.keys() if isinstance(column, dict) else None for column in columns]
    return bool(keys and keys[0]) and all(each == keys[0] for each in keys)


def _records(document: Any) -> list[dict[str, Any]]:
    if _is_list_of_objects(document):
        return list(document)
    if isinstance(document, dict):
        if _is_list_of_objects(results := document.get("results")) and "command" in results[0]:
            return _hyperfine(results)
        if _is_list_of_objects(tests := document.get("benchmarks")) and "stats" in tests[0]:
            return _pytest_benchmark(tests)
        if _are_indexed(document.values()):
            index = next(iter(document.values()))
            return [{name: column[row] for name, column in document.items()} for row in index]
        if all(isinstance(column, list) for column in document.values()):
            rows = zip_longest(*document.values(), fillvalue="")
            return [dict(zip(document, row, strict=True)) for row in rows]
    raise InputError(
        "is JSON, but not from hyperfine or pytest-benchmark, nor an array of objects or an "
        f"object of arrays; {_ONE_A_LINE}"
    )


def _is_list_of_objects(value: Any) -> TypeGuard[list[dict[str, Any]]]:
    return bool(value) and isinstance(value, list) and all(isinstance(v, dict) for v in value)


def _hyperfine(results: list[dict[str, Any]]) -> list[dict[str, Any]]:
    records = []
    for result, name in zip(results, _names(results, "command"), strict=True):
        times = _raw_times(name, result.get("times"), "export it with hyperfine --export-json")
        codes = result.get("exit_codes")
        if not isinstance(codes, list) or len(codes) != len(times):
            codes = [0] * len(times)
        records += [
            # hyperfine writes null for a run that a signal ended.
            {"arm": name, "value": time, "exit_code": "signal" if code is None else code}
            for time, code in zip(times, codes, strict=True)
        ]
    return records


def _pytest_benchmark(tests: list[dict[str, Any]]) -> list[dict[str, Any]]:
    distinct = len({str(test.get("name")) for test in tests}) == len(tests)
    records = []
    for test, name in zip(tests, _names(tests, "name" if distinct else "fullname"), strict=True):
        stats = test.get("stats")
        data = stats.get("data") if isinstance(stats, dict) else None
        times = _raw_times(name, data, "run pytest with --benchmark-json or --benchmark-save-data")
        records += [{"arm": name, "value": time} for time in times]
    return records


def _names(results: list[dict[str, Any]], key: str) -> list[str]:
    names: dict[str, None] = {}
    for result in results:
        if (name := str(result.get(key, ""))) in names:
            raise InputError(f"has two results named {name!r:.60}; give each a name of its own")
        names[name] = None
    return list(names)


def _raw_times(name: str, times: Any, cure: str) -> list[Any]:
    if not times or not isinstance(times, list):
        raise InputError(f"has only a summary of {name!r:.60}, and not each run's time; {cure}")
    return times
