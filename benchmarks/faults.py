"""Seeded fault schedules: is every decision the undisturbed one, bit for bit?

    python -m benchmarks.faults [--kafka 100] [--virtual 3000] [--first 0]

On Kafka, daemons, workers and the broker are separate processes, and the faults are real signals.
"""

import argparse
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

from tailraced.cli.events import Level, configure_logging
from tailraced.errors import LogError
from tailraced.protocol import messages
from tailraced.transport.base import Topic
from tests.broker import Broker, running_broker
from tests.cluster import Cluster, Process, wait_for
from tests.races import block_values, experiment, undisturbed, verdict
from tests.schedules import GARBAGE, Schedule

# How often each is drawn. A broker takes the longest to come back.
FAULTS = {
    "kill_daemon": 3,
    "kill_worker": 3,
    "kill_broker": 1,
    "kill_during_replay": 2,
    "freeze_daemon": 2,
    "duplicate": 2,
    "reorder": 2,
    "garbage": 2,
}


class Saboteur:
    """Keeps one or two daemons and two workers going, and runs race after race under faults."""

    def __init__(self, broker: Broker, cluster: Cluster) -> None:
        self.broker, self.cluster = broker, cluster
        self.landed = Counter()
        """Faults by kind, counting only those that struck before the decision."""
        self.daemons = [cluster.daemon()]
        self.workers = [self._new_worker(), self._new_worker()]

    def race(self, seed: int, faults: Sequence[str] | None = None) -> bool:
        """Whether every decision published under this seed's faults is the undisturbed one."""
        self.random = random.Random(seed)
        faults = faults or self.random.choices(list(FAULTS), list(FAULTS.values()), k=3)
        self.definition = experiment(f"race-{seed}", seed=seed, lease_seconds=2.0, max_in_flight=8)
        self._retried(lambda: self.cluster.submit(self.definition))
        self.partition = self._retried(self.cluster.listings)[self.definition.name].partition
        self.first = self._end()
        for fault in faults:
            goal = self._end() + self.random.randint(3, 25)
            wait_for(lambda goal=goal: self._end() >= goal or self._ended())
            if not self._ended():
                self.landed[fault] += getattr(self, fault)() is not False
        decisions = self._retried(lambda: self.cluster.decisions(self.definition.name))
        expected = verdict(undisturbed(self.definition))
        return all(verdict(decision) == expected for decision in decisions)

    def kill_daemon(self) -> None:
        owner = self._owner()
        owner.kill()
        self.daemons.remove(owner)
        self.daemons = self.daemons or [self.cluster.daemon()]

    def kill_worker(self) -> None:
        self.workers.pop(self.random.randrange(2)).kill()
        self.workers.append(self._new_worker())

    def kill_broker(self) -> None:
        self.broker.kill()
        self.broker.start()

    def kill_during_replay(self) -> bool:
        for daemon in self.daemons:
            daemon.kill()
        # Enough duplicates that the replay lasts until the signal arrives.
        self._send([self._answer("a", 0)] * 10_000)
        victim = self.cluster.daemon()
        wait_for(lambda: "partitions assigned" in victim.output(), pause=0.002)
        victim.kill()
        self.daemons = [self.cluster.daemon()]
        return '"replayed"' not in victim.output()

    def freeze_daemon(self) -> None:
        frozen = self._owner()
        frozen.signal(signal.SIGSTOP)
        others = [daemon for daemon in self.daemons if daemon is not frozen]
        successor = others[0] if others else self.cluster.daemon()
        wait_for(lambda: successor.detail(self.definition.name))
        time.sleep(self.random.uniform(0, 0.3))
        frozen.signal(signal.SIGCONT)
        self.daemons = [frozen, successor]

    def duplicate(self) -> None:
        """Old records again, the daemon's own among them, in another order."""

        def read() -> set[bytes]:
            with self.cluster.log() as log:
                return {r.value for r in log.read(Topic.SAMPLES, self.partition, self.first)}

        records = sorted(self._retried(read))
        self._send(self.random.sample(records, len(records)))

    def reorder(self) -> None:
        """Blocks that are not due yet, shuffled, some of them on the wrong partition."""
        blocks = [(arm, self.random.randrange(60)) for arm in "abc" * 6]
        self._send([self._answer(*block) for block in blocks[:9]])
        self._send([self._answer(*block) for block in blocks[9:]], 1 - self.partition)

    def garbage(self) -> None:
        block = self.random.randrange(60)
        lie = self._answer("b", block, [-9.0] * self.definition.block)
        lies = [lie.replace(b"-9.0", swap, 1) for swap in (b"NaN", b"1e999", b"-9.0,-9.0")]
        self._send([*GARBAGE, *lies, lie.replace(b'"run":"', b'"run":"x')])

    def _new_worker(self) -> Process:
        return self.cluster.worker("tests.races:paced", env={"PACE": 0.05})

    def _answer(self, arm: str, block: int, values: list[float] | None = None) -> bytes:
        definition = self.definition
        values = values or block_values(definition, arm, block)
        names = {"experiment": definition.name, "run": definition.run, "arm": arm}
        return messages.encode(messages.Answer(v=1, **names, block=block, values=values))

    def _send(self, records: Sequence[bytes], partition: int | None = None) -> None:
        partition = self.partition if partition is None else partition
        self._retried(lambda: self.cluster.send(records, partition))

    def _owner(self) -> Process:
        name = self.definition.name
        return wait_for(lambda: [each for each in self.daemons if each.detail(name)])[0]

    def _ended(self) -> bool:
        shown = [daemon.detail(self.definition.name) for daemon in self.daemons]
        return any(each and each["state"] != "running" for each in shown)

    def _end(self) -> int:
        def read() -> int:
            with self.cluster.log() as log:
                return log.spans(Topic.SAMPLES, [self.partition])[self.partition].stop

        return self._retried(read)

    def _retried(self, act: Callable[[], Any]) -> Any:
        """A broker that has just come back does not lead its partitions yet."""
        for _ in range(60):
            try:
                return act()
            except LogError:
                time.sleep(0.5)
        return act()


def on_kafka(seeds: range) -> list[int]:
    """The seeds whose decision differed."""
    wrong, landed = [], Counter()
    # A fresh broker now and then keeps its restarts quick.
    for start in range(0, len(seeds), 25):
        with (
            running_broker() as broker,
            tempfile.TemporaryDirectory() as folder,
            closing(Cluster(broker.address, "faults", folder)) as cluster,
        ):
            saboteur = Saboteur(broker, cluster)
            for seed in seeds[start : start + 25]:
                try:
                    same = saboteur.race(seed)
                except Exception:
                    print(cluster.outputs(), file=sys.stderr)
                    raise
                wrong += [] if same else [seed]
                print(f"seed {seed}: {'same' if same else 'DIFFERENT'}", file=sys.stderr)
            if "Traceback" in cluster.outputs():
                sys.exit(f"a process raised:\n{cluster.outputs()}")
            landed += saboteur.landed
    print(f"Kafka: {len(seeds) - len(wrong)} of {len(seeds)} equal; faults {dict(landed)}")
    return wrong


def on_virtual_clock(seeds: range) -> list[int]:
    """The seeds whose decision differed, or never came."""
    wrong, faults = [], 0
    for seed in seeds:
        try:
            faults += Schedule(seed).run()
        except AssertionError:
            wrong.append(seed)
    print(f"Virtual clock: {len(seeds) - len(wrong)} of {len(seeds)} equal; {faults} faults")
    return wrong


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kafka", type=int, default=100, help="schedules on Apache Kafka")
    parser.add_argument("--virtual", type=int, default=3000, help="schedules on a virtual clock")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given = parser.parse_args()
    configure_logging(Level.ERROR)
    wrong = on_virtual_clock(range(given.first, given.first + given.virtual))
    wrong += on_kafka(range(given.first, given.first + given.kafka))
    sys.exit(f"different under seeds {wrong}" if wrong else 0)


if __name__ == "__main__":
    main()
