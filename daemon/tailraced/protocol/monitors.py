"""What the service shows, reports and publishes of a monitor. An interval's open end is None."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from tailrace.problem.monitors import MonitorEvent, MonitorTerms
from tailraced.protocol import messages


class Reading(msgspec.Struct, frozen=True):
    """One arm at one moment."""

    samples: int = 0
    filled: int = 0
    """How many values the window holds."""
    estimate: float | None = None
    lower: float | None = None
    upper: float | None = None
    limit: float | None = None
    began: int | None = None
    """While the alarm is on, about which value the change began at."""
    alarms: int = 0
    """How many have fired."""
    suggested_batch: int | None = None
    silent_seconds: float = 0.0

    @property
    def alarm(self) -> bool:
        """Whether the alarm is on."""
        return self.began is not None


class Happening(msgspec.Struct, frozen=True):
    """An arm's alarm of this `number` fired or cleared."""

    arm: str
    number: int
    event: MonitorEvent
    seen_at: float
    """When a daemon read the value, in seconds since the epoch."""

    def record(self, name: str, run: str) -> dict[str, Any]:
        """For the decisions topic, where `id` is its key. Nothing in it depends on timing."""
        fields = dict(vars(self.event))
        kind = "alarm" if fields.pop("alarm") else "cleared"
        return {
            "v": messages.VERSION,
            "experiment": name,
            "run": run,
            "state": "running",  # these two are for programs that expect decisions alone
            "winner": None,
            "id": f"{run}:{self.number}:{kind}:{self.arm}",
            "event": kind,
            "arm": self.arm,
            "number": self.number,
            **fields,
        }


Point = tuple[float, tuple[Reading, ...]]
"""A time in seconds since the epoch, and each arm's reading then."""


@dataclass(frozen=True)
class MonitorSnapshot:
    """What a monitor adds to an experiment's snapshot."""

    terms: MonitorTerms
    """The first arm's. The others differ only in their limit and assumption."""
    stale_seconds: float
    readings: Mapping[str, Reading]
    history: tuple[Point, ...] = ()
    happenings: tuple[Happening, ...] = ()
    """The latest, oldest first."""

    @property
    def proven(self) -> bool:
        """Whether no arm shows more dependence than the batch allows."""
        return not any(each.suggested_batch for each in self.readings.values())

    def is_stale(self, reading: Reading) -> bool:
        """Whether an arm has been silent for too long."""
        return reading.silent_seconds > self.stale_seconds


class Pointer(msgspec.Struct, frozen=True):
    """Where a stored state lies: in the first `parts` entries with this digest from `offset` on."""

    offset: int
    digest: str
    parts: int


class MonitorReport(msgspec.Struct, frozen=True):
    """What a monitor adds to a report on the status topic, whose `start` is that of the state."""

    readings: tuple[Reading, ...]
    stored: Pointer | None = None
