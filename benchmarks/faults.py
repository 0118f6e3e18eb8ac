"""Seeded fault schedules: is every decision the undisturbed one, or a failure that names its cause?

    python -m benchmarks.faults [--kafka 200] [--virtual 20000] [--first 0] [--together 8]

On Kafka there are three nodes, each in a network namespace. The faults are real signals, dropped
packets and deletions.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

from tailraced.cli.events import Level, configure_logging
from tests import network
from tests.cluster import Cluster
from tests.saboteur import Saboteur
from tests.schedules import Schedule

# The nodes give a silent peer up after 3 seconds, where Kafka's default is 9. So do we sooner.
REQUEST_SECONDS = 4


@contextmanager
def saboteur_on_three_nodes() -> Iterator[Saboteur]:
    """What the processes logged is shown if the block fails."""
    with network.three_nodes() as nodes, tempfile.TemporaryDirectory() as folder:
        servers = ",".join(node.address for node in nodes)
        cluster = Cluster(servers, "faults", folder, TAILRACE_KAFKA_REQUEST_SECONDS=REQUEST_SECONDS)
        with closing(cluster), closing(Saboteur(nodes, cluster)) as saboteur:
            try:
                yield saboteur
                assert not cluster.raised(), "a process raised"
            except Exception:
                print(cluster.outputs(), file=sys.stderr)
                raise


def on_kafka(seeds: Sequence[int], together: int) -> dict[str, Any]:
    """Each seed is one race. `together` of them run at once, and share the cluster's faults."""
    outcomes, wrong = Counter[str](), []
    with saboteur_on_three_nodes() as saboteur:
        for start in range(0, len(seeds), together):
            batch = seeds[start : start + together]
            for seed, (mode, paired, outcome) in zip(batch, saboteur.round(batch), strict=True):
                outcomes[f"{mode}, {'paired' if paired else 'unpaired'}: {outcome}"] += 1
                wrong += [seed] * (outcome == "WRONG")
            found = {
                "schedules": outcomes.total(),
                "outcomes": dict(sorted(outcomes.items())),
                "faults": dict(saboteur.struck),
                "races by cluster faults endured": dict(Counter(saboteur.endured)),
                "wrong": wrong,
            }
            print(time.strftime("%X"), json.dumps(found), file=sys.stderr, flush=True)
    return found


def on_virtual_clock(seeds: Sequence[int]) -> dict[str, Any]:
    """Each seed is a schedule of its own, with a driven and an observed race."""
    outcomes, faults, wrong = Counter[str](), Counter[str](), []
    for done, seed in enumerate(seeds, 1):
        schedule = Schedule(seed)
        try:
            driven, observed = schedule.run()
        except AssertionError:  # no decision came
            driven = observed = "WRONG"
        outcomes.update([f"drive: {driven}", f"observe: {observed}"])
        faults += schedule.faults
        wrong += [seed] * ("WRONG" in (driven, observed))
        found = {"schedules": done, "outcomes": outcomes, "faults": faults, "wrong": wrong}
        if done % 1000 == 0:
            print(time.strftime("%X"), json.dumps(found), file=sys.stderr, flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kafka", type=int, default=200, help="schedules on Apache Kafka")
    parser.add_argument("--virtual", type=int, default=20_000, help="schedules on a virtual clock")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--together", type=int, default=8, help="races at once on Kafka")
    given = parser.parse_args()
    if given.kafka and not network.is_isolated():
        again = network.isolated("-m", "benchmarks.faults", *sys.argv[1:])
        sys.exit(network.missing_network_tool() or subprocess.call(again))
    configure_logging(Level.ERROR)
    found = {}
    if given.virtual:
        found["virtual"] = on_virtual_clock(range(given.first, given.first + given.virtual))
    if given.kafka:
        found["kafka"] = on_kafka(range(given.first, given.first + given.kafka), given.together)
    print(json.dumps(found, indent=2))
    sys.exit(any(each["wrong"] for each in found.values()))


if __name__ == "__main__":
    main()
