"""A monitor under way. Like a race, it changes only by reading the log."""

import hashlib
import math
import time
from collections import deque
from dataclasses import dataclass, field, replace
from logging import INFO, WARNING
from typing import TYPE_CHECKING, Any

import msgspec
import structlog

from tailrace import lazy
from tailrace.errors import InputError
from tailrace.problem.monitors import MonitorEvent, MonitorTerms, TrackerState
from tailrace.race.results import State
from tailraced.experiment.definition import Experiment
from tailraced.experiment.monitors import LIMITS
from tailraced.ingest.observations import observed_values
from tailraced.ingest.repeats import Repeats
from tailraced.ingest.streams import unknown_arm
from tailraced.protocol import messages
from tailraced.protocol.journal import Declared, Entry, Submitted
from tailraced.protocol.messages import Reason, Unusable
from tailraced.protocol.monitors import Happening, MonitorReport, Point, Reading
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.protocol.status import Progress, monitor_snapshot
from tailraced.race.monitor import storage
from tailraced.race.state import RaceContext
from tailraced.transport.base import Topic

if TYPE_CHECKING:
    from tailrace.monitoring import tracker
else:
    tracker = lazy.module("tailrace.monitoring.tracker")  # it loads the compiler

READING_SECONDS = 1.0
# The state is stored after as many new values or records as its windows hold, but at least
# LEAST_INTERVAL. It is also stored once it is STORE_SECONDS old, or STORE_NEWS_SECONDS old if an
# alarm or an edit has come since.
LEAST_INTERVAL, STORE_SECONDS, STORE_NEWS_SECONDS = 50_000, 3600.0, 60.0
MAX_WAITING = 4096
MAX_POINTS, MAX_POINT_CELLS, HISTORY_SECONDS, MAX_HAPPENINGS = 240, 16_000, 86_400, 50
logger = structlog.get_logger()


@dataclass
class _Arm:
    name: str
    tracker: "tracker.Tracker"
    alarms: int
    reported: Reading
    """The last owner's reading. A replay does not publish the events that this already shows."""
    heard: tuple[int, float]
    """The highest count of values so far, and when it was first seen."""
    waiting: list[float] = field(default_factory=list)


class LiveMonitor:
    """A monitor that the engine drives as it does a `LiveRace`, whose interface it has."""

    wants_farm = solved = False

    def __init__(self, experiment: Experiment, origin: Progress, context: RaceContext) -> None:
        self.run, self.partition, self.start = experiment.run, origin.partition, origin.start
        self.has_new_records = True
        self._log, self._clock, self._attended = context.log, context.clock, context.attended
        self._logger = logger.bind(experiment=experiment.name, run=self.run)
        self._pointer = origin.monitor.stored if origin.monitor else None
        reported = origin.readings(experiment)
        stored = storage.load(self._log, self.partition, self._pointer) if self._pointer else None
        if stored is None:
            if origin.monitor:
                cure = "keep records for longer than any outage, with retention.ms"
                self._logger.warning(
                    "the log has lost a monitor's windows, which refill", cure=cure
                )
            stored = storage.Stored(
                definition=experiment,
                state=origin.state,
                trackers=[
                    TrackerState(each.samples, each.began, each.samples) for each in reported
                ],
                alarms=[each.alarms for each in reported],
            )
        self.experiment, self.state, self._reason = stored.definition, stored.state, origin.reason
        self._arms: dict[str, _Arm] = {}
        for place, (name, terms) in enumerate(self._terms().items()):
            own, last = tracker.Tracker(terms, stored.trackers[place]), reported[place]
            heard = last.samples, self._clock() - last.silent_seconds
            self._arms[name] = _Arm(name, own, stored.alarms[place], last, heard)
        size = sum(terms.kept for terms in experiment.monitors.values())
        self._repeats, self._duplicates = Repeats(size, stored.remembered), stored.duplicates
        self._interval = max(size, LEAST_INTERVAL)
        self._history, self._happenings = stored.history, deque(stored.happenings, MAX_HAPPENINGS)
        self._news = self._stored_news = self._stored_intervals = 0
        self._stored_at = self._shown_at = -math.inf
        self._shown: ExperimentSnapshot | None = None

    def accept(self, answer: messages.Answer, key: bytes | None) -> None:
        """Take in an observation, or raise `Unusable` and change nothing."""
        if (arm := self._arms.get(answer.arm)) is None:
            raise unknown_arm(answer)
        if answer.runs is not None or not (values := observed_values(answer)):
            raise Unusable(Reason.MALFORMED, "a monitor takes a value or values, and no runs")
        if (terms := arm.tracker.terms).assumption:
            try:
                terms.check_value(min(values) if terms.sign > 0 else max(values))
            except InputError as error:
                raise Unusable(Reason.MALFORMED, str(error)) from None
        if self._repeats.seen(key, None if answer.id is None else _identity(answer)):
            self._duplicates += 1
            return
        self.has_new_records = True
        arm.waiting += values
        if len(arm.waiting) >= MAX_WAITING:
            self._settle(arm)

    def read(self, entry: Entry) -> None:
        """Take in an edit, a pause or an ending, exactly at its place among the observations."""
        if isinstance(entry, Submitted):
            self.experiment = entry.definition
            self._repeats.begin(entry.fence)
        elif isinstance(entry, Declared):
            self.state, self._reason = entry.state, entry.reason
        else:
            return
        for name, terms in self._terms().items():
            self._settle(arm := self._arms[name])
            self._publish(arm, arm.tracker.amend(terms))
        self._note_news()

    def advance(self, share: int = 0, *, check_leases: bool = False) -> None:
        """Take in the values that wait, and publish what follows from them."""
        self.has_new_records = False
        for arm in self._arms.values():
            self._settle(arm)

    def release(self) -> None:
        """A monitor holds neither farm nor solver."""

    def snapshot(self) -> ExperimentSnapshot:
        """The monitor as it was at most `READING_SECONDS` ago."""
        self.advance()
        if self._shown is None or self._clock() - self._shown_at >= READING_SECONDS:
            readings = tuple(map(self._reading, self._arms.values()))
            self._remember(point := (time.time(), readings))
            history = self._history if self._history[-1] is point else (*self._history, point)
            shown = monitor_snapshot(
                self.experiment, self.state, self._reason, readings, history, (*self._happenings,)
            )
            # A monitor has no checkpoints, but the publisher reports soon after this count rises.
            # So counting news and intervals in it makes the publisher call `progress`, which
            # stores.
            checkpoints = self._news + self._intervals()
            farm = replace(shown.farm, duplicates=self._duplicates)
            self._shown = replace(shown, checkpoints=checkpoints, farm=farm)
            self._shown_at = self._clock()
        return self._shown

    def progress(self, now: ExperimentSnapshot, offset: int) -> Progress:
        """The report for the status topic. If it is time, this first stores the state."""
        assert now.monitor
        wait = STORE_SECONDS if self._news == self._stored_news else STORE_NEWS_SECONDS
        long = self._intervals() > self._stored_intervals or offset - self.start > self._interval
        if (long or self._clock() - self._stored_at >= wait) and not self.state.ended:
            self._store(offset)
        report = MonitorReport(tuple(now.monitor.readings.values()), self._pointer)
        progress = Progress.of(now, None, self.partition, range(self.start, offset))
        return msgspec.structs.replace(progress, monitor=report)

    def _terms(self) -> dict[str, MonitorTerms]:
        """A monitor that is paused or has ended has no limits, and so no alarms."""
        unless_running: dict[str, Any] = (
            {} if self.state is State.RUNNING else dict.fromkeys(LIMITS)
        )
        return {
            arm: replace(own, **unless_running) for arm, own in self.experiment.monitors.items()
        }

    def _intervals(self) -> int:
        return sum(arm.tracker.count for arm in self._arms.values()) // self._interval

    def _note_news(self) -> None:
        self._news, self._shown = self._news + 1, None

    def _settle(self, arm: _Arm) -> None:
        if arm.waiting:
            values, arm.waiting = arm.waiting, []
            self._publish(arm, arm.tracker.update(values))

    def _publish(self, arm: _Arm, events: list[MonitorEvent]) -> None:
        name, log, last = self.experiment.name, self._log, arm.reported
        for event in events:
            arm.alarms += event.alarm
            self._happenings.append(
                happening := Happening(arm.name, arm.alarms, event, time.time())
            )
            self._note_news()
            if (arm.alarms, not event.alarm) > (last.alarms, not last.alarm):
                record = happening.record(name, self.run)
                place = log.partition_for(Topic.DECISIONS, name.encode())
                log.append(Topic.DECISIONS, place, messages.encode(record), record["id"].encode())
                facts = {key: record[key] for key in ("arm", "at", "began", "limit", "estimate")}
                self._logger.log(
                    WARNING if event.alarm and not self._attended else INFO,
                    record["event"],
                    **facts,
                )
        if events:
            log.flush()  # before any report shows them

    def _reading(self, arm: _Arm) -> Reading:
        own, now = arm.tracker, self._clock()
        if own.count > arm.heard[0]:
            arm.heard = own.count, now
        risks = own.estimate, own.lower, own.upper
        estimate, lower, upper = (x if x is not None and math.isfinite(x) else None for x in risks)
        return Reading(
            samples=own.count,
            filled=own.filled,
            estimate=estimate,
            lower=lower,
            upper=upper,
            limit=self.experiment.monitors[arm.name].limit,
            began=own.began,
            alarms=arm.alarms,
            suggested_batch=own.suggested_batch,
            silent_seconds=now - arm.heard[1],
        )

    def _remember(self, point: Point) -> None:
        """Keep evenly spaced points, ever further apart, until they span `HISTORY_SECONDS`."""
        history, most = self._history, min(MAX_POINTS, MAX_POINT_CELLS // len(self._arms))
        span = min(point[0] - history[0][0], HISTORY_SECONDS) if history else 0
        if not history or point[0] - history[-1][0] >= span / most:
            history = *(each for each in history if point[0] - each[0] <= HISTORY_SECONDS), point
            self._history = history if len(history) <= most else (*history[:-1:2], point)

    def _store(self, offset: int) -> None:
        arms = self._arms.values()
        stored = storage.Stored(
            definition=self.experiment,
            state=self.state,
            trackers=[arm.tracker.state() for arm in arms],
            alarms=[arm.alarms for arm in arms],
            remembered=self._repeats.remembered(),
            duplicates=self._duplicates,
            history=self._history,
            happenings=tuple(self._happenings),
        )
        self._pointer, self.start = storage.store(self._log, self.partition, stored), offset
        self._stored_at, self._stored_news = self._clock(), self._news
        self._stored_intervals = self._intervals()


def _identity(answer: messages.Answer) -> int:
    """Unlike `hash`, the same in every process."""
    digest = hashlib.blake2b(f"{len(answer.arm)}:{answer.arm}{answer.id}".encode(), digest_size=8)
    return int.from_bytes(digest.digest(), signed=True)
