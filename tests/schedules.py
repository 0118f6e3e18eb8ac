"""Seeded fault schedules on the virtual clock."""

import pickle
from collections import Counter
from functools import cache

from tailraced.protocol import journal, messages
from tailraced.transport.base import Topic
from tests.virtual import RememberingReferee, World
from tests.workloads import Workload, answer

VARIANTS, TICKS = 8, 12
GARBAGE = [
    b"",
    b"\xff\xfe",
    b"not json",
    b"[]",
    b"[" * 5000,
    b'{"v":2}',
    b'{"v":1,"tailrace":"judged"}',
    b'{"v":1,"experiment":"nobody","arm":"a","value":1}',
]


def spoiled(command, choose):
    """A record that claims to answer `command`, and must not count."""
    good = messages.encode(messages.answer_to(command, [-9.0] * command.count))
    return choose(
        [
            good.replace(b"-9.0", b"NaN", 1),
            good.replace(b"-9.0", b"1e999", 1),
            good.replace(b"-9.0", b'"1"', 1),
            good.replace(b"-9.0", b"-9.0,-9.0", 1),
            good.replace(b'"arm":"', b'"arm":"x'),
            good.replace(b'"run":"', b'"run":"x'),
            good.replace(b'"block":', b'"block":-1'),
            good.replace(b'"v":1', b'"v":2'),
            good[:-3],
        ]
    )


@cache
def _workloads(variant):
    """Schedules share a few short races, and so their checkpoints."""
    terms = {"block": 40, "eta": 0.9, "min_samples": 200, "lease_seconds": 0.5}
    return (
        Workload("driven", variant, "drive", paired=variant % 2 == 1, **terms),
        Workload("observed", variant, "observe", paired=variant % 4 > 1, **terms),
    )


class _Referee(RememberingReferee):
    """With a key that is quicker to make."""

    known = {}  # noqa: RUF012

    def _remembered(self, previous, work):
        key = pickle.dumps((self.terms, previous, self.streams))
        if key not in self.known:
            self.known[key] = super()._remembered(previous, work)
        return self.known[key]


class Schedule:
    """A driven and an observed race on two partitions, under every fault at once."""

    def __init__(self, seed):
        self.world = world = World(seed, workers=3, partitions=2)
        self.random, self.workloads = world.random, _workloads(seed % VARIANTS)
        self.faults = Counter()
        world.batch = lambda: self.random.choice((1, 3, 500, 500))
        world.duration = lambda _: 0.1 * self.random.lognormvariate(0, 1)
        world.behave = self._misbehave
        self._unsent = list(self.workloads[1].observations)
        self._traffic_partition = self.random.randrange(2)
        world.storage.ids[Topic.SAMPLES] = "first"
        self._mislead()
        world.submit(*(each.definition for each in self.workloads))

    def run(self):
        """For each race, `same`, `named` or `WRONG`: the worst of all decisions ever published."""
        world, rate = self.world, self.random.choice((0.3, 0.6, 0.9))
        faults = [self._kill, self._cut, self._freeze, self._wake, self._rebalance, self._litter]
        faults += self._pause, self._repeat, self._lose_offsets
        if destructive := self.random.random() < 0.4:  # or few observed races would be decided
            faults += self._expire, self._replace_topic
        portion = len(self._unsent) // TICKS + 1
        for _ in range(TICKS):
            if self.random.random() < rate and len(self._published()) < 2:
                (fault := self.random.choice(faults))()
                self.faults[fault.__name__[1:]] += 1
            for _ in range(min(portion, len(self._unsent))):
                world.send(self._unsent.pop(0), self._traffic_partition)
            self._keep_an_owner()
            world.tick(0.25)
        self._wake()
        self._declare("running")
        world.run_until(lambda: self._keep_an_owner() or len(self._published()) == 2, step=0.25)
        outcomes, decisions = [], world.storage.messages(Topic.DECISIONS)
        for workload in self.workloads:
            found = {
                workload.judge(each) for each in decisions if each["experiment"] == workload.name
            }
            excused = destructive or "named" not in found
            outcomes.append(min(found) if excused else "WRONG")
        return outcomes

    def _published(self):
        return {record.key for record in self.world.storage.records[Topic.DECISIONS, 0]}

    def _mislead(self):
        for record in self.workloads[1].misleading:
            self.world.send(record, self._traffic_partition)

    def _misbehave(self, command):
        luck, answers = self.random.random(), [answer(command)]
        if luck < 0.03:
            return []
        if luck < 0.06 and command.attempt == 1:
            return [messages.answer_to(command, "out of memory")] * 6
        if luck < 0.1:
            self.world.send(answers[0], 1 - command.reply_partition)
            return []
        if luck < 0.15:
            return [spoiled(command, self.random.choice), *answers]
        return answers * (2 if luck < 0.25 else 1)

    def _keep_an_owner(self):
        awake = [daemon for daemon in self.world.daemons if not daemon.frozen]
        owned = {number for daemon in awake for number in daemon.log.owned}
        if len(owned) < 2:
            self.world.start_daemon(_Referee, max_in_flight=8).log.owned = {0, 1} - owned

    def _any_daemon(self):
        self._keep_an_owner()
        return self.random.choice(self.world.daemons)

    def _kill(self):
        self.world.daemons.remove(self._any_daemon())

    def _cut(self):
        self._any_daemon().log.writes_left = self.random.randrange(12)

    def _freeze(self):
        self._any_daemon().frozen = True

    def _wake(self):
        """They go on as if they still owned their partitions."""
        for daemon in self.world.daemons:
            daemon.frozen = False

    def _rebalance(self):
        self._any_daemon().log.owned = set(self.random.sample((0, 1), self.random.randrange(3)))

    def _litter(self):
        self.world.send(self.random.choice(GARBAGE), self.random.randrange(2))

    def _pause(self):
        self._declare(self.random.choice(("paused", "running")))

    def _declare(self, state):
        for definition in (each.definition for each in self.workloads):
            entry = journal.Declared(experiment=definition.name, run=definition.run, state=state)
            home = self.world.operator.partition_for(Topic.SAMPLES, definition.name.encode())
            self.world.send(entry, home)

    def _repeat(self):
        """Old records come again, the daemons' own among them, in another order."""
        partition = self.random.randrange(2)
        stored = self.world.storage.records[Topic.SAMPLES, partition]
        # An observation that its producer sends twice, with no id, does count twice.
        records = [each for each in stored if each.key or b'"run"' in each.value]
        for record in self.random.sample(records, min(len(records), 8)):
            self.world.storage.put(Topic.SAMPLES, partition, record.value, record.key)

    def _lose_offsets(self):
        self.world.storage.committed.clear()
        self._kill()

    def _replace_topic(self):
        """It is deleted, made again and filled with other traffic, while no daemon runs."""
        storage = self.world.storage
        self.world.daemons.clear()
        storage.ids[Topic.SAMPLES] += "'"
        for place in (Topic.SAMPLES, 0), (Topic.SAMPLES, 1):
            length, storage.records[place] = len(storage.records[place]), []
            storage.first[place] = storage.committed[place] = 0
            for record in self.random.choices(self.workloads[1].misleading, k=min(length + 1, 100)):
                self.world.send(record, place[1])

    def _expire(self):
        place, storage = (Topic.SAMPLES, self.random.randrange(2)), self.world.storage
        storage.first[place] = self.random.randint(
            storage.first[place], len(storage.records[place])
        )
