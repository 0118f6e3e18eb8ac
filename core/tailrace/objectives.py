"""What to minimise. Values are losses, and `level` 0.95 looks at the worst 5%."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from tailrace.errors import InputError, require_at_least, require_between, require_number


def _check_level(level: float) -> None:
    require_between("objective.level", level, 0, 1, "give a fraction such as 0.95")


@dataclass(frozen=True)
class VaR:
    """The smallest loss that is not exceeded with probability `level`."""

    level: float

    def __post_init__(self) -> None:
        _check_level(self.level)

    def __str__(self) -> str:
        return f"VaR at {self.level:g}"


@dataclass(frozen=True)
class CVaR:
    """The mean of the worst `1 - level` of losses."""

    level: float
    mean_weight: ClassVar[float] = 0.0
    cvar_weight: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        _check_level(self.level)

    def __str__(self) -> str:
        return f"CVaR at {self.level:g}"


@dataclass(frozen=True)
class MeanCVaR:
    """`mean_weight` times the mean, plus `cvar_weight` times the CVaR at `level`."""

    level: float
    mean_weight: float = 1.0
    cvar_weight: float = 1.0

    def __post_init__(self) -> None:
        _check_level(self.level)
        require_at_least("objective.mean_weight", self.mean_weight, 0, "give a weight from 0 up")
        require_at_least("objective.cvar_weight", self.cvar_weight, 0, "give a weight from 0 up")
        if self.mean_weight + self.cvar_weight == 0:
            raise InputError("objective.mean_weight and cvar_weight are both 0; raise one of them")

    def __str__(self) -> str:
        return f"{self.mean_weight:g} x mean + {self.cvar_weight:g} x CVaR at {self.level:g}"


@dataclass(frozen=True)
class Mean:
    """The expected loss."""

    level: ClassVar[float] = 0.5  # without effect, as the CVaR has no weight
    mean_weight: ClassVar[float] = 1.0
    cvar_weight: ClassVar[float] = 0.0

    def __str__(self) -> str:
        return "mean"


@dataclass(frozen=True)
class Known(Mean):
    """A number that is known for each arm, such as its price. It needs no samples.

    Args:
        values: Each arm's number.
        name: What the numbers are, for verdicts.

    Raises:
        InputError: If a value is not a finite number.

    Example:
        >>> str(Known({"two": 200, "three": 300}, "price"))
        'price'
    """

    values: Mapping[str, float]
    name: str = "known value"

    def __post_init__(self) -> None:
        if not isinstance(self.values, Mapping):
            raise InputError(f"objective.values is {self.values!r}; give a number for each arm")
        given = self.values.items()
        numbers = {arm: require_number(f"the {self.name} of {arm!r}", each) for arm, each in given}
        object.__setattr__(self, "values", numbers)

    def __str__(self) -> str:
        return self.name


Blend = CVaR | MeanCVaR | Mean
Objective = VaR | Blend
