"""Figures and users' text, as people should read them. `web/static/display.js` is its twin."""

import json
import math
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Context, Decimal

# Controls, invisible formatting (which includes direction overrides), surrogates, line breaks.
_HIDDEN = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})
_LISTED = 3
_SHORT_TEXT = 40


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


def span(lower: str | None, upper: str | None) -> str:
    """An interval from the texts of its ends, where None is an infinite end."""
    if upper is None:
        return "open" if lower is None else f"at least {lower}"
    return f"at most {upper}" if lower is None else f"[{lower}, {upper}]"


def figure(value: float, way: float = 0) -> str:
    """A number to four digits: rounded up if `way` is above 0, down if below, else to nearest."""
    rounding = ROUND_CEILING if way > 0 else ROUND_FLOOR if way < 0 else ROUND_HALF_UP
    return _rounded(value, math.inf, rounding) if math.isfinite(value) else str(value)


def exactly(value: float) -> str:
    """A number that the user chose, without the noise of the arithmetic that made it."""
    return repr(float(f"{value:.15g}")).removesuffix(".0")


def signed(value: float, way: float = 0) -> str:
    """A difference, as `figure` gives it, with its sign."""
    return "+" * (value > 0) + figure(value, way)


def roughly(count: int) -> int:
    """A forecast, to two digits."""
    return round(count, 2 - len(str(count)))


def confidence(delta: float) -> str:
    """1 - delta, never rounded up: 0.05 gives 95%."""
    return f"{Context(prec=15, rounding=ROUND_FLOOR).subtract(100, _hundredfold(delta)):f}%"


def percent(fraction: float) -> str:
    """A probability that the user chose, in full: 0.05 is 5%."""
    return f"{_hundredfold(fraction):f}%" if fraction >= 1e-6 else f"{fraction:g}"


def percentile(level: float, sign: float) -> str:
    """The VaR at 0.99 is p99 of losses, and p1 of rewards, whose `sign` is -1."""
    return f"p{(_hundredfold(level) if sign > 0 else 100 - _hundredfold(level)).normalize():f}"


def duration(seconds: float) -> str:
    """A span of time, roughly."""
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{round(seconds / size):,} {unit}"
    return f"{max(1, round(seconds))} s"


def durations(shortest: float, longest: float) -> str:
    """A range of time, roughly: 40 s to 6 min."""
    return " to ".join(dict.fromkeys(map(duration, (shortest, longest))))


def counted(count: int, noun: str) -> str:
    """A count with its noun: 1 block, 2 blocks."""
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def plural(noun: str) -> str:
    """Several of one of our own nouns: runs, batches."""
    return f"{noun}es" if noun.endswith("ch") else f"{noun}s"


def quoted(name: str) -> str:
    """A user's name for something, set off from the sentence around it."""
    return f'"{printable(name)}"'


def joined(parts: Sequence[str]) -> str:
    """A list in prose: a, b and c."""
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)


def sentences(*parts: str) -> str:
    """Sentences one after another, less those that are empty."""
    return " ".join(filter(None, parts))


def listed(parts: Sequence[str]) -> str:
    """The first few of a list in prose, and how many are left out: a, b and 5 others."""
    if len(parts) <= _LISTED:
        return joined(parts)
    kept = 2 if len(parts[0]) + len(parts[1]) <= _SHORT_TEXT else 1
    return joined([*parts[:kept], f"{len(parts) - kept:,} others"])


def settings(params: Mapping[str, object]) -> str:
    """An arm's params on one line, with long values cut short: servers=3, policy=fifo."""

    def tidy(value: object) -> object:
        return float(exactly(value)) if isinstance(value, float) else value

    texts = {
        key: value if isinstance(value, str) else json.dumps(tidy(value), ensure_ascii=False)
        for key, value in params.items()
    }
    return ", ".join(
        f"{key}={text if len(text) <= _SHORT_TEXT else text[:_SHORT_TEXT] + '...'}"
        for key, text in texts.items()
    )


def _hundredfold(fraction: float) -> Decimal:
    return Decimal(repr(float(fraction))).scaleb(2)


def _rounded(value: float, width: float, rounding: str) -> str:
    """Four significant digits, or more where the interval is too narrow for four to show it."""
    if value == 0:
        return "0"
    exact, digits = Decimal(repr(float(value))), 4
    if 0 < width < math.inf:
        digits = min(max(digits, exact.adjusted() - Decimal(repr(width)).adjusted() + 2), 15)
    number = Context(prec=digits, rounding=rounding).normalize(exact)
    return f"{number:f}" if -5 <= number.adjusted() < 9 else f"{number:e}"
