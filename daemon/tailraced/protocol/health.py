"""How a daemon or a worker itself is doing, apart from its experiments."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

# Longer than any one wait for Kafka or the solver, so that an outage restarts nothing.
STALL_SECONDS = 60.0


class Heartbeat:
    """A loop beats at each turn, and any thread may ask how long it has been silent."""

    def __init__(self, stall_seconds: float = STALL_SECONDS) -> None:
        self._stall_seconds = stall_seconds
        self._at: float | None = None

    def beat(self) -> None:
        """Note that the loop has turned."""
        self._at = time.monotonic()

    def rest(self) -> None:
        """Expect no beat until the next one."""
        self._at = None

    @property
    def silence(self) -> float:
        """Seconds since the last beat; 0 before the first, as loading may take any time."""
        return 0.0 if (at := self._at) is None else time.monotonic() - at

    @property
    def stall(self) -> str | None:
        """What is wrong, if the loop has been silent for too long."""
        if self._at is None or (seconds := self.silence) < self._stall_seconds:
            return None
        return f"the main loop has not turned for {seconds:.0f} seconds"


@dataclass(frozen=True)
class DaemonHealth:
    """Times are in seconds since the epoch, so that they age while the engine stands still."""

    heartbeat: Heartbeat = field(default_factory=Heartbeat)
    solvers_replaced: int = 0
    blocked_since: Mapping[int, float] = field(default_factory=dict)
    """By partition of the samples topic, when an open transaction began to hold it up."""
    last_sample_at: Mapping[str, float] = field(default_factory=dict)
    """By running experiment."""
    expires_at: Mapping[str, float] = field(default_factory=dict)
    """By observed experiment, when retention may take its first record."""


@dataclass(frozen=True)
class WorkerHealth:
    """One worker at one moment."""

    heartbeat: Heartbeat
    problem: str | None
    """Why it is not ready."""
    processes: int
    partitions: int
    running: int
    waiting: int
    answered: int
    failed: int
    undelivered: int
