"""Seeded fault schedules on the virtual clock."""

from functools import cache

from tailraced.protocol import journal, messages
from tailraced.transport.base import Topic
from tests.races import experiment, undisturbed, verdict
from tests.virtual import World, honest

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
def _races(variant):
    definitions = [
        experiment(f"race-{index}", gap=1.0, block=10, seed=2 * variant + index, lease_seconds=1.0)
        for index in range(2)
    ]
    return [(definition, verdict(undisturbed(definition))) for definition in definitions]


class Schedule:
    """Two races on two partitions, under every fault at once."""

    def __init__(self, seed):
        self.world = world = World(seed, workers=3, partitions=2)
        self.random, self.races = world.random, _races(seed % 4)
        self.faults = 0
        world.batch = lambda: self.random.choice((1, 3, 500, 500))
        world.duration = lambda _: 0.02 * self.random.lognormvariate(0, 1)
        world.behave = self._misbehave
        world.submit(*(definition for definition, _ in self.races))

    def run(self):
        """Assert that every decision ever published is the undisturbed one."""
        world, rate = self.world, self.random.choice((0.03, 0.1, 0.3))
        faults = self._kill, self._cut, self._freeze, self._wake, self._rebalance, self._litter
        faults += self._pause, self._repeat, self._expire
        for _ in range(60):
            if self.random.random() < rate:
                self.random.choice(faults)()
                self.faults += 1
            self._keep_an_owner()
            world.tick(0.1)
        self._wake()
        self._declare("running")
        world.run_until(lambda: self._keep_an_owner() or len(world.decisions()) == 2, step=0.1)
        expected = {definition.name: result for definition, result in self.races}
        for decision in world.storage.messages(Topic.DECISIONS):
            assert verdict(decision) == expected[decision["experiment"]]
        return self.faults

    def _misbehave(self, command):
        luck, answers = self.random.random(), honest(command)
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
            self.world.start_daemon(max_in_flight=16).log.owned = {0, 1} - owned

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
        for definition, _ in self.races:
            entry = journal.Declared(experiment=definition.name, run=definition.run, state=state)
            home = self.world.operator.partition_for(Topic.SAMPLES, definition.name.encode())
            self.world.send(entry, home)

    def _repeat(self):
        """Old records come again, the daemons' own among them, in another order."""
        partition = self.random.randrange(2)
        records = self.world.storage.records[Topic.SAMPLES, partition]
        for record in self.random.sample(records, min(len(records), 8)):
            self.world.storage.put(Topic.SAMPLES, partition, record.value, record.key)

    def _expire(self):
        place, storage = (Topic.SAMPLES, self.random.randrange(2)), self.world.storage
        storage.first[place] = self.random.randint(
            storage.first[place], len(storage.records[place])
        )
