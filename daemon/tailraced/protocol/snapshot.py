"""An immutable view of the service, which metrics, the page and the terminal read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tailrace.problem.terms import Terms
from tailrace.race.results import Result, Sketch
from tailraced.protocol.monitors import MonitorSnapshot

# Upper edges, in seconds, of the histogram of checkpoint durations.
CHECKPOINT_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0, 60.0)


@dataclass(frozen=True)
class StalledBlock:
    """A block that the next checkpoint needs and that has been asked for more than once."""

    arm: str
    block: int
    seed: int
    attempts: int
    waiting_seconds: float
    last_error: str | None = None


@dataclass(frozen=True)
class FarmStats:
    """How an experiment's samples are coming in. Unlike its result, this depends on timing."""

    received: Mapping[str, int] = field(default_factory=dict)
    """Samples accepted per arm, counting those that wait for a checkpoint."""
    in_flight: int = 0
    retries: int = 0
    duplicates: int = 0
    conflicts: int = 0
    """Blocks that got two different answers."""
    failures: int = 0
    stalled: tuple[StalledBlock, ...] = ()
    samples_per_second: float | None = None
    idle_seconds: float = 0.0
    """Time since a sample was last accepted."""
    recovered: int = 0
    """Blocks that the simulator failed, and then made in full when asked again."""


@dataclass(frozen=True)
class Scenario:
    """One run of an arm, with the scalar columns of the scenario that it met."""

    number: int
    value: float
    inputs: Mapping[str, Any]


@dataclass(frozen=True)
class ExperimentSnapshot:
    """One experiment at one moment."""

    name: str
    run: str
    terms: Terms
    result: Result
    """The latest checkpoint's result, with the service's state: paused, failed and so on."""
    history: tuple[Result, ...] = ()
    """Earlier results, oldest first, thinned to a bounded number."""
    observing: bool = False
    failure_loss: float | None = None
    checkpoints: int = 0
    farm: FarmStats = field(default_factory=FarmStats)
    params: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By arm; empty for samples that came from a table."""
    charged: Mapping[str, int] = field(default_factory=dict)
    """Of the result's samples, the failed runs charged `failure_loss`, for arms that have any."""
    output_means: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By arm, the mean of each named output over the runs that did not fail."""
    reused: int = 0
    """Samples taken over from earlier races of the study."""
    notes: tuple[str, ...] = ()
    """What the user should know about stored samples, in whole sentences."""
    simulator: str | None = None
    """The name that a worker must serve to take its commands."""
    unserved: bool = False
    """Whether no worker serves `simulator`."""
    sketch: Sketch | None = None
    batch: int | None = None
    """How many consecutive values were taken for one run, which makes the verdict approximate."""
    monitor: MonitorSnapshot | None = None
    """In monitor mode. Of `result`, only the state, the reason and the arms' risks hold then."""
    stopped_at: float | None = None
    """When a state folder's unfinished race was last worked on, if no process holds it now."""
    severity: str | None = None
    worst_scenarios: tuple[Scenario, ...] = ()
    """The leader's, the worst first."""


@dataclass(frozen=True)
class Snapshot:
    """The whole service at one moment."""

    experiments: tuple[ExperimentSnapshot, ...] = ()
    ready: bool = True
    problem: str | None = None
    """Why the service is not ready."""
    lag: int = 0
    rejected: Mapping[str, int] = field(default_factory=dict)
    """Unusable records by reason, from a fixed set of reasons."""
    late_answers: int = 0
    checkpoint_counts: tuple[int, ...] = (0,) * (len(CHECKPOINT_BUCKETS) + 1)
    """Checkpoints per duration bucket, not cumulative; the last is for all slower ones."""
    checkpoint_seconds: float = 0.0
    solver_pid: int | None = None
