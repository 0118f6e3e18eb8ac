"""Tell from a function's signature how it is to be called (docs/simulators.md)."""

import difflib
import inspect
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from enum import Enum, auto
from inspect import Parameter
from typing import Any, NamedTuple

from tailrace.errors import InputError

_POSITIONAL = Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD


class Given(Enum):
    """What an argument may be given, other than one param."""

    PARAMS = auto()
    RNG = auto()
    SEED = auto()
    SEED_OR_RNG = auto()
    """For `simulate(params, seed)`, which may want either (seeds.py)."""
    INTEGER_OR_RNG = auto()
    """The same with `seed: int`, which gets a generator only in a study of release 0.1."""
    SIZE = auto()


class Form(NamedTuple):
    """A call's arguments. A string stands for the param of that name."""

    positional: tuple[Given | str, ...]
    keywords: Mapping[str, Given | str]

    def takes(self, given: Given | str) -> bool:
        """Whether some argument gets `given`."""
        return given in self.positional or given in self.keywords.values()


class Forms(NamedTuple):
    """The ways to call a function for one arm. A signature may fit both."""

    by_name: Form | InputError | None
    """With the params as arguments, or why that does not fit. It is tried first."""
    with_dict: Form | None
    """With all the params in the first argument."""


_BY_NAME = {"params": Given.PARAMS, "rng": Given.RNG, "seed": Given.SEED}


class Signature:
    """A function's arguments."""

    def __init__(self, function: Callable[..., Any], columns: Collection[str] = ()) -> None:
        """The `columns` of scenarios join every arm's params, but the function may leave them."""
        self._columns = dict.fromkeys(columns)
        try:
            self._signature = inspect.signature(function)
        except ValueError:  # a compiled function need not tell
            self._signature = inspect.signature(lambda params, rng: None)
        every = self._signature.parameters.values()
        self._positional = [each for each in every if each.kind in _POSITIONAL]
        self._named = self._positional + [each for each in every if each.kind is each.KEYWORD_ONLY]
        self._takes_any = any(each.kind is each.VAR_KEYWORD for each in every)
        self._by_position = self._positional_form()
        self._forms: dict[tuple[str, ...], Forms] = {}

    def forms(self, params: Mapping[str, Any]) -> Forms:
        """How to call the function for an arm. Raises `InputError` if the two do not fit."""
        if (names := tuple(params)) not in self._forms:
            self._forms[names] = self._fitting({**params, **self._columns})
        return self._forms[names]

    def size_argument(self) -> str | None:
        """The argument that is given a number of runs, unless a param has its name."""
        if self._by_position and self._by_position.takes(Given.SIZE):
            return next((each.name for each in self._positional[2:]), None)
        needed = (each.name for each in self._named if each.default is each.empty)
        return "size" if "size" in needed else None

    def ignores_columns(self, form: Form) -> bool:
        """Whether there are scenarios, and the form passes none of their columns."""
        taken = form.takes(Given.PARAMS) or any(map(form.takes, self._columns))
        return bool(self._columns) and not taken

    def _fitting(self, params: Mapping[str, Any]) -> Forms:
        if self._by_position and not self._may_be_one_param(params):
            return Forms(None, self._by_position)
        try:
            return Forms(self._named_form(params), self._by_position)
        except InputError as misfit:
            if not self._by_position:
                raise
            return Forms(misfit, self._by_position)

    def _may_be_one_param(self, params: Mapping[str, Any]) -> bool:
        """Whether the first argument has a param's name, or a default that stands in for one."""
        return any(
            first.name != "params" and (first.name in params or first.default is not first.empty)
            for first in self._positional[:1]
        )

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
                chance = Given.INTEGER_OR_RNG if hint in (int, "int") else Given.SEED_OR_RNG
        # An optional third argument with another name, such as warm_up=100, is the user's own.
        size = [Given.SIZE] if three and (not two or third == "size") else []
        return Form((Given.PARAMS, chance, *size), {})

    def _named_form(self, params: Mapping[str, Any]) -> Form:
        names = [each.name for each in self._named]
        if "params" not in names and not self._takes_any:
            # Dropping a misspelt param would race arms that the model cannot tell apart.
            for unknown in (name for name in params if name not in (*names, *self._columns)):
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
