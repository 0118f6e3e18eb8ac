"""Tell from a function's signature how it is to be called (docs/simulators.md)."""

import difflib
import dis
import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import Enum, auto
from functools import cached_property
from inspect import Parameter
from typing import Any, NamedTuple

from tailrace.errors import InputError

_POSITIONAL = Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD
_TABLE_NAMES = {"p", "param", "parameters", "config", "cfg", "args", "arm", "design", "settings"}
_TABLE_METHODS = {"get", "items", "keys", "values", "pop", "copy"}


class Given(Enum):
    """What an argument may be given, other than one param."""

    PARAMS = auto()
    RNG = auto()
    SEED = auto()
    SEED_OR_RNG = auto()
    """An integer that also has a generator's methods, for `simulate(params, seed)`."""
    SIZE = auto()


class Form(NamedTuple):
    """A call's arguments. A string stands for the param of that name."""

    positional: tuple[Given | str, ...]
    keywords: Mapping[str, Given | str]

    def takes(self, given: Given) -> bool:
        """Whether some argument gets `given`."""
        return given in self.positional or given in self.keywords.values()


_BY_NAME = {"params": Given.PARAMS, "rng": Given.RNG, "seed": Given.SEED}


class Signature:
    """A function's arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        try:
            self._signature = inspect.signature(function)
        except ValueError:  # a compiled function need not tell
            self._signature = inspect.signature(lambda params, rng: None)
        every = self._signature.parameters.values()
        self._positional = [each for each in every if each.kind in _POSITIONAL]
        self._named = self._positional + [each for each in every if each.kind is each.KEYWORD_ONLY]
        self._takes_any = any(each.kind is each.VAR_KEYWORD for each in every)
        self._by_position = self._positional_form()
        self._forms: dict[tuple[str, ...], Form] = {}

    def form(self, params: Mapping[str, Any]) -> Form:
        """How to call the function for an arm. Raises `InputError` if the two do not fit."""
        if self._by_position and self._wants_table(params):
            return self._by_position
        if (names := tuple(params)) not in self._forms:
            self._forms[names] = self._named_form(params)
        return self._forms[names]

    def _accepts(self, arguments: int) -> bool:
        with suppress(TypeError):
            return bool(self._signature.bind(*[None] * arguments))
        return False

    def _positional_form(self) -> Form | None:
        """The form `(params, rng)` or `(params, rng, size)`, under any names, if it fits."""
        first, second, third, *_ = [each.name for each in self._positional] + [""] * 3
        two, three = self._accepts(2), self._accepts(3)
        if not (two or three) or first in ("seed", "rng") or (not two and third in _BY_NAME):
            return None
        chance = Given.RNG
        if second == "seed":
            hint = self._positional[1].annotation
            if "Generator" not in str(hint):
                chance = Given.SEED if hint in (int, "int") else Given.SEED_OR_RNG
        # An optional third argument with another name, such as warm_up=100, is the user's own.
        size = [Given.SIZE] if three and (not two or third == "size") else []
        return Form((Given.PARAMS, chance, *size), {})

    def _wants_table(self, params: Mapping[str, Any]) -> bool:
        """Whether the first argument stands for all the params, and not for one of them."""
        if not self._positional or (first := self._positional[0]).name == "params":
            return True
        if first.name not in params:
            if first.default is first.empty or self._looked_up & params.keys():
                return True
            others = {each.name for each in self._named} - _BY_NAME.keys()
            return isinstance(first.default, dict | None) and others.isdisjoint(params)
        # Arms with a param `p` suit both `lambda p, rng: p["p"]` and `lambda p, rng: 2 * p`.
        value = params[first.name]
        own = {*value, *_TABLE_METHODS} if isinstance(value, dict) else set()
        if isinstance(value, list):
            own = {"pop", "copy"}
        if (self._looked_up - own) & {*params, *_TABLE_METHODS}:
            return True
        unnamed = params.keys() - self._signature.parameters.keys()
        return bool(unnamed) and not self._takes_any and first.name in _TABLE_NAMES

    @cached_property
    def _looked_up(self) -> set[object]:
        """The constant keys and the attributes that the code reads from its first argument."""
        function = inspect.unwrap(getattr(self._function, "func", self._function))  # a partial's
        try:
            code = function if inspect.isroutine(function) else type(function).__call__
            steps = list(dis.get_instructions(code))
        except TypeError:
            return set()
        found = set()
        for load, key, use in zip(steps, steps[1:], steps[2:], strict=False):
            # From Python 3.13, one instruction may load two names.
            loaded = load.argval[-1:] if isinstance(load.argval, tuple) else (load.argval,)
            if "LOAD" not in load.opname or loaded != (self._positional[0].name,):
                continue
            subscript = use.opname == "BINARY_SUBSCR" or use.argrepr == "[]"
            if key.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                found |= {key.argval} & _TABLE_METHODS
            elif key.opname == "LOAD_CONST" and subscript and isinstance(key.argval, str):
                found.add(key.argval)
        return found

    def _named_form(self, params: Mapping[str, Any]) -> Form:
        names = [each.name for each in self._named]
        if "params" not in names and not self._takes_any:
            # Dropping a misspelt param would race arms that the model cannot tell apart.
            for unknown in (name for name in params if name not in names):
                close = difflib.get_close_matches(unknown, names, n=1)
                cure = f"did you mean {close[0]}?" if close else "add it, or **_ to ignore it"
                raise InputError(f"the simulator has no argument for the param {unknown!r}; {cure}")
        positional: list[Given | str] = []
        keywords: dict[str, Given | str] = {}
        if self._takes_any:
            keywords = {name: name for name in params if name not in names}
        for each in self._named:
            if (given := self._given(each, params)) is None:
                continue
            if each.kind is each.POSITIONAL_ONLY:
                positional.append(given)
            else:
                keywords[each.name] = given
        return Form(tuple(positional), keywords)

    @staticmethod
    def _given(argument: Parameter, params: Mapping[str, Any]) -> Given | str | None:
        name = argument.name
        if name in _BY_NAME and name in params:
            raise InputError(
                f"the param {name!r} has the name of an argument that Tailrace fills; rename it"
            )
        if name in _BY_NAME or name in params:
            return _BY_NAME.get(name, name)
        if argument.default is not argument.empty and argument.kind is not argument.POSITIONAL_ONLY:
            return None
        if name == "size":
            return Given.SIZE
        raise InputError(
            f"the simulator needs the argument {name!r}, and the arm has no such param; add it to "
            "every arm, or give it a default. Randomness comes in an argument named seed or rng"
        )
