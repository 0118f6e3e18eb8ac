"""A pool as a member of the farm: commands in from the log, answers out to it."""

import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress

import structlog

from tailraced.errors import LogError
from tailraced.experiment.checks import MAX_BLOCK
from tailraced.protocol import messages
from tailraced.protocol.health import Heartbeat, WorkerHealth
from tailraced.transport.base import Consumer, Log, Record, TooLarge, Topic
from tailraced.worker.backlog import Task
from tailraced.worker.pool import SimulatorPool

TOPICS = (Topic.COMMANDS, Topic.SAMPLES)
# Blocks answered since the last commit are run again after a kill. Only moved offsets are sent.
COMMIT_SECONDS = 0.1
# A block that has run this long counts as taken, so that it does not hold back the offset and
# have every later block repeated after a rebalance. If we then die, its lease runs out.
TAKEN_SECONDS = 10.0
MAX_BACKLOG = 20_000
# A worker that joined late learns of unfinished runs from this many of a partition's last commands.
LOOK_BACK = 200
_STARTING, _JOINING = "starting", "joining the group of workers"
logger = structlog.get_logger()


class Worker:
    """It outlasts connections, and keeps each answer until a broker has confirmed it."""

    def __init__(
        self,
        pool: SimulatorPool,
        heartbeat: Heartbeat,
        most_idle: float = math.inf,
        grace: float = 0.0,
    ) -> None:
        """After `most_idle` seconds with no work it is done, or `grace` later in an unended run."""
        self._most_idle, self._grace = most_idle, grace
        self._unended: dict[str, messages.Command] = {}
        self._last_call_at = self._leaving_at = -math.inf
        self.problem: str | None = _STARTING
        """Why it is not ready."""
        self._heartbeat = heartbeat
        self._answered = self._failed = 0
        self._active_at = time.monotonic()
        self._pool, self._backlog = pool, pool.backlog
        self._log: Log | None = None
        self._answers: list[tuple[int, bytes]] = []
        self._lock = threading.Lock()
        self._positions: dict[int, int] = {}
        self._committed: dict[int, int] = {}

    @property
    def undelivered(self) -> int:
        """How many answers no broker has confirmed."""
        return len(self._answers)

    @property
    def connected(self) -> bool:
        """Whether it has a log to work on."""
        return self._log is not None

    def done(self) -> bool:
        """Whether it has had no work for too long. Starting and joining do not count; outages do.

        Only the thread that calls `work` may call this.
        """
        if self._backlog or self.problem == _STARTING:
            self._active_at = time.monotonic()
        if self.problem == _JOINING or time.monotonic() - self._active_at < self._most_idle:
            return False
        if self._log and self._last_call_at < self._active_at:
            self._last_call(self._log)
        return time.monotonic() >= self._leaving_at

    def health(self) -> WorkerHealth:
        """How it is doing. Any thread may call this."""
        running = self._backlog.running
        return WorkerHealth(
            self._heartbeat,
            self.problem,
            self._pool.size,
            len(self._positions),
            running,
            max(0, len(self._backlog) - running),
            self._answered,
            self._failed,
            self.undelivered,
        )

    def deliver(self, command: messages.Command, answer: messages.Answer) -> None:
        """Send an answer now, or at the next connection."""
        with self._lock:
            self._answers.append((command.reply_partition, messages.encode(answer)))
            self._send(self._answers[-1:])
            self._answered += 1
            self._active_at = time.monotonic()
            self._failed += answer.error is not None

    def work(self, log: Log, stopping: Callable[[], bool]) -> None:
        """Work until told to stop, then drain.

        1. Start no more blocks, and leave the group, so that other workers get the waiting ones.
        2. Let the running blocks finish, and store their answers.
        """
        with self._lock:
            self._log, self.problem = log, _JOINING
            self._send(self._answers)
        try:
            if not stopping():
                with closing(log.follow(Topic.COMMANDS)) as consumer:
                    self._follow(log, consumer, stopping)
                    logger.info("draining")
                    self.problem = "draining"
                    self._backlog.close()
                    self._commit(log, consumer, patience=0)
            self.drain()
            self._confirm(log)
        except TooLarge as refusal:
            self._replace_refused(refusal)
            raise
        finally:
            self._backlog.discard(lambda _: True)
            self._positions, self._committed = {}, {}
            with self._lock:
                self._log = None

    def drain(self) -> None:
        """Wait for the running blocks. That is no stall, however long they take."""
        self._heartbeat.rest()
        self._pool.drain()

    def _last_call(self, log: Log) -> None:
        """Have the daemon ask at once for any block that was lost with another worker.

        Its lease might otherwise end only after the last worker has left.
        """
        for partition, position in sorted(self._positions.items())[:1]:
            for record in log.read(Topic.COMMANDS, partition, max(0, position - LOOK_BACK)):
                with suppress(messages.Unusable):
                    self._decode(record, log)
        for command in self._unended.values():
            call = messages.Answer(
                v=messages.VERSION,
                experiment=command.experiment,
                run=command.run,
                arm=command.arm,
                idle=min(self._most_idle, TAKEN_SECONDS),  # a younger block is still in its queue
            )
            self._send([(command.reply_partition, messages.encode(call))])
        self._last_call_at = time.monotonic()
        self._leaving_at = self._last_call_at + self._grace * bool(self._unended)

    def _replace_refused(self, refusal: TooLarge) -> None:
        """Put an error that ends the race in place of the answers of a run with one too large.

        Its other answers are about as large, and each refusal costs a connection.
        """
        error = f"An answer cannot be stored: {refusal}, or choose a smaller block."
        with self._lock:
            kept = [(at, len(each), messages.decode_answer(each)) for at, each in self._answers]
            refused = {answer.run for _, size, answer in kept if size >= refusal.args[1]}
            for index, (partition, _, answer) in enumerate(kept):
                if answer.run in refused:
                    answer.values = answer.outputs = answer.runs = answer.run_outputs = None
                    answer.failed = answer.first_error = answer.note = None
                    answer.error, answer.fatal = error, True
                    self._answers[index] = partition, messages.encode(answer)

    def _decode(self, record: Record, log: Log) -> messages.Command | messages.Stop:
        message = messages.decode_command(record.value)
        if isinstance(message, messages.Stop):
            self._unended.pop(message.run, None)
        else:
            self._unended[message.run] = _checked(message, log)
        return message

    def _follow(self, log: Log, consumer: Consumer, stopping: Callable[[], bool]) -> None:
        commit_at = 0.0
        while not stopping():
            self._heartbeat.beat()
            self._follow_ownership(log, consumer)
            if len(self._backlog) < MAX_BACKLOG:
                self._enqueue(log, consumer.poll(COMMIT_SECONDS))
            else:
                time.sleep(COMMIT_SECONDS)
            if time.monotonic() >= commit_at:
                commit_at = time.monotonic() + COMMIT_SECONDS
                self._commit(log, consumer, TAKEN_SECONDS)

    def _follow_ownership(self, log: Log, consumer: Consumer) -> None:
        given = consumer.owned()
        if given is not None and self.problem:
            self._active_at = time.monotonic()
        if given == frozenset() and (self.problem or self._positions):
            logger.warning("no partition is ours, so no work comes; raise command_partitions")
        self.problem = _JOINING if given is None else None
        owned = given or frozenset()
        if owned == self._positions.keys():
            return
        self._backlog.discard(lambda task: task.partition not in owned)
        for partition in self._positions.keys() - owned:
            del self._positions[partition]
            consumer.release(partition)
        gained = owned - self._positions.keys()
        spans, committed = log.spans(Topic.COMMANDS, gained), consumer.committed(gained)
        for partition in gained:
            span, offset = spans[partition], committed[partition]
            self._positions[partition] = offset if span.start <= offset <= span.stop else span.start
            consumer.seek(partition, self._positions[partition])
        logger.info("partitions assigned", count=len(owned))

    def _enqueue(self, log: Log, batches: Mapping[int, Sequence[Record]]) -> None:
        tasks: list[Task] = []
        skipped = []
        for partition, records in batches.items():
            for record in records:
                try:
                    message = self._decode(record, log)
                    if isinstance(message, messages.Stop):
                        self._backlog.stop(message.run, partition)
                        ended = message.run, partition
                        tasks = [t for t in tasks if (t.command.run, t.partition) != ended]
                    else:
                        tasks.append(Task(message, partition, record.offset))
                except messages.Unusable as refusal:
                    skipped.append(refusal)
            self._positions[partition] = records[-1].offset + 1
        # Blocks count in order, so the lowest are the ones that a checkpoint waits for.
        self._backlog.add(sorted(tasks, key=lambda task: task.command.block))
        if skipped:
            reason, detail = skipped[0].reason.value, str(skipped[0])
            logger.warning("commands skipped", count=len(skipped), reason=reason, detail=detail)

    def _commit(self, log: Log, consumer: Consumer, patience: float) -> None:
        held = self._backlog.unfinished_offsets(patience)
        offsets = {each: held.get(each, position) for each, position in self._positions.items()}
        self._confirm(log)
        consumer.commit(dict(offsets.items() - self._committed.items()))
        self._committed = offsets

    def _confirm(self, log: Log) -> None:
        with self._lock:
            sent = len(self._answers)
        log.flush()
        with self._lock:
            del self._answers[:sent]

    def _send(self, answers: list[tuple[int, bytes]]) -> None:
        if log := self._log:
            with suppress(LogError):  # the next flush raises it again
                for partition, answer in answers:
                    log.append(Topic.SAMPLES, partition % log.partitions(Topic.SAMPLES), answer)


def _checked(command: messages.Command, log: Log) -> messages.Command:
    if command.reply_topic != log.name(Topic.SAMPLES):
        raise messages.Unusable(
            messages.Reason.MALFORMED, "reply_topic is not this prefix's samples topic"
        )
    if not 1 <= command.count <= MAX_BLOCK:
        raise messages.Unusable(messages.Reason.WRONG_COUNT, f"count must be from 1 to {MAX_BLOCK}")
    if len(command.experiment) + len(command.run) + len(command.arm) > 1000:
        raise messages.Unusable(messages.Reason.TOO_LARGE, "the names would not fit in an answer")
    return command
