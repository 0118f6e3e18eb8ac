"""The service at scale on Apache Kafka: a wide farm, many experiments, and a failover.

python -m benchmarks.farm [utilisation] [many] [failover]
"""

import random
import signal
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Collection
from contextlib import closing
from pathlib import Path
from queue import SimpleQueue

import numpy as np

from benchmarks.service import fresh_cluster
from tailraced.protocol import messages
from tailraced.transport.base import Topic
from tailraced.transport.kafka.log import KafkaLog
from tailraced.transport.kafka.settings import KafkaSettings
from tailraced.worker.consumer import TOPICS
from tests.broker import Broker, running_broker
from tests.cluster import ROOT, wait_for
from tests.races import experiment, simulate

WORKERS = 64
MEDIAN_RUN_SECONDS = 0.25


def utilisation(broker: Broker, seed: int) -> None:
    """64 workers with a partition each and lognormal run times, in a process beside the daemon."""
    definition = experiment(gap=0.13, block=1, seed=seed)
    with fresh_cluster(broker, TAILRACE_KAFKA_COMMAND_PARTITIONS=WORKERS) as cluster:
        daemon, runs = cluster.daemon(), cluster.folder / "runs"
        wait_for(daemon.ready)
        arguments = "simulated-farm", broker.address, cluster.settings.prefix, runs
        command = [sys.executable, "-m", "benchmarks.farm", *arguments]
        with subprocess.Popen(command, cwd=ROOT) as farm:
            try:
                wait_for(runs.exists)
                cluster.submit(definition)
                wait_for(lambda: "experiment ended" in daemon.output(), seconds=900, pause=1)
                time.sleep(1)
            finally:
                farm.kill()
        events = {each["event"]: each for each in daemon.events()}
        start, end = events["experiment started"]["time"], events["experiment ended"]["time"]
        began, seconds = np.loadtxt(runs).T
        busy = np.clip(np.minimum(began + seconds, end) - began, 0, None).sum()
        used = events["experiment ended"]["samples"]
        print(
            f"seed {seed}: {used:,} blocks in {end - start:.0f} s; "
            f"{busy / (WORKERS * (end - start)):.1%} busy, {1 - used / len(began):.1%} unused"
        )


def simulated_farm(address: str, prefix: str, runs: str) -> None:
    """Each thread serves one partition in order, and sleeps in place of simulating."""
    queues, stopped, chance = [SimpleQueue() for _ in range(WORKERS)], set(), random.Random(0)

    def work(queue: SimpleQueue[messages.Command]) -> None:
        while command := queue.get():
            if command.run in stopped:
                continue
            seconds = MEDIAN_RUN_SECONDS * chance.lognormvariate(0, 1)
            record.write(f"{time.time()} {seconds}\n".encode())
            time.sleep(seconds)
            values = simulate(command.params, np.random.default_rng(command.seed), command.count)
            answer = messages.encode(messages.answer_to(command, values.tolist()))
            log.append(Topic.SAMPLES, command.reply_partition, answer)

    log = KafkaLog(KafkaSettings(address, prefix), TOPICS)
    with closing(log.follow(Topic.COMMANDS)) as feed:
        for partition in wait_for(feed.owned):
            feed.seek(partition, 0)
            threading.Thread(target=work, args=(queues[partition],), daemon=True).start()
        with Path(runs).open("wb", buffering=0) as record:
            while True:
                for partition, records in feed.poll(0.2).items():
                    for message in (messages.decode_command(each.value) for each in records):
                        if isinstance(message, messages.Stop):
                            stopped.add(message.run)
                        else:
                            queues[partition].put(message)


def many(broker: Broker, at_once: int = 200, rounds: int = 10) -> None:
    """200 experiments at once, ten times over on one daemon, and its memory after each round."""
    with fresh_cluster(broker, TAILRACE_KAFKA_SAMPLE_PARTITIONS=8) as cluster:
        daemon, _ = cluster.daemon(), cluster.worker()
        wait_for(daemon.ready)
        print(f"idle: {daemon.resident_bytes() / 1e6:.0f} MB")
        for turn in range(1, rounds + 2):
            seeds, started = range((turn - 1) * at_once, turn * at_once), time.monotonic()
            cluster.submit(*(experiment(f"e{n}", gap=1.0, block=50, seed=n) for n in seeds))
            wait_for(
                lambda goal=seeds.stop: daemon.output().count("experiment ended") >= goal, 900, 0.5
            )
            decided = daemon.output().count('"winner": "a"')
            print(
                f"{seeds.stop} ended, {decided} with the true winner; the last {at_once} took "
                f"{time.monotonic() - started:.0f} s; {daemon.resident_bytes() / 1e6:.0f} MB",
                flush=True,
            )


def failover(broker: Broker, trials: int = 5) -> None:
    """Seconds from a signal to the owner until a standby's first new checkpoint."""
    with fresh_cluster(broker, TAILRACE_KAFKA_SESSION_SECONDS=10) as cluster:
        cluster.submit(experiment(gap=0.0, eta=0.001, max_in_flight=8))
        cluster.worker("tests.races:paced")
        daemons = [cluster.daemon()]
        for number in signal.SIGKILL, signal.SIGTERM:
            times = []
            for _ in range(trials):
                daemons.append(cluster.daemon())
                wait_for(lambda: all(each.ready() for each in daemons))
                time.sleep(3)
                (owner,) = (each for each in daemons if each.samples("race"))
                daemons.remove(owner)
                started = time.monotonic()
                owner.signal(number)
                taken_over = wait_for(lambda: daemons[0].samples("race"))
                wait_for(lambda at=taken_over: daemons[0].samples("race") > at)
                times.append(time.monotonic() - started)
            print(
                f"{number.name}: median {statistics.median(times):.1f} s, most {max(times):.1f} s"
            )


def main(chosen: Collection[str]) -> None:
    with running_broker() as broker:
        if "utilisation" in chosen:
            for seed in range(5):
                utilisation(broker, seed)
        if "many" in chosen:
            many(broker)
        if "failover" in chosen:
            failover(broker)


if __name__ == "__main__":
    if sys.argv[1:2] == ["simulated-farm"]:
        simulated_farm(*sys.argv[2:])
    main(sys.argv[1:] or ("utilisation", "many", "failover"))
