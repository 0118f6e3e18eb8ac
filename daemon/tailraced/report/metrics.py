"""Prometheus metrics, built afresh from a snapshot at each scrape so that no series goes stale."""

import platform
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from tailrace import __version__
from tailrace.problem.questions import BEST
from tailrace.race.results import ArmResult, ConstraintResult, Estimate, State
from tailraced.protocol.messages import Reason
from tailraced.protocol.snapshot import CHECKPOINT_BUCKETS, ExperimentSnapshot, Snapshot
from tailraced.report import json_view
from tailraced.report.goals import verdict_of
from tailraced.report.monitors.metrics import monitor_metrics

# Arms with series of their own, over all experiments. Past this, each experiment shows its best.
MAX_ARM_SERIES = 2000

_Row = tuple[type[Gauge] | type[Counter], str, str, Callable[[ExperimentSnapshot], float | None]]
_Shown = Sequence[tuple[ExperimentSnapshot, list[str]]]
"""Each experiment, with the arms that get series."""
_ArmRow = tuple[str, str, Callable[[ArmResult], float | None]]


def _ends(name: str, text: str, read: Callable[[ArmResult], Estimate | None]) -> list[_ArmRow]:
    """The rows of a figure that comes with an interval."""

    def row(ending: str, what: str, field: str) -> _ArmRow:
        return f"{name}_{ending}", f"{text}: {what}.", lambda arm: getattr(read(arm), field, None)

    ends = [row(f"{end}_bound", f"{end} end of its interval", end) for end in ("lower", "upper")]
    return [row("estimate", "its estimate", "estimate"), *ends]


# fmt: off
_PER_ARM: tuple[_ArmRow, ...] = (
    ("risk_estimate", "The risk of the arm's samples.", lambda arm: arm.estimate),
    ("risk_lower_bound", "Lower end of the anytime-valid interval.", lambda arm: arm.lower),
    ("risk_upper_bound", "Upper end of the anytime-valid interval.", lambda arm: arm.upper),
    ("allocation_ratio", "Target share of the coming samples.", lambda arm: arm.weight),
    ("rival_evidence", "Evidence that the leader beats this arm.", lambda arm: arm.evidence),
    ("rival_threshold", "Evidence that rules this arm out.", lambda arm: arm.threshold),
    ("moment_use_ratio", "The samples' moment over the assumed bound.", lambda arm: arm.moment_use),
    ("risk_cap", "The interval is for values capped at this.", lambda arm: arm.cap),
    ("risk_floor", "The interval counts no value better than this.", lambda arm: arm.floor),
    ("waiting", "1 while the arm looks beaten, and is not run.", lambda arm: arm.waiting),
    ("worst_value", "The worst value that the arm returned.", lambda arm: arm.worst),
    ("shown_worse", "1 once shown to be worse than another arm.", lambda arm: arm.shown_worse),
    ("passed", "1 once shown to be within the baseline's margin, 0 once shown to be past it.",
     lambda arm: arm.passed),
    ("precise", "1 once the interval is as narrow as asked.", lambda arm: arm.precise),
    *_ends("baseline_difference", "The arm's risk less the baseline's", lambda arm: arm.difference),
    *_ends("baseline_ratio", "The arm's risk over the baseline's", lambda arm: arm.ratio),
)
_PER_CONSTRAINT: tuple[tuple[str, str, Callable[[ConstraintResult], float | None]], ...] = (
    ("estimate", "The risk of the limited output.", lambda each: each.estimate),
    ("lower_bound", "Lower end of its anytime-valid interval.", lambda each: each.lower),
    ("upper_bound", "Upper end of its anytime-valid interval.", lambda each: each.upper),
    ("cap", "Claims about the limit are for values capped at this.", lambda each: each.cap),
    ("floor", "Claims about the limit count no value better than this.", lambda each: each.floor),
    ("met", "1 once shown to meet the limit, 0 once shown to break it.", lambda each: each.met),
)
_PER_EXPERIMENT: tuple[_Row, ...] = (
    (Gauge, "stopping_statistic", "Evidence against the rival furthest from being ruled out.",
     lambda each: each.result.statistic),
    (Gauge, "stopping_threshold", "What the stopping statistic must reach.",
     lambda each: each.result.threshold),
    (Gauge, "contenders", "Arms not yet ruled out, the leader among them.",
     lambda each: len(each.result.contenders)),
    (Gauge, "could_be_best", "Arms not shown to be worse than another, or to break a limit.",
     lambda each: len(each.result.could_be_best)),
    (Gauge, "gap_bound", "The leader is within this of the best.",
     lambda each: each.result.gap_bound),
    (Gauge, "cap", "The cap on the leader's losses up to which the claims hold.",
     lambda each: each.result.cap),
    (Gauge, "unseen_ratio", "An event that could overturn the claims is rarer than this.",
     lambda each: 1 / max(each.result.unseen.one_in, 1) if each.result.unseen else None),
    (Gauge, "pooled", "1 if a sample is a run of many values, and risks are of all those values.",
     lambda each: each.terms.pooled),
    (Gauge, "batch_size", "Consecutive values taken for one run, which makes claims approximate.",
     lambda each: each.batch),
    (Gauge, "samples_reused", "Samples taken from earlier runs.", lambda each: each.reused),
    (Gauge, "unserved", "1 while no worker serves the experiment's simulator.",
     lambda each: each.unserved and each.result.state is State.RUNNING),
    (Gauge, "samples_used", "Samples that the latest checkpoint rests on.",
     lambda each: each.result.samples),
    (Gauge, "samples_remaining", "Forecast of the samples still needed.",
     lambda each: None if each.result.state.ended else each.result.remaining),
    (Gauge, "idle_seconds", "Time since a running experiment last accepted a sample.",
     lambda each: each.farm.idle_seconds if each.result.state is State.RUNNING else None),
    (Gauge, "blocks_in_flight", "Blocks asked for and not yet answered.",
     lambda each: each.farm.in_flight),
    (Gauge, "blocks_stalled", "Blocks that the next checkpoint needs, asked for more than once.",
     lambda each: len(each.farm.stalled) if each.result.state is State.RUNNING else 0),
    (Counter, "checkpoints", "Checkpoints passed.", lambda each: each.checkpoints),
    (Counter, "block_retries", "Blocks asked for again.", lambda each: each.farm.retries),
    (Counter, "block_failures", "Errors that workers reported.", lambda each: each.farm.failures),
    (Counter, "duplicates", "Repeated answers, which are ignored.",
     lambda each: each.farm.duplicates),
    (Counter, "block_conflicts", "Blocks with two different answers.",
     lambda each: each.farm.conflicts),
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
        yield from monitor_metrics(snapshot.experiments)
        shown = _within_quota([each for each in snapshot.experiments if not each.monitor])
        yield from _arms(shown)
        yield from _constraints(shown)


def _service(snapshot: Snapshot) -> Iterator[Metric]:
    build = {"version": __version__, "python": platform.python_version()}
    yield InfoMetricFamily("tailrace_build", "The release that is running.", build)
    yield Gauge("tailrace_ready", "1 when the service can do its work.", int(snapshot.ready))
    yield Gauge("tailrace_lag_records", "Records in the log that are not yet read.", snapshot.lag)
    rejected = Counter("tailrace_records_rejected", "Unusable records.", labels=["reason"])
    # Every reason starts at zero, or rate() would miss its first record.
    faults = (str(each) for each in Reason if each is not Reason.LATE_ANSWER)
    for reason, count in (dict.fromkeys(faults, 0) | dict(snapshot.rejected)).items():
        rejected.add_metric([reason], count)
    yield rejected
    yield Counter("tailrace_late_answers", "Blocks of ended races.", snapshot.late_answers)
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
        if each.monitor:
            terms |= {"rule": "monitor", "proven": str(each.monitor.proven).lower()}
        info.add_metric([each.name], terms)
        for candidate in State:
            state.add_metric([each.name, candidate.value], int(candidate is each.result.state))
        if each.result.samples and each.terms.question == BEST and not each.monitor:
            leader.add_metric([each.name, each.result.leader], 1)
    yield from (info, state, leader)
    for kind, name, text, read in _PER_EXPERIMENT:
        family = kind(f"tailrace_{name}", text, labels=labels)
        for each in (one for one in experiments if name == "duplicates" or not one.monitor):
            if (value := read(each)) is not None:
                family.add_metric([each.name], value)
        yield family


def _arms(shown: _Shown) -> Iterator[Metric]:
    labels = ["experiment", "arm"]
    gauges = [(Gauge(f"tailrace_{n}", text, labels=labels), read) for n, text, read in _PER_ARM]
    samples = Counter("tailrace_samples", "Samples accepted.", labels=labels)
    charged = Counter("tailrace_runs_charged", "Runs charged the failure loss.", labels=labels)
    selected = Gauge("tailrace_selected", "1 for each arm that was chosen.", labels=labels)
    means = Gauge("tailrace_output_mean", "The mean of an output.", labels=[*labels, "output"])
    omitted = Gauge("tailrace_arms_omitted", "Arms left without series.", labels=labels[:1])
    for each, names in shown:
        received = json_view.received(each)
        omitted.add_metric([each.name], len(received) - len(names))
        for name in each.result.selected:
            selected.add_metric([each.name, name], 1)
        for name in names:
            samples.add_metric([each.name, name], received[name])
            if each.failure_loss is not None:
                charged.add_metric([each.name, name], each.charged.get(name, 0))
            for output, mean in each.output_means.get(name, {}).items():
                means.add_metric([each.name, name, output], mean)
            for gauge, read in gauges:
                if (value := read(each.result.arms[name])) is not None:
                    gauge.add_metric([each.name, name], value)
    yield from (gauge for gauge, _ in gauges)
    yield from (samples, charged, selected, means, omitted)


def _constraints(shown: _Shown) -> Iterator[Metric]:
    # Two constraints may limit one output, so each is labelled by its place too.
    labels = ["experiment", "constraint", "output"]
    limits = Gauge("tailrace_constraint_limit", "The constraint's limit.", labels=labels)
    gauges = [
        (Gauge(f"tailrace_constraint_{name}", text, labels=[*labels, "arm"]), read)
        for name, text, read in _PER_CONSTRAINT
    ]
    for each, names in shown:
        constraints = each.terms.constraints
        keys = [[each.name, str(place), one.output] for place, one in enumerate(constraints)]
        for key, constraint in zip(keys, constraints, strict=True):
            limits.add_metric(key, constraint.limit)
        for name in names:
            for key, found in zip(keys, each.result.arms[name].constraints, strict=False):
                for gauge, read in gauges:
                    if (value := read(found)) is not None:
                        gauge.add_metric([*key, name], value)
    yield limits
    yield from (gauge for gauge, _ in gauges)


def _within_quota(experiments: Sequence[ExperimentSnapshot]) -> _Shown:
    """Ended experiments get two arms each, and then only the room that the others leave."""
    ended = [each for each in experiments if each.result.state.ended]
    going = [each for each in experiments if not each.result.state.ended]
    shown: list[tuple[ExperimentSnapshot, list[str]]] = []
    for group, kept in (going, 2 * len(ended)), (ended, 0):
        room = MAX_ARM_SERIES - kept - sum(len(names) for _, names in shown)
        quota = _quota([len(each.result.arms) for each in group], room)
        shown += [(each, verdict_of(each).ranking[:quota]) for each in group]
    return shown


def _quota(sizes: list[int], room: int) -> int:
    """The most arms that each experiment may show; what small ones leave goes to large ones."""
    for done, size in enumerate(sorted(sizes)):
        share = room // (len(sizes) - done)
        if size > share:
            return max(share, 2)
        room -= size
    return MAX_ARM_SERIES
