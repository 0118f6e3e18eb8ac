"""Prometheus metrics of a daemon's or a worker's own health."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from tailraced.protocol.health import DaemonHealth, Heartbeat, WorkerHealth


class DaemonCollector(Collector):
    """What a daemon exports beside its experiments' metrics."""

    def __init__(self, source: Callable[[], DaemonHealth]) -> None:
        self._source = source

    def collect(self) -> Iterator[Metric]:
        health = self._source()
        yield _heartbeat("tailrace", health.heartbeat)
        yield Counter(
            "tailrace_solvers_replaced", "Solvers that died or hung.", health.solvers_replaced
        )
        text = "When an open transaction began to hold up a partition."
        yield _times("open_transaction", text, "partition", health.blocked_since)
        text = "When a running experiment last accepted a sample."
        yield _times("last_sample", text, "experiment", health.last_sample_at)
        text = "When retention may take an observed experiment's first record."
        yield _times("retention_deadline", text, "experiment", health.expires_at)


class _WorkerCollector(Collector):
    def __init__(self, source: Callable[[], WorkerHealth]) -> None:
        self._source = source

    def collect(self) -> Iterator[Metric]:
        health = self._source()
        yield _heartbeat("tailrace_worker", health.heartbeat)
        for kind, name, text, value in (
            (Gauge, "ready", "1 when the worker is in its group.", int(health.problem is None)),
            (Gauge, "processes", "Simulator processes.", health.processes),
            (Gauge, "partitions", "Partitions of commands that it serves.", health.partitions),
            (Gauge, "blocks_running", "Blocks being simulated.", health.running),
            (Gauge, "blocks_waiting", "Blocks that wait for a process.", health.waiting),
            (Gauge, "answers_undelivered", "Answers not yet confirmed.", health.undelivered),
            (Counter, "blocks_answered", "Blocks answered, well or not.", health.answered),
            (Counter, "blocks_failed", "Blocks answered with an error.", health.failed),
        ):
            yield kind(f"tailrace_worker_{name}", text, value)


def worker_registry(source: Callable[[], WorkerHealth]) -> CollectorRegistry:
    """All of a worker's metrics."""
    collectors = CollectorRegistry()
    collectors.register(_WorkerCollector(source))
    ProcessCollector(registry=collectors)
    return collectors


def _heartbeat(prefix: str, heartbeat: Heartbeat) -> Gauge:
    name = f"{prefix}_heartbeat_timestamp_seconds"
    return Gauge(name, "When the main loop last turned.", time.time() - heartbeat.silence)


def _times(name: str, text: str, label: str, moments: Mapping[Any, float]) -> Gauge:
    family = Gauge(f"tailrace_{name}_timestamp_seconds", text, labels=[label])
    for key, moment in moments.items():
        family.add_metric([str(key)], moment)
    return family
