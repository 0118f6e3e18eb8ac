"""What the status topic holds of one race: its definition, and how far it has come."""

import math
import time
from dataclasses import dataclass, fields, replace

import msgspec

from tailrace import __version__
from tailrace.problem.terms import Terms
from tailrace.race.results import ArmResult, Checkpoint, Result, Sketch, State
from tailraced.errors import ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.experiment.monitors import STALE_SECONDS
from tailraced.protocol import messages
from tailraced.protocol.fence import Fence
from tailraced.protocol.journal import FORMAT
from tailraced.protocol.monitors import Happening, MonitorReport, MonitorSnapshot, Point, Reading
from tailraced.protocol.snapshot import ExperimentSnapshot, FarmStats, Scenario, StalledBlock
from tailraced.protocol.steps import Step, plain

# A race that has nothing but more samples is reported on this often.
QUIET_REPORT_SECONDS = 30.0
# Stored side by side under their own names. `received` goes without the arms' names.
_COUNTERS = tuple(field.name for field in fields(FarmStats) if field.name != "received")


@dataclass(frozen=True)
class Tallies:
    """What a snapshot tells of the samples beyond their result, with arms in order."""

    charged: tuple[int, ...] = ()
    output_means: tuple[dict[str, float], ...] = ()
    reused: int = 0
    notes: tuple[str, ...] = ()
    worst_scenarios: tuple[Scenario, ...] = ()


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    """Where a race stood when its owner had read up to `offset`."""

    v: int = FORMAT
    partition: int
    start: int
    """The offset of the submission: records before it are not this run's."""
    offset: int
    state: State
    reason: str = ""
    step: Step | None = None
    written_at: float = msgspec.field(default_factory=time.time)
    received: tuple[int, ...] = ()
    in_flight: int = 0
    retries: int = 0
    duplicates: int = 0
    conflicts: int = 0
    failures: int = 0
    recovered: int = 0
    stalled: tuple[StalledBlock, ...] = ()
    samples_per_second: float | None = None
    idle_seconds: float = 0.0
    topic_id: str = ""
    unserved: bool = False
    tallies: Tallies = msgspec.field(default_factory=Tallies)
    sketch: dict[str, object] | None = None
    monitor: MonitorReport | None = None

    def readings(self, experiment: Experiment) -> tuple[Reading, ...]:
        """A monitor's, with each arm's silence counted on for as long as is sure."""
        if self.monitor is None:
            return tuple(Reading(limit=each.limit) for each in experiment.monitors.values())
        age = max(0.0, time.time() - self.written_at - QUIET_REPORT_SECONDS)
        return tuple(
            msgspec.structs.replace(each, silent_seconds=each.silent_seconds + age)
            for each in self.monitor.readings
        )

    @classmethod
    def of(
        cls, now: ExperimentSnapshot, step: Step | None, partition: int, read: range
    ) -> "Progress":
        """The report on a race whose records lie in the offsets `read`."""
        arms = now.terms.arms
        tallies = Tallies(
            tuple(now.charged.get(arm, 0) for arm in arms) if now.charged else (),
            tuple(dict(now.output_means.get(arm, {})) for arm in arms) if now.output_means else (),
            now.reused,
            now.notes,
            now.worst_scenarios,
        )
        progress = cls(
            partition=partition,
            start=read.start,
            offset=read.stop,
            state=now.result.state,
            reason=now.result.reason,
            step=step,
            received=tuple(now.farm.received.values()),
            unserved=now.unserved,
            tallies=tallies,
            sketch=plain(now.sketch),
            **{name: getattr(now.farm, name) for name in _COUNTERS},
        )
        if len(messages.encode(progress)) < messages.MAX_RECORD_BYTES:
            return progress
        tallies = replace(tallies, output_means=(), worst_scenarios=())
        return msgspec.structs.replace(progress, tallies=tallies, sketch=None, stalled=())


@dataclass(frozen=True)
class Listing:
    """One race. Its larger parts are decoded on demand, as most listed races ended long ago."""

    name: str
    run: str
    partition: int
    submitted_at: float
    ended: bool
    _experiment: bytes
    _progress: bytes | None
    fence: Fence | None = None

    @property
    def taken(self) -> bool:
        """Whether a daemon has reported on it."""
        return self._progress is not None

    def experiment(self) -> Experiment:
        """The definition."""
        try:
            experiment = msgspec.json.decode(self._experiment, type=Experiment)
        except msgspec.DecodeError as error:
            raise self._unreadable(error) from None
        if experiment.run != self.run:  # every key that bears on a decision is in the id
            raise self._unreadable("its definition has an unknown key")
        return experiment

    def progress(self) -> Progress | None:
        """None until a daemon has taken the race up."""
        if self._progress is None:
            return None
        try:
            progress = msgspec.json.decode(self._progress, type=Progress)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise self._unreadable(error) from None
        if progress.v != FORMAT:
            raise self._unreadable(f"format {progress.v}")
        return progress

    def snapshot(self) -> ExperimentSnapshot:
        """The race as its owner last reported it."""
        experiment = self.experiment()
        progress = self.progress() or Progress(partition=0, start=0, offset=0, state=State.RUNNING)
        if experiment.mode == "monitor":
            readings = progress.readings(experiment)
            return monitor_snapshot(experiment, progress.state, progress.reason, readings)
        arms = experiment.terms().arms
        checkpoint = progress.step.checkpoint(arms) if progress.step else None
        farm = FarmStats(
            received=dict(zip(arms, progress.received, strict=False)),
            **{name: getattr(progress, name) for name in _COUNTERS},
        )
        idle = farm.idle_seconds + max(0.0, time.time() - progress.written_at)
        try:
            sketch = msgspec.convert(progress.sketch, Sketch | None, strict=False)
        except msgspec.ValidationError:  # it is only for drawing
            sketch = None
        return replace(
            snapshot_of(experiment, checkpoint, progress.state, progress.reason, progress.tallies),
            farm=replace(farm, idle_seconds=idle),
            unserved=progress.unserved,
            sketch=sketch,
        )

    def _unreadable(self, cause: object) -> ServiceError:
        return ServiceError(
            f"the status of {self.name!r} cannot be read by release {__version__} ({cause}); "
            "if a newer release wrote it, upgrade Tailrace"
        )


def snapshot_of(
    experiment: Experiment,
    checkpoint: Checkpoint | None,
    state: State,
    reason: str,
    tallies: Tallies,
) -> ExperimentSnapshot:
    """A race at a checkpoint, with nothing of the farm or of earlier checkpoints."""
    terms = experiment.terms()
    result = checkpoint.result if checkpoint else blank_result(terms)
    result = experiment.edition.restored(terms, result)
    if experiment.batch:  # its batches are only nearly independent
        result = replace(result, proven=False)
    charged = zip(terms.arms, tallies.charged, strict=False)
    means = zip(terms.arms, tallies.output_means, strict=False)
    return ExperimentSnapshot(
        experiment.name,
        experiment.run,
        terms,
        replace(result, state=state, reason=reason),
        observing=experiment.mode == "observe",
        failure_loss=experiment.failure_loss,
        checkpoints=checkpoint.index if checkpoint else 0,
        params=experiment.arms,
        charged={arm: count for arm, count in charged if count},
        output_means={arm: each for arm, each in means if each},
        reused=tallies.reused,
        notes=tallies.notes,
        simulator=experiment.simulator,
        batch=experiment.batch,
        severity=experiment.severity,
        worst_scenarios=tallies.worst_scenarios,
        sketch=checkpoint.sketch if checkpoint else None,
    )


def monitor_snapshot(
    experiment: Experiment,
    state: State,
    reason: str,
    readings: tuple[Reading, ...],
    history: tuple[Point, ...] = (),
    happenings: tuple[Happening, ...] = (),
) -> ExperimentSnapshot:
    """A monitor with these readings, one for each arm."""
    terms, by_arm = experiment.terms(), dict(zip(experiment.arms, readings, strict=True))
    blank, own = blank_result(terms), experiment.monitors[terms.arms[0]]
    arms = {
        name: replace(blank.arms[name], samples=each.samples, estimate=each.estimate)
        for name, each in by_arm.items()
    }
    stale_seconds = experiment.stale_seconds or STALE_SECONDS
    return ExperimentSnapshot(
        experiment.name,
        experiment.run,
        terms,
        replace(blank, state=state, reason=reason, arms=arms),
        observing=True,
        farm=FarmStats(
            received={name: each.samples for name, each in by_arm.items()},
            idle_seconds=min(each.silent_seconds for each in readings),
        ),
        monitor=MonitorSnapshot(own, stale_seconds, by_arm, history, happenings),
    )


def blank_result(terms: Terms) -> Result:
    """A race before its first checkpoint."""
    arm = ArmResult(0, None, -math.inf, math.inf, 1 / len(terms.arms), None, None, None, None)
    arms = dict.fromkeys(terms.arms, arm)
    return Result(State.RUNNING, terms.arms[0], arms, "", terms.rule, terms.proven)
