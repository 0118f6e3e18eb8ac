"""The one error that bad input raises, and the checks that raise it."""

import math
from decimal import Decimal
from numbers import Integral, Real


class InputError(ValueError):
    """Input that cannot be used. The message names the field, the cause and the cure."""


def require_number(field: str, value: object, cure: str = "give a finite number") -> float:
    """`value` as a finite float. Keep the result: a float32 would spread to all it touches."""
    try:
        number = float(value) if isinstance(value, Real | Decimal) and _plain(value) else math.nan
    except (OverflowError, ValueError):
        raise InputError(f"{field} is beyond the range of a float; {cure}") from None
    if not math.isfinite(number):
        raise InputError(f"{field} is {value!r}; {cure}")
    return number


def require_between(field: str, value: object, low: float, high: float, cure: str) -> float:
    """`value` as a float strictly between `low` and `high`."""
    if not low < (number := require_number(field, value, cure)) < high:
        raise InputError(f"{field} is {value!r}; {cure}")
    return number


def require_at_least(field: str, value: object, low: float, cure: str) -> float:
    """`value` as a float from `low` up."""
    if (number := require_number(field, value, cure)) < low:
        raise InputError(f"{field} is {value!r}; {cure}")
    return number


def require_count(field: str, value: object, low: int) -> int:
    """`value` as an int from `low` up."""
    if not isinstance(value, Integral) or not _plain(value) or int(value) < low:
        raise InputError(f"{field} is {value!r}; give a whole number, at least {low}")
    return int(value)


def require_choice(field: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse anything but one of `choices`."""
    if value not in choices:
        raise InputError(f"{field} is {value!r}; choose one of {', '.join(choices)}")


def store(frozen: object, **fields: object) -> None:
    """Put checked values in place of those that a frozen dataclass was given."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def _plain(number: object) -> bool:
    """False for a truth value and for NumPy's time span, which both pass for whole numbers."""
    kind = getattr(getattr(number, "dtype", None), "kind", "")
    return not isinstance(number, bool) and kind != "m"
