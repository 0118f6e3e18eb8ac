"""What a simulator is: a named function, a program, or a function that is sent as a pickle.

Each is a small description that a pool sends to its processes, which load it.
"""

import io
import json
import linecache
import marshal
import os
import pickle
import random
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from tailrace.errors import InputError
from tailraced import shell
from tailraced.experiment.severity import Draw
from tailraced.worker.simulators.function import FunctionModel
from tailraced.worker.simulators.loading import load_simulator
from tailraced.worker.simulators.program import ProgramModel, arguments, split_command
from tailraced.worker.simulators.runs import Block
from tailraced.worker.simulators.scenarios import FunctionScenarios, Rows, Scenarios, TableScenarios

_GLOBAL_GENERATORS = random._inst, np.random.mtrand._rand


@dataclass(frozen=True)
class _Described:
    scenarios: "Source | None" = field(default=None, kw_only=True)
    """Where the scenarios come from whose columns join each arm's params."""


@dataclass(frozen=True)
class Function(_Described):
    """A Python function, as `MODULE:FUNCTION` or `FILE.py:FUNCTION`."""

    name: str

    def __str__(self) -> str:
        return self.name

    def function(self, role: str = "simulator") -> Callable[..., Any]:
        """Import it. Raises `InputError` if that fails, as `load` does."""
        return load_simulator(self.name, role)

    def load(self) -> FunctionModel:
        """It and its scenarios, ready to run."""
        return FunctionModel(self.function(), _loaded(self.scenarios))

    def advice(self, block: Block, position: int | None) -> str:
        """How to repeat one run of a block, or with no `position` all of them."""
        words = ["tailrace", "repeat", "--simulator", self.name]
        words += ["--params", json.dumps(block.params)]
        if self.scenarios:
            words += ["--scenarios", self.scenarios.name, "--draw", json.dumps(block.draw)]
        for flag, value in _repeating(block, position).items():
            words += [f"--{flag}"] if value is True else [f"--{flag}", str(value)]
        return _advice(shell.join(words), position)


@dataclass(frozen=True)
class Program(_Described):
    """An executable and its arguments, such as `./model --servers {servers} --seed {seed}`."""

    command: str
    words: list[str] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "words", split_command(self.command))

    def __str__(self) -> str:
        return self.command

    def load(self) -> ProgramModel:
        """Raises `InputError` if there is no such program."""
        return ProgramModel(self.words, _loaded(self.scenarios))

    def advice(self, block: Block, position: int | None) -> str:
        """The command of one run, quoted for a shell."""
        if position is not None:
            with suppress(InputError):  # it takes an array of its scenario, which is not kept
                return _advice(shell.join(arguments(self.words, block, position)), position)
        return ""


@dataclass(frozen=True)
class Pickled(_Described):
    """Any callable, such as a lambda or a function in a notebook. Make one with `Pickled.of`."""

    name: str
    data: bytes = field(repr=False)
    search_path: tuple[str, ...] = field(repr=False)
    """Where to find the modules that the pickle only names."""

    @classmethod
    def of(cls, function: Callable[..., Any], role: str = "simulator") -> "Pickled":
        """The function as it is now, with all that it refers to."""
        name = getattr(function, "__name__", type(function).__name__)
        data = io.BytesIO()
        try:
            _SourcePickler(data).dump(function)
        except Exception as error:
            raise InputError(
                f"{role} {name} cannot be sent to a worker process ({error}); open files, "
                "locks and connections inside the function"
            ) from error
        return cls(name, data.getvalue(), tuple(map(os.path.abspath, sys.path)))

    def __str__(self) -> str:
        return self.name

    def load(self) -> FunctionModel:
        """It and its scenarios, ready to run."""
        return FunctionModel(self.function(), _loaded(self.scenarios))

    def function(self, role: str = "simulator") -> Callable[..., Any]:
        """Unpickle it. Raises `InputError` if that fails, as `load` does."""
        sys.path[:] = dict.fromkeys([*self.search_path, *sys.path])
        try:
            return pickle.loads(self.data)  # type: ignore[no-any-return]
        except Exception as error:
            raise InputError(
                f"{role} {self.name} cannot be loaded in a worker process "
                f"({type(error).__name__}: {error}); define it in a file that can be imported"
            ) from error

    def advice(self, block: Block, position: int | None) -> str:
        """The call that repeats one run of a block, or with no `position` all of them."""
        name = self.name if self.name.isidentifier() else "simulate"
        keywords = ", ".join(f"{key}={each}" for key, each in _repeating(block, position).items())
        imports = "from tailraced.worker.simulators import repeat"
        if self.scenarios:
            imports += "; from tailraced.offline.scenarios import scenarios_from"
            given = self.scenarios.name.replace("<lambda>", "scenarios")
            keywords += (
                f", scenarios=scenarios_from({given if given.isidentifier() else repr(given)})"
            )
            keywords += f", draw={block.draw and tuple(block.draw)}"
        return _advice(f"{imports}; repeat({name}, {dict(block.params)!r}, {keywords})", position)


class _SourcePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps each function's file name and a notebook's lines, for the sake of tracebacks.

    The global generators, which a frozen SciPy distribution holds, stay those that each run seeds.
    """

    def reducer_override(self, value: object) -> Any:
        for index, generator in enumerate(_GLOBAL_GENERATORS):
            if value is generator:
                return _global_generator, (index,)
        if not isinstance(value, CodeType):
            return super().reducer_override(value)
        name = value.co_filename
        lines = None if os.path.exists(name) else linecache.getlines(name)
        return _restore_code, (marshal.dumps(value), lines)


def _global_generator(index: int) -> object:
    return _GLOBAL_GENERATORS[index]


def _restore_code(data: bytes, lines: list[str] | None) -> CodeType:
    code: CodeType = marshal.loads(data)  # the same interpreter wrote it
    if lines:
        linecache.cache[code.co_filename] = 0, None, lines, code.co_filename
    return code


Simulator = Function | Program | Pickled
Source = Function | Pickled | Rows
"""Of scenarios."""


def _loaded(source: Source | None) -> Scenarios:
    if isinstance(source, Function | Pickled):
        return FunctionScenarios(source.function("scenarios"), source.name)
    return TableScenarios(source) if source else Scenarios()


def as_simulator(given: Simulator | str | Callable[..., Any]) -> Simulator:
    """Text names a function, and a callable is pickled."""
    if isinstance(given, Simulator):
        return given
    if isinstance(given, str):
        return Function(given)
    if not callable(given):
        raise InputError(f"simulator is {given!r:.60}; give a function, or 'FILE.py:FUNCTION'")
    return Pickled.of(given)


def repeat(
    function: Callable[..., Any],
    params: Mapping[str, Any],
    *,
    seed: int,
    count: int = 1,
    run: int | None = None,
    paired: bool = False,
    generator: bool = False,
    vectorised: bool = False,
    scenarios: Source | None = None,
    draw: Sequence[Any] | None = None,
) -> Any:
    """Make runs again in this process, where a debugger can see them. An error gives the call.

    Args:
        function: The simulator.
        params: The arm's params.
        seed: The block's seed.
        count: How many runs the block has.
        run: The position of one run, from 0. Unpaired runs may share a generator, so the runs
            before it are then made first.
        paired: Whether the race was paired.
        generator: Whether `simulate(params, seed)` was offered a generator.
        vectorised: Whether the race had that key.
        scenarios: The race's scenarios.
        draw: Which of them the block met.

    Returns:
        What the last run returned. What a run raises is passed on.

    Example:
        >>> repeat(simulate, {"servers": 2}, seed=81, run=3, paired=True)
    """
    last = count - 1 if run is None else run
    block = Block(params, seed, max(count, last + 1), paired, vectorised=vectorised)
    form, drawn = "auto" if generator else "integer", Draw(*draw) if draw else None
    runs = FunctionModel(function, _loaded(scenarios))(block._replace(seed_form=form, draw=drawn))
    if runs.vectorised:
        return runs.make(0)
    for position in range(last if paired and run is not None else 0, last):
        runs.make(position)
    return runs.make(last)


def _repeating(block: Block, position: int | None) -> dict[str, int]:
    """The keywords of `repeat`."""
    which = {"count": block.size} if position is None else {"run": position}
    generator = block.seed_form in ("auto", "generator")
    flags = {"paired": block.paired, "generator": generator, "vectorised": block.vectorised}
    return {"seed": block.seed} | which | {flag: True for flag in flags if flags[flag]}


def _advice(command: str, position: int | None) -> str:
    return f"Repeat this {'block' if position is None else 'run'} with: {command}"
