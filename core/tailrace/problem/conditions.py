"""Leave out the designs that break a condition. One given as text is parsed, and never run."""

import ast
import difflib
import inspect
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

from tailrace.errors import InputError

Params = Mapping[str, Any]
_Term = Callable[[Params], Any]

MAX_LENGTH = 500
_EXAMPLE = 'give a comparison of params, such as "low < high and servers * speed <= 10"'
_FLAGS = {"true": True, "false": False}
_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.In: lambda item, items: item in items,
    ast.NotIn: lambda item, items: item not in items,
}
# Text in quotes, which stays as it is, or a param's name in backticks.
_QUOTED = re.compile(r""""[^"]*"|'[^']*'|`([^`]*)`""")


def where(
    designs: Mapping[str, Params], condition: Callable[..., object] | str
) -> dict[str, dict[str, Any]]:
    """The designs that meet a condition, under the same names and in the same order.

    Args:
        designs: The params of each arm by its name, as `grid` and `space` give them.
        condition: A function of some of the params, by name; or text, as in an experiment file.

    Raises:
        InputError: The condition names no param, cannot be worked out, or keeps no design.

    Example:
        >>> list(where(grid(low=[1, 3], high=[2, 4]), lambda low, high: low < high))
        ['low=1, high=2', 'low=1, high=4', 'low=3, high=4']
    """
    if not isinstance(designs, Mapping) or not all(
        isinstance(p, Mapping) for p in designs.values()
    ):
        raise InputError("where needs each design's params by its name, as tr.grid gives them")
    known = list(dict.fromkeys(name for params in designs.values() for name in params))
    if isinstance(condition, str):
        holds = _parsed(condition, known)
    elif callable(condition):
        holds = _by_name(condition, known)
    else:
        raise InputError(f"where is {condition!r:.60}; {_EXAMPLE}")
    kept = {}
    for name, params in designs.items():
        try:
            if holds(params):
                kept[name] = dict(params)
        except (ArithmeticError, TypeError, KeyError) as error:
            cause = f"it has no param {error}" if isinstance(error, KeyError) else error
            raise InputError(f"where cannot be worked out for {name!r}: {cause}") from error
    if not kept:
        raise InputError(f"where leaves out all {len(designs):,} designs; it says which to keep")
    return kept


def is_condition(text: object, known: Collection[str]) -> bool:
    """Whether `text` reads as a comparison of these params."""
    try:
        return isinstance(text, str) and bool(re.search("[<=>]", text) and _parsed(text, known))
    except InputError:
        return False


def _parsed(text: str, known: Collection[str]) -> _Term:
    """The test that `text` spells, of a design whose params are among `known`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"where has {len(text):,} characters; the limit is {MAX_LENGTH}")
    aliases: dict[str, str] = {}

    def aliased(quoted: re.Match[str]) -> str:
        if quoted[1] is None:
            return quoted[0]
        aliases[alias := f"_quoted_{len(aliases)}"] = quoted[1]
        return f" {alias} "

    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(f"({_QUOTED.sub(aliased, text)}\n)", mode="eval").body
        return _Reader(known, aliases).test(tree)
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(
            f"where is {text!r:.80}, which cannot be read; {_EXAMPLE}. Write == for equal, and put "
            "a name such as `max-wait` or `lambda` in backticks"
        ) from None


class _Reader:
    """Turns the few kinds of syntax that a condition may have into functions, and no others."""

    def __init__(self, known: Collection[str], aliases: Mapping[str, str]) -> None:
        self._known, self._aliases = known, aliases

    def test(self, node: ast.expr) -> _Term:
        """A part that must be true or false."""
        match node:
            case ast.BoolOp(op, parts):
                tests, join = list(map(self.test, parts)), all if isinstance(op, ast.And) else any
                return lambda params: join(test(params) for test in tests)
            case ast.UnaryOp(ast.Not(), part):
                test = self.test(part)
                return lambda params: not test(params)
            case ast.Compare(first, ops, rest) if all(type(op) in _COMPARISONS for op in ops):
                sides = list(map(self.value, [first, *rest]))
                steps = list(zip([_COMPARISONS[type(op)] for op in ops], sides, sides[1:]))  # noqa: B905
                return lambda params: all(op(a(params), b(params)) for op, a, b in steps)
        flag = self.value(node)
        return lambda params: _of_type(flag(params), bool, "true or false")

    def value(self, node: ast.expr) -> _Term:
        """A part that stands for a number, a text, a flag or a list of those."""
        match node:
            case ast.Constant(int() | float() | str() as constant):
                return lambda _: constant
            case ast.Name(word) if word in _FLAGS and word not in self._known:
                return lambda _: _FLAGS[word]
            case ast.Name(word):
                return operator.itemgetter(_param(self._aliases.get(word, word), self._known))
            case ast.List(parts) | ast.Tuple(parts):
                items = list(map(self.value, parts))
                return lambda params: [item(params) for item in items]
            case ast.UnaryOp(ast.USub(), part):
                return self.value(ast.BinOp(ast.Constant(0), ast.Sub(), part))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                # Only numbers, as a text times a large number would fill the memory.
                apply, sides = _ARITHMETIC[type(op)], (self.value(left), self.value(right))
                return lambda params: apply(
                    *(_of_type(side(params), int | float, "a number") for side in sides)
                )
        raise InputError(
            f"where has {ast.unparse(node)!r:.60}, and may have only params, numbers, text in "
            "quotes, + - * / %, comparisons, in, and, or and not"
        )


def _of_type(value: object, kind: Any, words: str) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"{value!r:.40} is not {words}")
    return value


def _param(name: str, known: Collection[str]) -> str:
    if name in known:
        return name
    close = difflib.get_close_matches(name, known, n=1)
    cure = f"did you mean {close[0]}?" if close else f"the params are {', '.join(known):.200}"
    raise InputError(f"where names {name!r:.60}, which is no param; {cure}")


def _by_name(condition: Callable[..., object], known: Collection[str]) -> _Term:
    """Calls a function with those of a design's params that it names, or all if it takes `**`."""
    asked = inspect.signature(condition).parameters
    takes_all = any(each.kind is each.VAR_KEYWORD for each in asked.values())
    for name, each in asked.items():
        if each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            _param(name, known)
    return lambda params: condition(**{k: v for k, v in params.items() if takes_all or k in asked})
