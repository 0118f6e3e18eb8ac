"""What the user knows about an arm before sampling it. The guarantee is conditional on this."""

import math
from dataclasses import dataclass, replace

from tailrace.errors import InputError, require_between, require_number, store

# Outside this range, powers of samples and of stakes overflow a float.
MIN_ORDER, MAX_ORDER = 1.01, 16.0


def checked_limits(lower: float | None, upper: float | None) -> dict[str, float | None]:
    """`lower` and `upper` by name, as floats in rising order."""
    cure = "give a finite number, or leave it out"
    lower = None if lower is None else require_number("assumption.lower", lower, cure)
    upper = None if upper is None else require_number("assumption.upper", upper, cure)
    if lower is not None and upper is not None and lower >= upper:
        raise InputError(f"assumption.lower is {lower!r}; give a limit below upper ({upper!r})")
    return {"lower": lower, "upper": upper}


def checked_order(order: float) -> float:
    """The order of a moment, as a float."""
    cure = f"give an order from {MIN_ORDER:g} to {MAX_ORDER:g}, such as 2"
    if not MIN_ORDER <= (number := require_number("assumption.order", order, cure)) <= MAX_ORDER:
        raise InputError(f"assumption.order is {order!r}; {cure}")
    return number


def _positive(name: str, value: float) -> float:
    return require_between(f"assumption.{name}", value, 0, math.inf, "give a positive number")


def _describe_limits(lower: float | None, upper: float | None) -> list[str]:
    sides = (">=", lower), ("<=", upper)
    return [f"X {relation} {limit:g}" for relation, limit in sides if limit is not None]


@dataclass(frozen=True)
class MomentBound:
    """E|X - centre|^order <= bound, and X never passes `lower` or `upper` where given.

    With order 2 and the mean as centre it bounds the variance. `calibrate` proposes one.

    Args:
        order: From 1.01 to 16. A lower order allows a heavier tail, and costs more samples.
        bound: Positive. Too large a bound costs samples; too small a one voids the guarantee.
        centre: The point from which distances are measured.
        lower: A value that X is never below, if there is one.
        upper: A value that X is never above, if there is one.

    Raises:
        InputError: If a number is out of range, or no distribution could meet them all.

    Example:
        >>> str(MomentBound(2, 400, centre=200, lower=0))
        'E|X - 200|^2 <= 400, X >= 0'
    """

    order: float
    bound: float
    centre: float = 0.0
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        store(
            self,
            order=checked_order(self.order),
            bound=_positive("bound", self.bound),
            centre=require_number("assumption.centre", self.centre),
            **checked_limits(self.lower, self.upper),
        )
        reach = self.bound ** (1 / self.order)
        too_high = self.lower is not None and self.lower >= self.centre + reach
        too_low = self.upper is not None and self.upper <= self.centre - reach
        if too_high or too_low:
            raise InputError(
                f"assumption.bound is {self.bound!r}, which leaves no room within the limits; "
                "raise it, or move the centre between the limits"
            )

    def __str__(self) -> str:
        shift = f" {'-' if self.centre > 0 else '+'} {abs(self.centre):g}" if self.centre else ""
        moment = f"E|X{shift}|^{self.order:g} <= {self.bound:g}"
        return ", ".join([moment, *_describe_limits(self.lower, self.upper)])


@dataclass(frozen=True)
class Limits:
    """X never passes `lower` or `upper`, and nothing else is known.

    CVaR needs the limit on the bad side, and an objective with a mean needs both.

    Args:
        lower: A value that X is never below, if there is one.
        upper: A value that X is never above, if there is one.

    Raises:
        InputError: If neither is given, or `lower` is not below `upper`.

    Example:
        >>> str(Limits(upper=30))
        'X <= 30'
    """

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise InputError("assumption has no limit; give lower, upper or both")
        store(self, **checked_limits(self.lower, self.upper))

    def __str__(self) -> str:
        return ", ".join(_describe_limits(self.lower, self.upper))


@dataclass(frozen=True)
class Gaussian:
    """X is normal, with an unknown mean.

    Args:
        variance: The known variance.

    Raises:
        InputError: If it is not a positive number.

    Example:
        >>> str(Gaussian(4))
        'X is Gaussian with variance 4'
    """

    variance: float

    def __post_init__(self) -> None:
        store(self, variance=_positive("variance", self.variance))

    def __str__(self) -> str:
        return f"X is Gaussian with variance {self.variance:g}"


@dataclass(frozen=True)
class Bernoulli:
    """X is 0 or 1, with an unknown chance.

    Example:
        >>> str(Bernoulli())
        'X is 0 or 1'
    """

    def __str__(self) -> str:
        return "X is 0 or 1"


@dataclass(frozen=True)
class Poisson:
    """X is a Poisson count, with an unknown mean.

    Example:
        >>> str(Poisson())
        'X is Poisson'
    """

    def __str__(self) -> str:
        return "X is Poisson"


@dataclass(frozen=True)
class Exponential:
    """X is exponentially distributed, with an unknown mean.

    Example:
        >>> str(Exponential())
        'X is exponential'
    """

    def __str__(self) -> str:
        return "X is exponential"


Parametric = Gaussian | Bernoulli | Poisson | Exponential
Assumption = MomentBound | Limits | Parametric


def scaled(known: Assumption | None, factor: float) -> Assumption | None:
    """What is known of `factor` times X, for a factor above 0. Counts can only be kept whole."""
    if isinstance(known, Gaussian):
        return Gaussian(known.variance * factor**2)
    if not isinstance(known, MomentBound | Limits):
        assert factor == 1 or not isinstance(known, Bernoulli | Poisson)
        return known
    lower, upper = (None if end is None else end * factor for end in (known.lower, known.upper))
    if isinstance(known, MomentBound):
        bound, centre = known.bound * factor**known.order, known.centre * factor
        return replace(known, bound=bound, centre=centre, lower=lower, upper=upper)
    return Limits(lower, upper)
