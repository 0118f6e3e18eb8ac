"""Figures and users' text, as people should read them. `web/static/display.js` is its twin."""

import math
import unicodedata
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Context, Decimal

# Controls, invisible formatting (which includes direction overrides), surrogates, line breaks.
_HIDDEN = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})


def printable(text: str) -> str:
    """`text` on one line, with whatever could steer a terminal spelled out as an escape."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in _HIDDEN else char for char in text
    )


def figures(
    estimate: float | None, lower: float | None, upper: float | None
) -> tuple[str, str, str]:
    """An estimate and its interval's ends, where None is an infinite end.

    The ends round outward, so the interval shown contains the one proven.
    """
    width = math.inf if lower is None or upper is None else upper - lower
    return (
        "-" if estimate is None else _rounded(estimate, width, ROUND_HALF_UP),
        "-inf" if lower is None else _rounded(lower, width, ROUND_FLOOR),
        "inf" if upper is None else _rounded(upper, width, ROUND_CEILING),
    )


def percent(fraction: float) -> str:
    """A probability that the user chose, in full: 0.05 is 5%."""
    return f"{Decimal(repr(float(fraction))).scaleb(2):f}%" if fraction >= 1e-6 else f"{fraction:g}"


def duration(seconds: float) -> str:
    """A span of time, roughly."""
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{round(seconds / size):,} {unit}"
    return f"{max(1, round(seconds))} s"


def counted(count: int, noun: str) -> str:
    """A count with its noun: 1 block, 2 blocks."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _rounded(value: float, width: float, rounding: str) -> str:
    """Four significant digits, or more where the interval is too narrow for four to show it."""
    if value == 0:
        return "0"
    exact, digits = Decimal(repr(float(value))), 4
    if 0 < width < math.inf:
        digits = min(max(digits, exact.adjusted() - Decimal(repr(width)).adjusted() + 2), 15)
    number = Context(prec=digits, rounding=rounding).normalize(exact)
    return f"{number:f}" if -5 <= number.adjusted() < 9 else f"{number:e}"
