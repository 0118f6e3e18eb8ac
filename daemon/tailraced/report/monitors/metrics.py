"""The Prometheus metrics of monitors. Every arm has its series, as any may raise an alarm."""

from collections.abc import Callable, Iterator, Sequence

from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric

from tailraced.protocol.monitors import MonitorSnapshot, Reading
from tailraced.protocol.snapshot import ExperimentSnapshot

_Read = Callable[[MonitorSnapshot, Reading], float | None]

# fmt: off
_PER_ARM: tuple[tuple[type[Gauge] | type[Counter], str, str, _Read], ...] = (
    (Gauge, "estimate", "The exact risk of the window.", lambda _, arm: arm.estimate),
    (Gauge, "lower_bound", "Lower end of the window's interval.", lambda _, arm: arm.lower),
    (Gauge, "upper_bound", "Upper end of the window's interval.", lambda _, arm: arm.upper),
    (Gauge, "limit", "The limit on the risk.", lambda _, arm: arm.limit),
    (Gauge, "alarm", "1 while the alarm is on.", lambda _, arm: arm.alarm),
    (Gauge, "stale", "1 while the arm has been silent for too long.", MonitorSnapshot.is_stale),
    (Gauge, "silent_seconds", "Time since the last value.", lambda _, arm: arm.silent_seconds),
    (Gauge, "window_values", "Values in the window.", lambda _, arm: arm.filled),
    (Gauge, "suggested_batch", "A batch that would do; 0 while the alarm is proven.",
     lambda _, arm: arm.suggested_batch or 0),
    (Counter, "values", "Values accepted.", lambda _, arm: arm.samples),
    (Counter, "alarms", "Alarms that have fired.", lambda _, arm: arm.alarms),
)
# fmt: on


def monitor_metrics(experiments: Sequence[ExperimentSnapshot]) -> Iterator[Metric]:
    """The series of the monitors among `experiments` that have not ended."""
    live = [(e.name, e.monitor) for e in experiments if e.monitor and not e.result.state.ended]
    for kind, name, text, read in _PER_ARM:
        family = kind(f"tailrace_monitor_{name}", text, labels=["experiment", "arm"])
        for experiment, monitor in live:
            for arm, reading in monitor.readings.items():
                if (value := read(monitor, reading)) is not None:
                    family.add_metric([experiment, arm], value)
        yield family
