"""The list of commands. Only the module of the one that runs is imported, so help is quick."""

import ast
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from tailrace import lazy

# Each command is the function of its name in a module of this package. Help keeps this order.
MODULE_OF = {
    "demo": "run",
    "run": "run",
    "serve": "serve",
    "worker": "serve",
    "submit": "operate",
    "status": "operate",
    "pause": "operate",
    "resume": "operate",
    "cancel": "operate",
    "purge": "operate",
    "audit": "audit",
    "watch": "watch",
    "report": "watch",
    "calibrate": "calibrate",
    "plan": "plan",
    "simulate": "simulate",
    "analyze": "analyze",
    "repeat": "repeat",
}


def plain_app(**settings: Any) -> typer.Typer:
    """A Typer app with plain help and plain tracebacks."""
    return typer.Typer(
        add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None, **settings
    )


class LazyGroup(TyperGroup):
    """A group that imports a command when it is looked up, and lists them all without that."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.commands = _Commands()  # type: ignore[assignment]

    def list_commands(self, ctx: Any) -> list[str]:
        return list(MODULE_OF)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        listed = [TyperCommand(name, help=_docstrings(MODULE_OF[name])[name]) for name in MODULE_OF]
        TyperGroup(commands=listed).format_commands(ctx, formatter)


class _Commands(Mapping[str, Any]):
    def __getitem__(self, name: str) -> Any:
        home = f"tailraced.cli.{MODULE_OF[name]}"
        single = plain_app()
        single.command(name)(getattr(lazy.load(home), name))
        return typer.main.get_command(single)

    def __iter__(self) -> Iterator[str]:
        return iter(MODULE_OF)

    def __len__(self) -> int:
        return len(MODULE_OF)


@cache
def _docstrings(module: str) -> dict[str, str]:
    """The docstrings of a module's functions, read from its source without running it."""
    tree = ast.parse(Path(__file__).with_name(f"{module}.py").read_bytes())
    functions = (node for node in tree.body if isinstance(node, ast.FunctionDef))
    return {function.name: ast.get_docstring(function) or "" for function in functions}
