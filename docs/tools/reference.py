"""Write docs/reference/ from the docstrings and from the commands' help. `make docs` runs this.

The pages are kept in the repository, so that they can be read without building the site.
"""

import inspect
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path

import griffe
import typer

import tailrace
import tailraced
from tailraced.cli import app

FOLDER = Path(__file__).parents[1] / "reference"
NOTE = "<!-- `make docs` writes this page from the source. Edit the {} there. -->"
NAMING = ("parameters", "attributes")  # the sections of a docstring that describe names

# Each public name is on the page once, under one of these headings.
API = {
    "Running a study": "run load Study",
    "Designs": "grid space where",
    "Objectives and constraints": "CVaR VaR MeanCVaR Mean Known Constraint",
    "Assumptions": "MomentBound Limits Gaussian Bernoulli Poisson Exponential",
    "Racing by ask and tell": "Race Request",
    "Results": "Result State ArmResult ConstraintResult Estimate Unseen",
    "Monitoring": "Monitor MonitorEvent",
    "Pilots and forecasts": "calibrate Calibration plan Plan simulate Replications",
    "Samples in hand": "risk confidence_interval klinf_upper klinf_lower pair_statistic",
    "Errors": "InputError",
}


def table(headings: str, rows: Iterable[Iterable[str]]) -> str:
    """A Markdown table, or nothing if there are no rows."""
    lines = [f"| {' | '.join(_cell(text) for text in row)} |" for row in rows]
    rule = "|---" * len(headings.split("|")) + "|"
    return "\n".join([f"| {headings} |", rule, *lines]) if lines else ""


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def api_page() -> Iterator[str]:
    homes = {name: package for package in (tailrace, tailraced) for name in package.__all__}
    if odd := homes.keys() ^ set(" ".join(API.values()).split()):
        sys.exit(f"{__file__}: API and __all__ differ in {sorted(odd)}; list each name in both")
    loader = griffe.GriffeLoader(docstring_parser="google", docstring_options={"warnings": False})
    for package in tailrace, tailraced:
        loader.load(package.__name__)

    yield "# Python reference"
    yield NOTE.format("docstrings")
    yield (
        "`run`, `load` and `Study` come from `tailraced`, and the rest from `tailrace`.\n"
        "These names are the public surface; submodules are not. [From Python](../python.md) has"
        " examples."
    )
    # Anchors are in lower case, so "class" tells `Plan` from `plan`.
    kinds = {name: "class " * inspect.isclass(getattr(homes[name], name)) for name in homes}
    anchors = {name: f"{kinds[name]}{name}".lower().replace(" ", "-") for name in homes}
    links = {
        heading: ", ".join(f"[`{name}`](#{anchors[name]})" for name in names.split())
        for heading, names in API.items()
    }
    yield table("topic | names", links.items())
    for heading, names in API.items():
        yield f"## {heading}"
        for name in names.split():
            value = getattr(homes[name], name)
            source = loader.modules_collection[f"{value.__module__}.{name}"]
            yield f"### {kinds[name]}`{name}`"
            if source.is_function or any(each.kind == "parameters" for each in _sections(source)):
                yield _signature(name, value)
            yield from _docstring(source)
            if source.is_class:
                yield from _members(source, value)


def _sections(source: griffe.Object) -> list[griffe.DocstringSection]:
    return source.docstring.parsed if source.docstring else []


def _signature(name: str, function: object) -> str:
    """The call with its defaults. It has no annotations, as those name private types."""
    bare = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    words, lines = f"{name}{inspect.Signature(bare)}".split(" "), [""]
    for word in words:
        if len(lines[-1] + word) > 88:
            lines.append("    ")
        lines[-1] += f"{word} "
    return "```text\n" + "\n".join(line.rstrip() for line in lines) + "\n```"


def _docstring(source: griffe.Object) -> Iterator[str]:
    for section in _sections(source):
        kind, value = section.kind.value, section.value
        if kind == "text":
            yield value
        elif kind in NAMING:
            heading = "argument" if kind == "parameters" else "attribute"
            yield table(f"{heading} | meaning", ((f"`{x.name}`", x.description) for x in value))
        elif kind == "returns":
            yield "**Returns:** " + " ".join(_cell(each.description) for each in value)
        elif kind in ("raises", "warns"):
            for each in value:
                yield f"**{kind.title()}** `{each.annotation}`: {_cell(each.description)}"
        elif kind == "admonition":  # which is how griffe reads "Example:"
            yield f"```pycon\n{value.description}\n```"
        else:
            sys.exit(f"{source.path}: its docstring has a section of {kind}, which is not drawn")


def _members(source: griffe.Class, kind: type) -> Iterator[str]:
    """Fields and properties as a table, and then each method that has a docstring."""
    public = [x for name, x in source.members.items() if name[0] != "_" and x.docstring]
    told = {x.name for each in _sections(source) if each.kind in NAMING for x in each.value}
    rows = {x.name: "" for x in fields(kind) if x.name not in told} if is_dataclass(kind) else {}
    rows |= {x.name: x.docstring.value for x in public if x.is_attribute}
    yield table("member | meaning", ((f"`{x}`", rows[x]) for x in rows if x[0] != "_"))
    for method in (x for x in public if x.is_function and "classmethod" not in x.labels):
        yield f"#### `{source.name}.{method.name}`"
        yield _signature(method.name, getattr(kind, method.name))
        yield from _docstring(method)


def commands_page() -> Iterator[str]:
    group = typer.main.get_command(app)
    commands = dict(group.commands)
    yield "# Command reference"
    yield NOTE.format("commands' help")
    yield inspect.cleandoc(group.help)
    yield "`tailrace COMMAND --help` prints the same. A flag wins over its environment variable."
    summaries = {name: each.help.split("\n\n")[0] for name, each in commands.items()}
    yield table("command | use", ((f"[`{x}`](#tailrace-{x})", summaries[x]) for x in commands))
    for name, command in commands.items():
        context = typer.Context(command, info_name=name)
        yield f"## `tailrace {name}`"
        yield f"```text\ntailrace {name} {' '.join(command.collect_usage_pieces(context))}\n```"
        yield inspect.cleandoc(command.help).replace("\b\n", "")
        records = filter(None, (each.get_help_record(context) for each in command.params))
        yield table("argument or flag | meaning", ((_flag(a), _plain(b)) for a, b in records))


def _flag(text: str) -> str:
    """A flag or argument as code, less Python's name for its type. A `|` would end the cell."""
    return "`" + re.sub(r" <(str|path|list.*)>$", "", text).replace("|", ", ") + "`"


def _plain(text: str) -> str:
    """Help is no Markdown, so its `<` and `*` are escaped, and its variables become code."""
    return re.sub(r"TAILRACE_\w+", r"`\g<0>`", text.replace("<", "&lt;").replace("*", "\\*"))


def pages() -> dict[Path, str]:
    """The text of each page, by its path."""
    parts = {"api.md": api_page(), "commands.md": commands_page()}
    return {FOLDER / name: "\n\n".join(filter(None, each)) + "\n" for name, each in parts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            if "--check" in sys.argv:
                sys.exit(f"{path} is older than the source; run `make docs`, and commit it")
            path.write_text(text, encoding="utf-8")
