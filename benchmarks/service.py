"""How fast the service is, each figure beside a baseline from the same run.

    python -m benchmarks.service

All need a broker: pass one from `tests.broker.running_broker`, or they start their own.
"""

import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

import msgspec
import numpy as np
from kafka import TopicPartition

from benchmarks import echo
from tailraced.experiment.definition import Experiment
from tailraced.protocol import messages
from tailraced.runtime.lifetime import tuned_interpreter
from tailraced.transport.base import Topic
from tailraced.transport.kafka.client import Connector
from tailraced.transport.kafka.settings import KafkaSettings
from tests.broker import Broker, running_broker
from tests.cluster import Cluster, Process, wait_for
from tests.races import experiment


class Measured(NamedTuple):
    value: float
    baseline: float


@contextmanager
def fresh_cluster(broker: Broker | None = None, **variables: object) -> Iterator[Cluster]:
    """A cluster under a prefix of its own."""
    with ExitStack() as stack:
        broker = broker or stack.enter_context(running_broker())
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        prefix = f"bench-{uuid.uuid4().hex[:8]}"
        yield stack.enter_context(closing(Cluster(broker.address, prefix, folder, **variables)))


def throughput(
    values_per_record: int,
    broker: Broker | None = None,
    mode: str = "drive",
    records: int | None = None,
) -> Measured:
    """Samples a second through `serve`, and through a bare poll and decode of the same records.

    The records wait in the topic before either starts, as no farm on this machine could write
    them as fast. `serve` is timed by its own log, from getting its partitions to publishing the
    decision, so every checkpoint is included. Its arms are equal, and it ends at `max_samples`.
    The bare loop has the same consumer, with all its settings, and the same interpreter settings.
    """
    records = records or (600_000 if values_per_record == 1 else 9_000_000 // values_per_record)
    total = records * values_per_record
    definition = experiment(
        gap=0.0, block=values_per_record, max_samples=total, tracking="equal", mode=mode
    )
    with fresh_cluster(broker) as cluster:
        cluster.submit(definition)
        partition = cluster.listings()[definition.name].partition
        # With a few to spare, as the last checkpoint need not split the budget exactly evenly.
        cluster.send(_answers(definition, records + 9), partition)
        bare = _bare_seconds(cluster, partition, records)
        seconds = _seconds_to_the_end(cluster.daemon(), "partitions assigned", total)
        return Measured(total / seconds, total / bare)


def round_trips(broker: Broker | None = None, samples: int = 60_000) -> Measured:
    """Samples a second with one command for each: through `serve` and a worker, and bare.

    The worker has one process and an instant simulator, and all settings are the defaults. The
    race is timed from its start to its decision. See `echo` for the bare loop.
    """
    definition = experiment(gap=0.0, block=1, max_samples=samples, tracking="equal")
    defaults = {
        "TAILRACE_KAFKA_SAMPLE_PARTITIONS": KafkaSettings.sample_partitions,
        "TAILRACE_KAFKA_COMMAND_PARTITIONS": KafkaSettings.command_partitions,
    }
    with fresh_cluster(broker, **defaults) as cluster:
        daemon, worker = cluster.daemon(), cluster.worker()
        wait_for(lambda: daemon.ready() and worker.ready())
        cluster.submit(definition)
        seconds = _seconds_to_the_end(daemon, "experiment started", samples)
        cluster.close()
        bare = echo.seconds(cluster, samples, definition.max_in_flight)
        return Measured(samples / seconds, samples / bare)


def scrape_latency(
    broker: Broker | None = None, arms: int = 10, samples: int = 10_000_000
) -> Measured:
    """The 99th percentile of the seconds that /metrics takes: during checkpoints, and when idle.

    The daemon reads a backlog of observations, and then does nothing but solve one checkpoint
    after another. The scrapes are those made while it solves the later, longer ones.
    """
    names = {f"arm-{index}": {"shift": 0.0} for index in range(arms)}
    definition = experiment(
        arms=names, block=1000, mode="observe", max_samples=2 * samples, eta=0.03
    )
    with fresh_cluster(broker) as cluster:
        cluster.submit(definition)
        partition = cluster.listings()[definition.name].partition
        cluster.send(_answers(definition, samples // 1000), partition)
        daemon = cluster.daemon()
        wait_for(lambda: daemon.samples(definition.name) > samples / 100, seconds=600)
        busy = []
        while True:
            batch = [_scrape_seconds(daemon) for _ in range(10)]
            if daemon.samples(definition.name) * (1 + definition.eta) >= samples:
                break
            busy += batch
        time.sleep(2)
        idle = [_scrape_seconds(daemon) for _ in range(max(len(busy), 300))]
        return Measured(*(float(np.quantile(each, 0.99)) for each in (busy, idle)))


def _seconds_to_the_end(daemon: Process, since: str, samples: int) -> float:
    wait_for(lambda: "experiment ended" in daemon.output(), seconds=600, pause=0.5)
    events = {each["event"]: each for each in daemon.events()}
    ended = events["experiment ended"]
    assert ended["samples"] == samples, ended
    return ended["time"] - events[since]["time"]


def _scrape_seconds(daemon: Process) -> float:
    time.sleep(0.003)
    started = time.perf_counter()
    status, _ = daemon.get("/metrics")
    assert status == 200
    return time.perf_counter() - started


def _answers(definition: Experiment, records: int) -> Iterator[bytes]:
    rng, arms, run = np.random.default_rng(0), list(definition.arms), definition.run
    for index in range(records):
        block, arm = divmod(index, len(arms))
        values = rng.lognormal(-1, 0.6, definition.block).tolist()
        names = {"experiment": definition.name, "run": run, "arm": arms[arm]}
        yield messages.encode(messages.Answer(v=1, **names, block=block, values=values))


class _Bare(msgspec.Struct):
    experiment: str
    run: str
    arm: str
    block: int
    values: list[float]


def _bare_seconds(cluster: Cluster, partition: int, records: int) -> float:
    place = TopicPartition(f"{cluster.settings.prefix}.{Topic.SAMPLES}", partition)
    decode, seen = msgspec.json.Decoder(_Bare).decode, 0
    with closing(Connector(cluster.settings).reader()) as consumer, tuned_interpreter():
        consumer.assign([place])
        consumer.seek(place, 1)  # past the submission
        started = time.perf_counter()
        while seen < records:
            for record in consumer.poll(timeout_ms=100).get(place, ()):
                decode(record.value)
                seen += 1
        return time.perf_counter() - started


def main() -> None:
    with running_broker() as broker:
        for size in 1, 1000:
            for mode in "drive", "observe":
                served, bare = throughput(size, broker, mode)
                print(
                    f"{size} values a record, {mode}: {served:,.0f} samples a second, against "
                    f"{bare:,.0f} bare; ratio {served / bare:.2f}"
                )
                sys.stdout.flush()
        served, bare = round_trips(broker)
        print(
            f"one command a sample: {served:,.0f} a second, against {bare:,.0f} bare; "
            f"ratio {served / bare:.2f}"
        )
        busy, idle = scrape_latency(broker)
        print(f"/metrics, p99: {1e3 * busy:.1f} ms, against {1e3 * idle:.1f} ms; {busy / idle:.1f}")


if __name__ == "__main__":
    main()
