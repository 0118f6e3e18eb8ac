"""How busy a cluster is kept.

    python -m benchmarks.clusters [dask] [kafka]

A run sleeps for 50 ms, so nine processes fit on any machine. A busy share is the time spent in runs
over that of all processes, from the start of the first run to the end of the race's last.
"""

import os
import re
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.service import fresh_cluster
from tests.broker import Broker
from tests.cluster import ROOT, tailrace, wait_for
from tests.dask_cluster import dask_client, output_of
from tests.races import experiment, write_experiment

SIMULATOR = "benchmarks.timed_runs:simulate"


class Usage(NamedTuple):
    """In seconds."""

    available: float
    busy: float
    wall: float

    def __str__(self) -> str:
        return f"{self.busy / self.available:.1%} busy for {self.wall:.1f} s"


def race(times: Path):
    """Three arms and no assumption, decided after a few thousand runs of one to a block."""
    arms = {name: {"shift": 0.05 * n, "times": str(times)} for n, name in enumerate("abc")}
    return experiment(arms=arms, block=1, assumption={}, objective={"kind": "cvar", "level": 0.95})


def usage(times: Path, processes: int) -> Usage:
    started, ended = np.loadtxt(times).T
    wall = ended.max() - started.min()
    return Usage(processes * wall, (ended - started).sum(), wall)


def on_kafka(sizes: Sequence[int] = (8, 1), broker: Broker | None = None) -> Usage:
    """Workers of these sizes, which have joined before the race is submitted."""
    with fresh_cluster(broker, TAILRACE_KAFKA_COMMAND_PARTITIONS=64) as cluster:
        daemon, times = cluster.daemon(), cluster.folder / "times"
        wait_for(daemon.ready)
        workers = [cluster.worker(SIMULATOR, processes=size) for size in sizes]

        def shared_out() -> bool:
            found = (re.findall(r'"count": (\d+)', each.output()) for each in workers)
            return all(counts := list(found)) and sum(int(each[-1]) for each in counts) == 64

        wait_for(shared_out)
        cluster.submit(race(times))
        wait_for(lambda: "experiment ended" in daemon.output(), seconds=600, pause=0.5)
        assert '"winner": "a"' in daemon.output()
        return usage(times, sum(sizes))


def on_dask() -> Usage:
    """`tailrace run --dask` on eight workers, in a network namespace."""
    return Usage(*map(float, output_of("benchmarks.clusters", "in-namespace", cwd=ROOT).split()))


def _on_dask(workers: int = 8) -> Usage:
    with tempfile.TemporaryDirectory() as folder, dask_client(workers) as client:
        file = write_experiment(Path(folder), race(times := Path(folder, "times")))
        done = tailrace("run", file, "--simulator", SIMULATOR, "--dask", client.scheduler.address)
        assert done.returncode == 0, done.stderr
        return usage(times, workers)


def main(chosen: Sequence[str]) -> None:
    if "in-namespace" in chosen:
        print(*_on_dask())
        return
    if "dask" in chosen:
        print(f"Dask, 8 workers: {on_dask()}")
    if "kafka" in chosen:
        print(f"Kafka, workers of 8 and 1: {on_kafka()}")
    print(f"load: {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main(sys.argv[1:] or ("dask", "kafka"))
