"""Prometheus metrics, built afresh from a snapshot at each scrape so that no series goes stale."""

import platform
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib.metadata import version
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from tailrace.results import ArmResult, State
from tailraced.protocol.messages import Reason
from tailraced.protocol.snapshot import CHECKPOINT_BUCKETS, ExperimentSnapshot, Snapshot
from tailraced.report import json_view

# Arms with series of their own, over all experiments. Past this, each experiment shows its best.
MAX_ARM_SERIES = 2000

_Row = tuple[type[Gauge] | type[Counter], str, str, Callable[[ExperimentSnapshot], float | None]]

# fmt: off
_PER_ARM: tuple[tuple[str, str, Callable[[ArmResult], float | None]], ...] = (
    ("risk_estimate", "The risk of the arm's samples.", lambda arm: arm.estimate),
    ("risk_lower_bound", "Lower end of the anytime-valid interval.", lambda arm: arm.lower),
    ("risk_upper_bound", "Upper end of the anytime-valid interval.", lambda arm: arm.upper),
    ("allocation_ratio", "Target share of the coming samples.", lambda arm: arm.weight),
    ("rival_evidence", "Evidence that the leader beats this arm.", lambda arm: arm.evidence),
    ("rival_threshold", "Evidence that rules this arm out.", lambda arm: arm.threshold),
    ("moment_use_ratio", "The samples' moment over the assumed bound.", lambda arm: arm.moment_use),
)
_PER_EXPERIMENT: tuple[_Row, ...] = (
    (Gauge, "stopping_statistic", "Evidence against the rival furthest from being ruled out.",
     lambda each: each.result.statistic),
    (Gauge, "stopping_threshold", "What the stopping statistic must reach.",
     lambda each: each.result.threshold),
    (Gauge, "contenders", "Arms not yet ruled out, the leader among them.",
     lambda each: len(each.result.contenders)),
    (Gauge, "samples_used", "Samples that the latest checkpoint rests on.",
     lambda each: each.result.samples),
    (Gauge, "samples_remaining", "Forecast of the samples still needed.",
     lambda each: None if each.result.state.ended else each.result.remaining),
    (Gauge, "idle_seconds", "Time since a running experiment last accepted a sample.",
     lambda each: each.idle_seconds if each.result.state is State.RUNNING else None),
    (Gauge, "blocks_in_flight", "Blocks asked for and not yet answered.",
     lambda each: each.in_flight),
    (Gauge, "blocks_stalled", "Blocks that the next checkpoint needs, asked for more than once.",
     lambda each: len(each.stalled) if each.result.state is State.RUNNING else 0),
    (Counter, "checkpoints", "Checkpoints passed.", lambda each: each.checkpoints),
    (Counter, "block_retries", "Blocks asked for again.", lambda each: each.retries),
    (Counter, "block_failures", "Errors that workers reported.", lambda each: each.failures),
    (Counter, "duplicates", "Repeated answers, which are ignored.", lambda each: each.duplicates),
    (Counter, "block_conflicts", "Blocks with two different answers.", lambda each: each.conflicts),
)
# fmt: on


def registry(source: Callable[[], Snapshot]) -> CollectorRegistry:
    """A registry of the snapshots of `source`, and of our memory and processor use."""
    collectors = CollectorRegistry()
    collectors.register(_SnapshotCollector(source))
    ProcessCollector(registry=collectors)
    ProcessCollector("tailrace_solver", lambda: str(source().solver_pid), registry=collectors)
    return collectors


class _SnapshotCollector(Collector):
    def __init__(self, source: Callable[[], Snapshot]) -> None:
        self._source = source

    def collect(self) -> Iterator[Metric]:
        snapshot = self._source()
        yield from _service(snapshot)
        yield from _experiments(snapshot.experiments)
        yield from _arms(snapshot.experiments)


def _service(snapshot: Snapshot) -> Iterator[Metric]:
    yield InfoMetricFamily("tailrace_build", "The release that is running.", _build())
    yield Gauge("tailrace_ready", "1 when the service can do its work.", int(snapshot.ready))
    yield Gauge("tailrace_lag_records", "Records in the log that are not yet read.", snapshot.lag)
    rejected = Counter("tailrace_records_rejected", "Unusable records.", labels=["reason"])
    # Every reason starts at zero, or rate() would miss its first record.
    for reason, count in (dict.fromkeys(map(str, Reason), 0) | dict(snapshot.rejected)).items():
        rejected.add_metric([reason], count)
    yield rejected
    edges = [*map(str, CHECKPOINT_BUCKETS), "+Inf"]
    yield HistogramMetricFamily(
        "tailrace_checkpoint_duration_seconds",
        "Time spent solving a checkpoint.",
        buckets=list(zip(edges, accumulate(snapshot.checkpoint_counts), strict=True)),
        sum_value=snapshot.checkpoint_seconds,
    )


def _experiments(experiments: Sequence[ExperimentSnapshot]) -> Iterator[Metric]:
    labels = ["experiment"]
    info = InfoMetricFamily("tailrace_experiment", "The experiment's terms.", labels=labels)
    state = Gauge(
        "tailrace_experiment_state", "1 for the present state.", labels=[*labels, "state"]
    )
    leader = Gauge("tailrace_leader", "1 for the arm that leads or won.", labels=[*labels, "arm"])
    for each in experiments:
        terms = {
            "run": each.run,
            "objective": str(each.terms.objective),
            "direction": each.terms.direction,
            "rule": each.terms.rule,
            "proven": str(each.terms.proven).lower(),
        }
        info.add_metric([each.name], terms)
        for candidate in State:
            state.add_metric([each.name, candidate.value], int(candidate is each.result.state))
        if each.result.samples:
            leader.add_metric([each.name, each.result.leader], 1)
    yield from (info, state, leader)
    for kind, name, text, read in _PER_EXPERIMENT:
        family = kind(f"tailrace_{name}", text, labels=labels)
        for each in experiments:
            if (value := read(each)) is not None:
                family.add_metric([each.name], value)
        yield family


def _arms(experiments: Sequence[ExperimentSnapshot]) -> Iterator[Metric]:
    labels = ["experiment", "arm"]
    gauges = [(Gauge(f"tailrace_{n}", text, labels=labels), read) for n, text, read in _PER_ARM]
    samples = Counter("tailrace_samples", "Samples accepted.", labels=labels)
    omitted = Gauge("tailrace_arms_omitted", "Arms left without series.", labels=labels[:1])
    quota = _quota([len(each.result.arms) for each in experiments])
    for each in experiments:
        received = json_view.received(each)
        omitted.add_metric([each.name], max(0, len(received) - quota))
        for name in json_view.ranking(each)[:quota]:
            samples.add_metric([each.name, name], received[name])
            for gauge, read in gauges:
                if (value := read(each.result.arms[name])) is not None:
                    gauge.add_metric([each.name, name], value)
    yield from (gauge for gauge, _ in gauges)
    yield from (samples, omitted)


def _quota(sizes: list[int]) -> int:
    """The most arms that each experiment may show; what small ones leave goes to large ones."""
    room = MAX_ARM_SERIES
    for done, size in enumerate(sorted(sizes)):
        share = room // (len(sizes) - done)
        if size > share:
            return max(share, 2)
        room -= size
    return MAX_ARM_SERIES


@cache
def _build() -> dict[str, str]:
    return {"version": version("tailrace"), "python": platform.python_version()}
