"""Make arms from the range that each param may take."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import Any

from tailrace.errors import InputError, require_count, require_number
from tailrace.problem.grids import arm_name, choices, is_list, plain
from tailrace.problem.terms import MAX_ARMS

# Stored runs are found by their arm's name and params, so nothing here may ever change a design.

# For each coordinate after the first, a primitive polynomial as bits and its initial direction
# numbers. They are Joe and Kuo's (2008), as in scipy.stats.qmc.Sobol.
_SOBOL = (
    (3, (1,)),
    (7, (1, 3)),
    (11, (1, 3, 1)),
    (13, (1, 1, 1)),
    (19, (1, 1, 3, 3)),
    (25, (1, 3, 5, 13)),
    (37, (1, 1, 5, 5, 17)),
    (41, (1, 1, 5, 5, 5)),
    (47, (1, 1, 7, 11, 19)),
    (55, (1, 1, 5, 1, 1)),
    (59, (1, 1, 1, 3, 11)),
    (61, (1, 3, 5, 5, 31)),
    (67, (1, 3, 3, 9, 7, 49)),
    (91, (1, 1, 1, 15, 21, 21)),
    (97, (1, 3, 1, 13, 27, 49)),
    (103, (1, 1, 1, 15, 7, 5)),
    (109, (1, 3, 1, 15, 13, 25)),
    (115, (1, 1, 5, 5, 19, 61)),
    (131, (1, 3, 7, 11, 23, 15, 103)),
    (137, (1, 3, 7, 13, 13, 15, 69)),
    (143, (1, 1, 3, 13, 7, 35, 63)),
    (145, (1, 3, 5, 9, 1, 25, 53)),
    (157, (1, 3, 1, 13, 9, 35, 107)),
    (167, (1, 3, 1, 5, 27, 61, 31)),
    (171, (1, 1, 5, 11, 19, 41, 61)),
    (185, (1, 3, 5, 3, 3, 13, 69)),
    (191, (1, 1, 7, 13, 1, 19, 1)),
    (193, (1, 3, 7, 5, 13, 19, 59)),
    (203, (1, 1, 3, 9, 25, 29, 41)),
    (211, (1, 3, 5, 13, 23, 1, 55)),
    (213, (1, 3, 7, 3, 13, 59, 17)),
)
_MAX_PARAMS = len(_SOBOL) + 1
_BITS = MAX_ARMS.bit_length()
_MAX_NAME = 200  # what the service accepts
_RANGE_FORMS = "give { min = 3.0, max = 6.5 }, or in Python (3.0, 6.5)"


def space(points: int, **values: Any) -> dict[str, dict[str, Any]]:
    """Arms spread evenly over the params' ranges, at the first points of a fixed Sobol sequence.

    More points keep the earlier arms, and so their stored runs, if the params keep their order.

    Args:
        points: How many designs to try. Repeats are left out, so there may be fewer arms.
        **values: For each param, a range `(min, max)`, of integers if both ends are, or a list to
            choose from. `{"min": 0.01, "max": 10.0, "log": True}` spreads a range by ratio. Any
            other value is given to every arm and left out of the names.

    Returns:
        The params of each arm, by its name. Values are rounded to about a ten-thousandth of their
        range, to keep the names short.

    Raises:
        InputError: A range or list cannot be used, or there are over 2,000 points or over 32
            params that vary.

    Warns:
        UserWarning: The points are too few to tell two params apart, or a range of integers
            leaves at most half as many designs as points.

    Example:
        >>> list(space(3, height=(3.0, 6.5), spares=(0, 5)))
        ['height=3.0, spares=0', 'height=4.75, spares=3', 'height=5.625, spares=1']
    """
    if (points := require_count("points", points, 2)) > MAX_ARMS:
        raise InputError(f"points is {points:,}; the limit is {MAX_ARMS:,}")
    axes = {name: axis for name, each in values.items() if (axis := _axis(f"space.{name}", each))}
    if not axes:
        raise InputError(f"space has no range; for a param, {_RANGE_FORMS}")
    if len(axes) > _MAX_PARAMS:
        raise InputError(f"space has {len(axes)} params that vary; the limit is {_MAX_PARAMS}")
    fixed = {name: plain(each) for name, each in values.items()}
    arms: dict[str, dict[str, Any]] = {}
    seen: dict[str, dict[str, Any]] = {}
    for number, shares in enumerate(_sobol(points, len(axes)), 1):
        design = {name: axes[name].at(share) for name, share in zip(axes, shares, strict=True)}
        if (name := arm_name(design)) not in seen:
            seen[name] = design
            arms[_shortened(name, number)] = fixed | design
        elif seen[name] != design:
            raise InputError("space gives two arms the same name; take the commas out of its lists")
    for note in filter(None, (_few_designs(axes, points, len(arms)), _few_points(axes, points))):
        warnings.warn(note, stacklevel=2)
    return arms


@dataclass(frozen=True)
class _Range:
    """The values from `low` to `high`, which are both of one type."""

    low: float
    high: float
    log: bool
    parts = 2
    """The lower and the upper half, which should each meet every part of the other params."""

    def at(self, share: float) -> float:
        """The value that lies `share` of the way up, for a share below 1."""
        whole = isinstance(self.low, int)
        end = self.high + 1 if whole else self.high  # an integer k stands for k up to k + 1
        if self.log:
            ratio = math.log(end) - math.log(self.low)
            # Rounded, as the last digits of exp and log differ between platforms.
            value = float(f"{math.exp(math.log(self.low) + share * ratio):.12g}")
            width = value * min(ratio, 1)
        else:
            value, width = self.low + share * (end - self.low), end - self.low
        if whole:
            value = math.floor(value)
        else:
            value = round(value, 4 - int(f"{width:e}".partition("e")[2])) + 0.0  # never -0.0
        return min(max(value, self.low), self.high) if share else self.low


@dataclass(frozen=True)
class _Choice:
    """One of a list."""

    values: list[Any]

    @property
    def parts(self) -> int:
        """Each value should meet every part of the other params."""
        return len(self.values)

    def at(self, share: float) -> Any:
        """The value that lies `share` of the way along, for a share below 1."""
        return self.values[int(share * len(self.values))]


_Axes = Mapping[str, _Range | _Choice]


def _few_designs(axes: _Axes, points: int, designs: int) -> str | None:
    """A note if a range such as (0, 1) may have been meant to take fractions."""
    for name, axis in axes.items():
        if isinstance(axis, _Range) and isinstance(axis.low, int) and 2 * designs <= points:
            return (
                f"space.{name} takes whole numbers only, as both its ends are whole, so "
                f"{points:,} points give {designs:,} designs; for the numbers between, write the "
                f"ends as {axis.low}.0 and {axis.high}.0"
            )
    return None


def _few_points(axes: _Axes, points: int) -> str | None:
    """A warning if two params move together, as the first Sobol points of later axes do."""
    if not (pair := _tied_pair(axes, points)):
        return None
    counts = [2**power for power in range(points.bit_length(), _BITS)] + [MAX_ARMS]
    enough = next((count for count in counts if not _tied_pair(axes, count)), None)
    return (
        f"at {points:,} points, space.{pair[0]} and space.{pair[1]} move together, and some of "
        "their combinations are never tried; "
        + (f"{enough:,} points would do" if enough else "use a grid, or fewer choices")
    )


def _tied_pair(axes: _Axes, points: int) -> tuple[str, str] | None:
    """Two params of which some parts never meet, though there are enough points for all to."""
    columns = zip(axes.items(), zip(*_sobol(points, len(axes)), strict=True), strict=True)
    parts = {name: [int(share * axis.parts) for share in own] for (name, axis), own in columns}
    for one, other in combinations(axes, 2):
        met = len(set(zip(parts[one], parts[other], strict=True)))
        if met < axes[one].parts * axes[other].parts <= points:
            return one, other
    return None


def _axis(place: str, given: Any) -> _Range | _Choice | None:
    """What turns a coordinate of the sequence into the param's value; None if it does not vary."""
    if isinstance(given, tuple):
        if len(given) != 2:
            raise InputError(f"{place} is {given!r:.60}; give (min, max), or a list to choose from")
        return _range(place, {"min": given[0], "max": given[1]})
    if isinstance(given, Mapping):
        return _range(place, {str(key).lower(): each for key, each in given.items()})
    return _Choice(choices(place, given)) if is_list(given) else None


def _range(place: str, table: Mapping[str, Any]) -> _Range:
    if unknown := [key for key in table if key not in ("min", "max", "log")]:
        raise InputError(f"{place}.{unknown[0]:.60} is unknown; a range has min, max and log")
    if lacking := [key for key in ("min", "max") if key not in table]:
        raise InputError(f"{place}.{lacking[0]} is missing; {_RANGE_FORMS}")
    cure = "give a finite number, or a list to choose from"
    low, high = (require_number(f"{place}.{key}", table[key], cure) for key in ("min", "max"))
    if not math.isfinite(high - low):
        raise InputError(f"{place} is wider than the range of a float; give nearer ends")
    if isinstance(table["min"], Integral) and isinstance(table["max"], Integral):
        low, high = int(table["min"]), int(table["max"])
    if low >= high:
        cure = "give the lower end first" if low > high else "give that value alone"
        raise InputError(f"{place} runs from {low} to {high}; {cure}")
    if not isinstance(log := plain(table.get("log", False)), bool):
        raise InputError(f"{place}.log is {log!r:.60}; give true or false without quotes")
    if log and low <= 0:
        raise InputError(f"{place}.min is {low}; with log, give a number above 0")
    return _Range(low, high, log)


def _shortened(name: str, number: int) -> str:
    ending = f"... (point {number})"
    return name if len(name) <= _MAX_NAME else name[: _MAX_NAME - len(ending)] + ending


def _sobol(points: int, dimensions: int) -> Iterator[list[float]]:
    """The sequence's first points, unscrambled and in Gray-code order."""
    directions = [[1] * _BITS, *(_direction_numbers(*row) for row in _SOBOL[: dimensions - 1])]
    point = [0] * dimensions
    for count in range(1, points + 1):
        yield [each / 2**_BITS for each in point]
        bit = (count & -count).bit_length() - 1
        for axis, numbers in enumerate(directions):
            point[axis] ^= numbers[bit] << (_BITS - 1 - bit)


def _direction_numbers(polynomial: int, initial: tuple[int, ...]) -> list[int]:
    """m[k] is m[k - s] xor each 2^j a[j] m[k - j], for the polynomial's degree s and terms a."""
    degree, numbers = len(initial), list(initial)
    while len(numbers) < _BITS:
        number = numbers[-degree]
        for back in range(1, degree + 1):
            if polynomial >> (degree - back) & 1:
                number ^= numbers[-back] << back
        numbers.append(number)
    return numbers
