"""Daemons and a farm on a virtual clock, where a crash is a dropped object and nothing sleeps."""

import hashlib
import heapq
import json
import random
import zlib
from collections import defaultdict, namedtuple
from concurrent.futures import Executor, Future
from itertools import count

import numpy as np

from tailrace.race.referee import Referee
from tailrace.samples import summary
from tailraced.admin import submission
from tailraced.dispatch.queues import LoggedFarm
from tailraced.errors import LogError
from tailraced.protocol import messages
from tailraced.race.solver import Solver
from tailraced.race.state import RaceContext
from tailraced.runtime.board import Board
from tailraced.runtime.engine import Engine
from tailraced.transport.base import Topic
from tests.races import simulate

Stored = namedtuple("Stored", "offset key value")


class Storage:
    """What a broker keeps."""

    def __init__(self, sample_partitions=1, command_partitions=1):
        self.partitions = dict.fromkeys(Topic, 1)
        self.partitions |= {Topic.SAMPLES: sample_partitions, Topic.COMMANDS: command_partitions}
        self.records = defaultdict(list)
        self.ids = defaultdict(str)
        self.first = defaultdict(int)
        self.committed = defaultdict(int)

    def put(self, topic, partition, value, key=None):
        records = self.records[topic, partition]
        records.append(Stored(len(records), key, value))

    def messages(self, topic):
        places = [(topic, partition) for partition in range(self.partitions[topic])]
        return [json.loads(record.value) for place in places for record in self.records[place]]


class MemoryLog:
    """One connection. Like a producer, it holds what is appended until a flush or a poll."""

    def __init__(self, storage, batch=lambda: 500):
        self.storage, self.batch = storage, batch
        self.owned = None
        self.outbox = []
        self.writes_left = float("inf")
        """The connection fails in the middle of a flush, after this many more records."""

    def name(self, topic):
        return topic.value

    def partitions(self, topic):
        return self.storage.partitions[topic]

    def partition_for(self, topic, key):
        return zlib.crc32(key) % self.partitions(topic)

    def append(self, topic, partition, value, key=None):
        self.outbox.append((topic, partition, value, key))

    def flush(self):
        # Order holds within a partition only, so a failure may hit the partitions in any order.
        salt = str(self.writes_left)
        outbox, self.outbox = self.outbox, []
        for record in sorted(outbox, key=lambda each: zlib.crc32(f"{each[:2]}{salt}".encode())):
            if self.writes_left <= 0:
                raise LogError("the connection is lost")
            self.writes_left -= 1
            self.storage.put(*record)

    def spans(self, topic, partitions):
        first, records = self.storage.first, self.storage.records
        return {each: range(first[topic, each], len(records[topic, each])) for each in partitions}

    def identity(self, topic):
        return self.storage.ids[topic]

    def ends(self, topic):
        return tuple(len(self.storage.records[topic, n]) for n in range(self.partitions(topic)))

    def read(self, topic, partition, start=0):
        start = max(start, self.storage.first[topic, partition])
        return iter(self.storage.records[topic, partition][start:])

    def follow(self, topic):
        return MemoryFeed(self, topic)

    def close(self):
        self.outbox.clear()


class MemoryFeed:
    def __init__(self, log, topic):
        self.log, self.storage, self.topic, self.positions = log, log.storage, topic, {}

    def owned(self):
        everything = range(self.log.partitions(self.topic))
        return frozenset(everything if self.log.owned is None else self.log.owned)

    def committed(self, partitions):
        return {each: self.storage.committed[self.topic, each] for each in partitions}

    def seek(self, partition, offset):
        self.positions[partition] = offset

    def release(self, partition):
        del self.positions[partition]

    def poll(self, timeout):
        self.log.flush()
        batches = {}
        for partition, position in self.positions.items():
            if position < self.storage.first[self.topic, partition]:
                raise LogError("records were dropped")
            stored = self.storage.records[self.topic, partition]
            if records := stored[position : position + self.log.batch()]:
                batches[partition] = records
                self.positions[partition] += len(records)
        return batches

    def position(self, partition):
        return self.positions[partition]

    def lag(self):
        records = self.storage.records
        return sum(len(records[self.topic, each]) - at for each, at in self.positions.items())

    def commit(self, offsets):
        for partition, offset in offsets.items():
            self.storage.committed[self.topic, partition] = offset

    def close(self):
        self.positions.clear()


class Inline(Executor):
    def submit(self, work, /, *arguments):
        future = Future()
        try:
            future.set_result(work(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


class RememberingReferee:
    """The real referee behind a cache, whose key is every sample that it was given, in order."""

    checkpoints = {}  # noqa: RUF012

    def __init__(self, terms):
        self.terms, self.streams = terms, [bytearray() for _ in terms.arms]

    def opening(self):
        return self._remembered(None, lambda referee: referee.opening())

    def extend(self, arm, values):
        self.streams[arm] += values.tobytes()

    def judge(self, previous):
        return self._remembered(previous, lambda referee: referee.judge(previous))

    def _remembered(self, previous, work):
        key = repr((self.terms, previous)), *(hashlib.sha1(s).digest() for s in self.streams)
        if key not in self.checkpoints:
            referee = Referee(self.terms)
            for arm, stream in enumerate(self.streams):
                values = np.frombuffer(bytes(stream)).copy()
                width = len(self.terms.outputs) * (summary.WIDTH if self.terms.pooled else 1)
                referee.extend(arm, values.reshape(-1, width) if width > 1 else values)
            self.checkpoints[key] = work(referee)
        return self.checkpoints[key]


class Daemon:
    def __init__(self, world, referee_for, max_in_flight, attended):
        self.log, self.board = MemoryLog(world.storage, lambda: world.batch()), Board()
        self.solver = Solver(referee_for, Inline())
        context = RaceContext(
            self.log, LoggedFarm(self.log), self.solver, lambda: world.now, attended
        )
        self.engine = Engine(context, self.board, max_in_flight)
        self.frozen = False

    def shown(self, name="race"):
        return next(each for each in self.board.snapshot().experiments if each.name == name)


def honest(command):
    values = simulate(command.params, np.random.default_rng(command.seed), command.count)
    return [messages.answer_to(command, values.tolist())]


class World:
    """A broker, any number of daemons, and one worker to each partition of the commands topic."""

    def __init__(self, seed=0, workers=4, partitions=1):
        self.random = random.Random(seed)
        self.storage = Storage(partitions, workers)
        self.operator = MemoryLog(self.storage)
        self.now = 0.0
        self.daemons = []
        self.batch = lambda: 500
        self.behave = honest
        """Gives the answers to a command: none for a lost one, two for a duplicate."""
        self.duration = lambda command: 0.05
        self.staffed = True
        self.started = []
        self.busy_seconds = 0.0
        self._read = [0] * workers
        self._free_at = [0.0] * workers
        self._finishing, self._turns = [], count()
        self._stopped = set()

    def submit(self, *experiments, **options):
        self._stopped -= {each.run for each in experiments}  # a purged run may start again
        return submission.submit(self.operator, experiments, **options)

    def start_daemon(self, referee_for=RememberingReferee, max_in_flight=4096, attended=False):
        self.daemons.append(Daemon(self, referee_for, max_in_flight, attended))
        return self.daemons[-1]

    def restart(self, **options):
        self.daemons.clear()
        return self.start_daemon(**options)

    def send(self, message, partition=0):
        value = message if isinstance(message, bytes | None) else messages.encode(message)
        self.storage.put(Topic.SAMPLES, partition, value)

    def decisions(self):
        return {each["experiment"]: each for each in self.storage.messages(Topic.DECISIONS)}

    def commands(self):
        return [each for each in self.storage.messages(Topic.COMMANDS) if "stop" not in each]

    def dead_letters(self, late=False):
        """Those that came after their race had ended are left out, unless `late`."""
        letters = self.storage.messages(Topic.DEAD_LETTERS)
        return [each for each in letters if late or each["reason"] not in ("ended", "late_answer")]

    def busy_share(self):
        """How much of the workers' time, up to now, went into running blocks."""
        unfinished = sum(max(0.0, moment - self.now) for moment in self._free_at)
        return (self.busy_seconds - unfinished) / (len(self._free_at) * self.now)

    def tick(self, seconds=0.05):
        for daemon in list(self.daemons):
            try:
                if not daemon.frozen:
                    daemon.engine.step(0)
            except LogError:
                self.daemons.remove(daemon)
        if self.staffed:
            self._work(self.now + seconds)
        self.now += seconds

    def run(self, seconds, step=0.05):
        for _ in range(round(seconds / step)):
            self.tick(step)

    def run_until(self, condition, step=0.05, ticks=20_000):
        for _ in range(ticks):
            self.tick(step)
            if condition():
                return
        raise AssertionError(f"still waiting after {self.now:.0f} virtual seconds")

    def decide(self, name="race", **options):
        """Run until the experiment's decision is published, and give it."""
        self.run_until(lambda: name in self.decisions(), **options)
        return self.decisions()[name]

    def finish(self, definition):
        """Submit an experiment, with a daemon if there is none, and give its run's decision."""
        (run,) = submission.resolve(self.operator, [definition])
        self.submit(definition)
        self.daemons or self.start_daemon()
        decisions = self.storage.records[Topic.DECISIONS, 0]
        self.run_until(lambda: decisions and run.run.encode() in decisions[-1].value)
        return json.loads(decisions[-1].value)

    def _work(self, until):
        for worker, position in enumerate(self._read):
            queue = self.storage.records[Topic.COMMANDS, worker]
            if queue and b'"stop"' in queue[-1].value:
                self._stopped.add(messages.decode_command(queue[-1].value).run)
            while position < len(queue) and self._free_at[worker] < until:
                command = messages.decode_command(queue[position].value)
                position += 1
                if isinstance(command, messages.Command) and command.run not in self._stopped:
                    self._start(worker, command)
            self._read[worker] = position
        while self._finishing and self._finishing[0][0] <= until:
            command = heapq.heappop(self._finishing)[-1]
            for answer in self.behave(command):
                self.send(answer, command.reply_partition)

    def _start(self, worker, command):
        seconds = self.duration(command)
        self.started.append(command)
        self.busy_seconds += seconds
        self._free_at[worker] = max(self.now, self._free_at[worker]) + seconds
        heapq.heappush(self._finishing, (self._free_at[worker], next(self._turns), command))
