"""Read an experiment from its TOML file, with errors that name the field and the cure."""

import difflib
import json
import re
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect

from tailrace.errors import InputError
from tailrace.problem.conditions import where
from tailraced.experiment.checks import MAX_NESTING
from tailraced.experiment.definition import Experiment
from tailraced.experiment.grid import ARM_SOURCES, arms_from
from tailraced.text_file import Text, decode, read_bytes

# The definition is stored as one record, and Kafka's default limit for a record is 1 MB.
MAX_FILE_BYTES = 512 * 1024

# Fields that the service fills, and a file may not.
_SERVICE_FIELDS = {"continuation"}
_CHOICES = {"kind", "family", "rule", "direction", "tracking", "mode", "seed_form"}
_OTHER_NAMES = {
    "center": "centre",
    "alpha": "level",
    "type": "kind",
    "min": "lower",
    "max": "upper",
    "limit": "at_most",
    "constraint": "constraints",
}
_EXAMPLES = {
    "name": 'add a line such as name = "checkout-queue" at the top',
    "objective": 'add an [objective] table with kind = "cvar" and level = 0.95',
    "kind": "choose one of cvar, var, mean-cvar, mean",
    "arms": "add a [grid] table such as servers = [2, 3], or a table [arms.NAME] for each arm",
    "output": 'name one of the simulator\'s outputs, as in output = "wait"',
}
_SCALARS: dict[type[inspect.Type], tuple[tuple[type, ...], str]] = {
    inspect.BoolType: ((bool,), "true or false without quotes"),
    inspect.IntType: ((int,), "a whole number without quotes"),
    inspect.FloatType: ((int, float), "a number without quotes"),
    inspect.StrType: ((str,), "text in quotes"),
}
_LONG_KEY = re.compile(
    r"""(?m)(?:^|[\[{,])(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){64}"""
)
_SYNTAX_HINTS = (
    ("[“”‘’„]", 'use straight quotes (")'),  # noqa: RUF001
    ("[\u00a0\u202f\u200b]", "it has a non-breaking or invisible space, so type it again"),
    ("[\u2212\u2013]", "write a minus sign as -"),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point and no commas"),
    (r"(?i)(tolerance|margin|precision)\s*=\s*[-+\d.]+\s*%", 'put it in quotes, as in "5%"'),
    (r"=\s*[\d.]+\s*%", "write a fraction such as 0.95"),
    (r"=\s*-?\.\d", "write a 0 before the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[^\W\d]", "put text in quotes"),
    (r'=\s*".*\\', "put text with backslashes in single quotes"),
    (r"^\s*\[[^\"']*[^\w\-.\[\]\"'].*\]|^\s*\[[^\"']*[^\x00-\x7f]", "put the name in quotes"),
)


def load_experiment(path: Path | str) -> Experiment:
    """The experiment in a TOML file."""
    return build_experiment(path, read_fields(path))


def read_fields(path: Path | str) -> dict[str, Any]:
    """The fields in a TOML file, with known keys and right types but their values unchecked.

    A grid, a space or a table of designs has become `arms`.
    """
    try:
        document = _parse(decode(read_bytes(Path(path), MAX_FILE_BYTES)))
        return _fields(document, Path(path).parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def experiment_from(document: Mapping[str, Any], place: str) -> Experiment:
    """The experiment with the keys of a file, checked like a file's. An error names `place`."""
    try:
        fields = _fields(document, Path())
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return build_experiment(place, fields)


def build_experiment(path: Path | str, fields: dict[str, Any]) -> Experiment:
    """The experiment with these fields. An error names `path`."""
    try:
        return msgspec.convert(fields, Experiment)
    except msgspec.ValidationError as error:
        # A whole number is shown as it was typed, and not as the float that it became.
        message = re.sub(r"( is -?\d+)\.0;", r"\1;", str(error))
        raise InputError(f"{path}: {message}") from None


def plain_key(key: str) -> str:
    """The field that a key in the file stands for."""
    return key.lower().replace("-", "_")


def _fields(document: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    sources = [key for key in document if plain_key(key) in ARM_SOURCES]
    if len(sources) > 1:
        raise InputError(f"{sources[0]} and {sources[1]} both give the arms; keep one")
    expanded = {key: value for key, value in document.items() if key not in sources}
    points = next((expanded.pop(key) for key in document if plain_key(key) == "points"), None)
    if points is not None and "space" not in map(plain_key, sources):
        raise InputError("points counts the designs of a [space]; add that table, or leave it out")
    for key in sources:
        expanded["arms"] = arms_from(plain_key(key), document[key], points, folder)
    conditions = [expanded.pop(key) for key in document if plain_key(key) == "where"]
    fields: dict[str, Any] = _conform(expanded, inspect.type_info(Experiment), "")
    for condition in conditions:
        fields["arms"] = where(fields["arms"], condition)
    return fields


def _parse(text: Text) -> dict[str, Any]:
    too_deep = InputError(f"is nested too deeply; the limit is {MAX_NESTING} levels")
    # The parser takes time and memory quadratic in the parts of a dotted key.
    if _LONG_KEY.search(text.content):
        raise too_deep
    try:
        document = tomllib.loads(text.content)
        plain = not text.guessed or json.dumps(document, ensure_ascii=False, default=str).isascii()
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(_explain_syntax(str(error), text.content)) from None
    # Seeds derive from arm names, so a wrongly guessed letter would change the experiment.
    if not plain:
        raise InputError("has accented letters in a legacy encoding; save it as UTF-8")
    return document


def _explain_syntax(message: str, content: str) -> str:
    message = f"is not valid TOML: {message[:200]}"
    if not (place := re.search(r"at line (\d+)", message)):
        return message
    line = content.split("\n")[int(place[1]) - 1][:200]
    hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
    return f"{message} in {line.strip()!r}; {next(hints, 'correct that line')}"


def _conform(value: Any, kind: inspect.Type, place: str) -> Any:
    """`value` with keys and choices in their proper case, checked against the field's type."""
    if isinstance(kind, inspect.UnionType):
        if value is None:
            return None
        kinds = [one for one in kind.types if not isinstance(one, inspect.NoneType)]
        texts = [one for one in kinds if isinstance(one, inspect.StrType) and type(value) is str]
        kind = (texts or kinds)[0]  # an amount is a number, or a percentage as text
    if isinstance(kind, inspect.VarTupleType):
        tables = [value] if isinstance(value, dict) else value  # one, in single brackets
        if not isinstance(tables, list | tuple) or not all(isinstance(t, dict) for t in tables):
            raise InputError(f"{place} is {value!r:.60}; make each a table, headed [[{place}]]")
        return [_conform(t, kind.item_type, f"{place}[{n}]") for n, t in enumerate(tables, 1)]
    if isinstance(kind, inspect.StructType | inspect.DictType) and not isinstance(value, dict):
        raise InputError(f"{place} is {value!r:.60}; make it a table, headed [{place}]")
    if isinstance(kind, inspect.StructType):
        return _conform_table(value, kind, f"{place}." if place else "")
    if isinstance(kind, inspect.DictType):
        return {
            key: _conform(item, kind.value_type, f"{place}.{_key(key)}")
            for key, item in value.items()
        }
    if type(kind) not in _SCALARS:
        return value
    if getattr(value, "shape", None) == ():  # a number of NumPy's
        value = value.item()
    if isinstance(kind, inspect.IntType) and isinstance(value, float) and value.is_integer():
        return int(value)  # as in max_samples = 1e6
    accepted, wanted = _SCALARS[type(kind)]
    if type(value) not in accepted:
        raise InputError(f"{place} is {value!r:.60}; give {wanted}")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{place} is too large; give a smaller number")
    return value


def _conform_table(table: dict[str, Any], kind: inspect.StructType, prefix: str) -> dict[str, Any]:
    fields = {field.name: field for field in kind.fields if field.name not in _SERVICE_FIELDS}
    result: dict[str, Any] = {}
    for key, value in table.items():
        name = plain_key(key)
        if name not in fields:
            cure = _suggest(name, list(fields), prefix)
            raise InputError(f"{prefix}{_key(key):.60} is unknown; {cure}")
        if name in result:
            raise InputError(f"{prefix}{name} is given twice; remove one")
        result[name] = _conform(value, fields[name].type, prefix + name)
        if name in _CHOICES and value is not None:
            result[name] = value.strip().lower().replace("_", "-").replace("imise", "imize")
    for name, field in fields.items():
        if field.required and name not in result:
            raise InputError(f"{prefix}{name} is missing; {_EXAMPLES[name]}")
    return result


def _suggest(name: str, known: list[str], prefix: str) -> str:
    if not prefix:
        known = [*known, "grid", "space", "points", "designs", "where"]
    elif name in (*Experiment.__struct_fields__, "designs", "points", "where"):
        return "move it to the top of the file, above the first [table]"
    if name in ("max", "min") and "at_most" in known:
        return f"did you mean {'at_most' if name == 'max' else 'at_least'}?"
    if close := difflib.get_close_matches(_OTHER_NAMES.get(name, name[:60]), known, n=1):
        return f"did you mean {close[0]}?"
    return f"the keys here are {', '.join(known)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
