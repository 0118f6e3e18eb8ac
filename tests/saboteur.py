"""Fault schedules on Apache Kafka, where daemons, workers and brokers are separate processes."""

import json
import random
import signal
import time
from collections import Counter
from contextlib import closing, contextmanager, suppress

import msgspec
from kafka import KafkaAdminClient, TopicPartition, errors

from tailraced import text_file
from tailraced.admin import submission
from tailraced.errors import LogError
from tailraced.protocol import catalog, messages
from tailraced.transport.base import Topic
from tailraced.transport.kafka.client import Connector
from tailraced.transport.opening import open_log
from tests.cluster import wait_for
from tests.network import CLIENTS, HOSTS
from tests.schedules import GARBAGE
from tests.workloads import KINDS, Workload

BROKER_FAULTS = ("kill_leader", "freeze_broker", "cut_network")
PROCESS_FAULTS = ("kill_daemon", "freeze_daemon", "kill_solver", "kill_worker", "lose_records")
RECORD_FAULTS = ("duplicate", "reorder", "garbage")
PATIENCE_SECONDS = 300


class Saboteur:
    """Runs races in rounds. Those of a round share the cluster, and so the faults that strike it.

    A race's schedule is those faults, and its own among the records. Its samples are handed out
    in portions, one during each fault and one after the last, so that every fault strikes a race
    that is under way.
    """

    def __init__(self, nodes, cluster):
        self.nodes, self.cluster = nodes, cluster
        self.struck = Counter()
        """Faults by kind."""
        self.endured = []
        """For each race, how many faults of the cluster came before its decision."""
        self._log = None
        self._gate = cluster.folder / "gate"
        self._with_log(lambda log: None)
        self.daemons, self.worker = [cluster.daemon()], self._new_worker()

    def round(self, seeds, faults=None):
        """For each seed's race its kind, and whether it ended the `same`, `named` or `WRONG`."""
        self.random = random.Random(seeds[0])
        faults = faults or self._draw_faults()
        terms = {"block": 20, "eta": 0.5, "lease_seconds": 1.5, "max_attempts": 10_000}
        self.races = [Workload(f"race-{n}", n, *KINDS[n % len(KINDS)], **terms) for n in seeds]
        self._prepare(len(faults))
        endured = Counter()
        for fault in faults:
            wait_for(self._taken_up, PATIENCE_SECONDS, 0.2)
            endured.update(race.name for race in self._unfinished())
            self._handed += 1
            self._move_gate()
            time.sleep(self.random.uniform(0, 1.5))  # the blocks that it held are asked for again
            with getattr(self, fault)():
                self._hand_out()
            self.struck[fault] += 1
        self._handed += 1
        self._move_gate()
        self._hand_out()
        wait_for(lambda: not self._unfinished(), PATIENCE_SECONDS, 0.5)
        self.endured += [endured[race.name] for race in self.races]
        records = self._with_log(lambda log: list(log.read(Topic.DECISIONS, 0)))
        outcomes = []
        for race in self.races:
            own = (each.value for each in records if each.key == race.name.encode())
            worst = min(race.judge(msgspec.json.decode(each)) for each in own)
            excused = worst != "named" or "lose_records" in faults
            outcomes.append((race.definition.mode, race.paired, worst if excused else "WRONG"))
        return outcomes

    def close(self):
        if self._log:
            self._log.close()
        self._log = None

    @contextmanager
    def kill_leader(self):
        node = self._leader()
        node.kill()
        yield
        self._await_successor(node)
        node.start()
        self._await_replicas()

    @contextmanager
    def freeze_broker(self):
        node = self._leader()
        node.freeze()
        yield
        self._await_successor(node)
        node.wake()
        self._await_replicas()

    @contextmanager
    def cut_network(self):
        """A leader loses everyone, its peers alone while clients still reach it, or its clients."""
        node, hosts = self._leader(), self.random.choice(([*HOSTS, CLIENTS], HOSTS, [CLIENTS]))
        node.cut_from(hosts)
        if hosts == [CLIENTS]:  # it stays the leader, so nothing can be written meanwhile
            time.sleep(self.random.uniform(2, 8))
            node.rejoin()
        yield
        if hosts != [CLIENTS]:
            self._await_successor(node)
            node.rejoin()
        self._await_replicas()

    @contextmanager
    def lose_offsets(self):
        """As when the group expires. Kafka deletes only a group with no member."""
        with self._without_daemons():
            group = f"{self.cluster.settings.prefix}.daemons"

            def deleted():
                self._administer(lambda admin: admin.delete_groups([group]))
                return not self._administer(lambda admin: admin.list_group_offsets(group))[group]

            wait_for(deleted, PATIENCE_SECONDS, 0.5)
            yield

    @contextmanager
    def lose_records(self):
        """As when retention overtakes the races of one partition."""
        with self._without_daemons():
            number = self.random.randrange(2)
            place = TopicPartition(self._samples_topic, number)
            end = self._with_log(lambda log: log.ends(Topic.SAMPLES))[number]
            self._administer(lambda admin: admin.delete_records({place: end}))
            yield

    @contextmanager
    def kill_daemon(self):
        yield
        with self._without_daemons():
            pass

    @contextmanager
    def freeze_daemon(self):
        """Until a successor has taken over. It then wakes beside that one."""
        frozen = self.daemons.pop()
        frozen.signal(signal.SIGSTOP)
        self.daemons = self.daemons or [self.cluster.daemon()]
        yield
        wait_for(self._taken_up, PATIENCE_SECONDS, 0.2)
        frozen.signal(signal.SIGCONT)
        self.daemons.append(frozen)

    @contextmanager
    def kill_solver(self):
        yield
        victim = min(self.daemons, key=lambda each: each.output().count("solver replaced"))
        if victim.output().count("solver replaced") < 2:  # it would rightly exit at the third
            wait_for(victim.solver).kill()

    @contextmanager
    def kill_worker(self):
        yield
        self.worker.kill()
        self.worker = self._new_worker()

    def duplicate(self, race):
        """Old records again, the daemon's own among them, in another order."""
        run, home = race.definition.run.encode(), self._homes[race.name]
        stored = self._with_log(lambda log: list(log.read(Topic.SAMPLES, home, self._ends[home])))
        name = b'"experiment":"%s"' % race.name.encode()
        own = [
            r.value for r in stored if name in r.value and (run in r.value or b'"id"' in r.value)
        ]
        return [(home, value) for value in self.random.sample(own, min(len(own), 20))]

    def reorder(self, race):
        """Blocks that are not due yet, shuffled, some of them on the wrong partition."""
        blocks = [(arm, self.random.randrange(3, 30)) for arm in "bc" * 3 * (not race.observed)]
        return [(self.random.randrange(2), _answer(race, *block)) for block in blocks]

    def garbage(self, race):
        lie = _answer(race, "b", self.random.randrange(30), [-9.0] * race.definition.block)
        lies = [lie.replace(b"-9.0", swap, 1) for swap in (b"NaN", b"1e999", b'"1"')]
        lies += [self.random.choice(GARBAGE), lie.replace(b'"run":"', b'"run":"x')]
        return [(self._homes[race.name], each) for each in lies]

    @property
    def _samples_topic(self):
        return f"{self.cluster.settings.prefix}.samples"

    def _draw_faults(self):
        faults = [self.random.choice(BROKER_FAULTS)]
        faults.append(self.random.choice((*BROKER_FAULTS, *["lose_offsets"] * 3)))
        faults.append(self.random.choice(PROCESS_FAULTS))
        return self.random.sample(faults, len(faults))

    def _new_worker(self):
        return self.cluster.worker("tests.gated:simulate", env={"GATE": self._gate})

    def _prepare(self, faults):
        """Submit the races, behind traffic of their names that must not count."""
        self._portions, self._handed = faults + 1, 0
        self._traffic = {race.name: self.random.randrange(2) for race in self.races}
        observed = [race for race in self.races if race.observed]
        self._send(
            [(self._traffic[race.name], old) for race in observed for old in race.misleading]
        )
        self._ends = self._with_log(lambda log: log.ends(Topic.SAMPLES))
        self._move_gate()
        self._with_log(lambda log: submission.submit(log, [race.definition for race in self.races]))
        self._homes = {run.name: run.partition for run in self._with_log(catalog.read_listings)}

    def _move_gate(self):
        """In each driven race, hold back one needed block for each portion still to come."""
        held = [
            race.values("a", 1 + (race.blocks_of_winner - 2) * later // (self._portions - 1))[0]
            for race in self.races
            if not race.observed
            for later in range(self._handed, self._portions)
        ]
        with text_file.replacing(self._gate) as file:
            json.dump(held, file)

    def _hand_out(self):
        records = []
        for race in self.races:
            count = len(race.observations)
            first, stop = (count * n // self._portions for n in (self._handed - 1, self._handed))
            for index in range(first, stop):  # with ids, as we send again when a write fails
                record = msgspec.structs.replace(race.observations[index], id=index)
                records.append((self._traffic[race.name], messages.encode(record)))
        for race in self.races:
            if self.random.random() < 0.4:
                fault = self.random.choice(RECORD_FAULTS)
                records += (made := getattr(self, fault)(race))
                self.struck[fault] += bool(made)
        self._send(records)

    def _send(self, records):
        def send(log):
            for partition, value in records:
                log.append(Topic.SAMPLES, partition, value)
            log.flush()

        self._with_log(send)

    def _unfinished(self):
        ended = {run.name for run in self._with_log(catalog.read_listings) if run.ended}
        return [race for race in self.races if race.name not in ended]

    def _taken_up(self):
        assert all(each.popen.poll() is None for each in (*self.daemons, self.worker))
        shown = {name for daemon in self.daemons if daemon.ready() for name in daemon.names()}
        return all(race.name in shown for race in self.races)

    @contextmanager
    def _without_daemons(self):
        for daemon in self.daemons:
            daemon.kill()
        yield
        self.daemons = [self.cluster.daemon()]

    def _partitions(self):
        names = [f"{self.cluster.settings.prefix}.{topic}" for topic in Topic]
        topics = self._administer(
            lambda admin: admin.describe_topics([*names, "__consumer_offsets"])
        )
        return [(topic["name"], each) for topic in topics for each in topic["partitions"]]

    def _leader(self):
        """Mostly of a partition of samples; else of the status topic or of the groups' offsets."""
        topic = self.random.choice((".samples", ".samples", ".status", "__consumer_offsets"))
        leaders = [each["leader_id"] for name, each in self._partitions() if name.endswith(topic)]
        return self.nodes[self.random.choice(leaders) - 1]

    def _await_successor(self, node):
        def replaced():
            return all(each["leader_id"] not in (node.number, -1) for _, each in self._partitions())

        wait_for(replaced, PATIENCE_SECONDS, 0.5)

    def _await_replicas(self):
        """One node at a time: with two gone, Kafka promises nothing."""

        def in_sync():
            return all(len(each["isr_nodes"]) == len(self.nodes) for _, each in self._partitions())

        wait_for(in_sync, PATIENCE_SECONDS, 0.5)

    def _administer(self, act):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                with closing(Connector(self.cluster.settings).connect(KafkaAdminClient)) as admin:
                    return act(admin)
            except (LogError, errors.KafkaError):
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.5)

    def _with_log(self, act):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            with suppress(LogError):
                self._log = self._log or open_log(self.cluster.settings, create=True)
                return act(self._log)
            self.close()
            time.sleep(0.5)
        raise TimeoutError("the cluster has not come back")


def _answer(race, arm, block, values=None):
    names = {"experiment": race.name, "run": race.definition.run, "arm": arm}
    values = values or race.values(arm, block)
    return messages.encode(messages.Answer(v=1, **names, block=block, values=values))
