"""A monitor's terms, events and state. The service reads them without loading the compiler."""

from dataclasses import dataclass

from tailrace.errors import InputError, require_choice, require_count, require_number, store
from tailrace.problem.assumptions import Assumption, Limits
from tailrace.problem.given import limits_good_side
from tailrace.problem.objectives import Known, Objective, VaR
from tailrace.problem.terms import DIRECTIONS, Terms, check_delta

MAX_WINDOW = 1_000_000
MAX_PATIENCE = 10**15
# Fewer values cannot show how far their dependence reaches, so a smaller window keeps this many.
_LEAST_KEPT = 10_000


@dataclass(frozen=True)
class MonitorTerms:
    """A checked definition of one stream's monitor. `Monitor` documents the fields."""

    objective: Objective
    window: int = 10_000
    at_most: float | None = None
    at_least: float | None = None
    patience: int = 1_000_000
    batch: int | None = None
    delta: float = Terms.delta
    direction: str | None = None
    assumption: Assumption | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.objective, Objective) or isinstance(self.objective, Known):
            raise InputError(f"objective is {self.objective!r}; give CVaR, VaR, MeanCVaR or Mean")
        self._store_count("window", MAX_WINDOW)
        self._store_count("patience", MAX_PATIENCE)
        if self.batch is not None:
            self._store_count("batch", self.kept)
        check_delta(self.delta)
        store(self, delta=float(self.delta))
        if self.direction is None:
            store(self, direction="minimize" if self.at_least is None else "maximize")
        require_choice("direction", self.direction, DIRECTIONS)
        self._check_limit()

    @property
    def sign(self) -> float:
        """The factor that turns the user's values into losses."""
        return 1.0 if self.direction == "minimize" else -1.0

    @property
    def limit(self) -> float | None:
        """`at_most` or `at_least`, whichever is given."""
        return self.at_least if self.at_most is None else self.at_most

    @property
    def kept(self) -> int:
        """How many of the latest values the monitor holds."""
        return max(self.window, _LEAST_KEPT)

    @property
    def best(self) -> float | None:
        """The value that the user has stated no other to be better than."""
        if not isinstance(self.assumption, Limits):
            return None
        return self.assumption.lower if self.sign > 0 else self.assumption.upper

    @property
    def weights(self) -> tuple[float, float]:
        """The weights of the mean and of the tail."""
        if isinstance(self.objective, VaR):
            return 0.0, 1.0
        return self.objective.mean_weight, self.objective.cvar_weight

    def _store_count(self, field: str, most: int) -> None:
        given = getattr(self, field)
        whole = int(given) if isinstance(given, float) and given.is_integer() else given  # 1e6
        if (count := require_count(field, whole, 1)) > most:
            cure = ", so raise window too" * (field == "batch")
            raise InputError(f"{field} is {count:,}; the limit is {most:,}{cure}")
        store(self, **{field: count})

    def _check_limit(self) -> None:
        key, other = ("at_most", "at_least") if self.sign > 0 else ("at_least", "at_most")
        side, values = ("lower", "losses") if self.sign > 0 else ("upper", "rewards")
        if getattr(self, other) is not None:
            raise InputError(f"{other} is given, but the values are {values}; give only {key}")
        if not (self.assumption is None or limits_good_side(self.assumption, self.sign)):
            raise InputError(
                f"assumption is {self.assumption}, which a monitor has no use for; give only "
                f"{side}, the best value possible, or leave it out"
            )
        if self.limit is None:
            return
        store(self, **{key: (limit := require_number(key, self.limit))})
        if self.weights[0] and self.best is None:
            raise InputError(
                f"assumption.{side} is missing, and one rare good value could make up for any "
                f"{self.objective}; give the best value possible, as in Limits({side}=0)"
            )
        if self.best is not None and self.sign * (limit - sum(self.weights) * self.best) <= 0:
            raise InputError(f"{key} is {limit:g}, which leaves no room beside {self.assumption}")

    def check_value(self, best_seen: float) -> None:
        """Refuse values whose best is better than the assumption allows."""
        if self.best is not None and self.sign * (best_seen - self.best) < 0:
            raise InputError(f"the value {best_seen:g} breaks the assumption {self.assumption}")


@dataclass(frozen=True)
class MonitorEvent:
    """An alarm that fired or cleared. Places count the stream's values from 1."""

    alarm: bool
    """True if it fired, and False if it cleared."""
    at: int
    """How many values had come by then."""
    began: int
    """About where the change began. It is a rough figure."""
    limit: float | None
    """The limit at that moment; None if it was taken away."""
    estimate: float | None
    """The window's risk at that moment. It may not have passed the limit yet."""
    proven: bool
    """False if the values depend on each other beyond a batch, or are too few to tell."""


@dataclass(frozen=True)
class TrackerState:
    """What a monitor knows of its stream. The service stores it, so it is a stored format."""

    count: int = 0
    began: int | None = None
    confirmed: int = 0
    """The count at which the evidence for the alarm last sufficed."""
    clump: float = 1.0
    losses: bytes = b""
    """The kept losses, oldest first, as little-endian doubles. `book` is of the bets, likewise."""
    book: bytes = b""
    filled: int = 0
