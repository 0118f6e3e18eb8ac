"""A user's `concurrent.futures.Executor` as the pool of a race."""

import math
import os
import tempfile
import threading
import time
import uuid
import weakref
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from tailrace.errors import InputError
from tailraced.errors import ServiceError
from tailraced.notices import say
from tailraced.protocol import messages
from tailraced.worker import dask, remote
from tailraced.worker.environment import Environment
from tailraced.worker.pool import WATCH_SECONDS, Deliver
from tailraced.worker.simulators import Block, Simulator

# How often the executor may lose one block before the race stops. Dask has tried thrice each time.
MAX_LOSSES = 3
# A block that has found no simulator this often takes its own: some processes serve one task each.
MAX_MISSES = 4
# How often in a row a copy is sent again because a process took it that had one already.
MAX_STRAYS = 3
# With this many, the default `max_in_flight` is the limit.
UNKNOWN_SIZE = 32
# An answer passes a scheduler and a client before the next block is asked for.
BLOCKS_PER_PROCESS = 8
# Each is a copy of the simulator in the executor's queue.
MOST_PRELOADED = 32
RESIZE_SECONDS = 1.0
QUIET_SECONDS = 10.0
# The first task has no lease, so it is sent again after this long, and then ever more rarely.
FIRST_RESEND_SECONDS = 60.0


class ExecutorFailed(ServiceError):
    """The executor can run no more blocks. No run is charged for that."""


@dataclass(eq=False)
class _Request:
    command: messages.Command
    futures: set[Future[Any]] = field(default_factory=set)
    """More than one if its lease has run out. The first answer counts."""
    losses: int = 0
    misses: int = 0

    @property
    def block(self) -> tuple[str, str, int]:
        return self.command.run, self.command.arm, self.command.block


class ExecutorPool:
    """Submits a task for each block, and leaves the executor open. One thread owns its state.

    A task carries only the key of the simulator. A process that lacks the simulator says so, and
    the blocks that it returned wait until a copy has been sent, which leaves it idle to take that.
    """

    def __init__(self, executor: Any, simulator: Simulator, size: int | None, timeout: float):
        """Try the simulator on one process. Call this before opening what a fork must not hold.

        Raises:
            InputError: It is no executor of processes, or they cannot load the simulator.
            ExecutorFailed: It does not work.
        """
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor()
        if not isinstance(executor, Executor):
            raise InputError(
                f"executor is {executor!r:.60}; give a concurrent.futures.Executor of processes, "
                "or a Dask client"
            )
        self.simulator = simulator
        descriptor, file = tempfile.mkstemp(prefix="tailrace-", suffix=".racing")
        os.close(descriptor)
        presence = remote.Presence(file)
        self._end_presence = weakref.finalize(self, presence.end)
        # Dask's workers have limits of their own, and may not be there to be counted yet.
        sharing = UNKNOWN_SIZE if dask.is_dask(executor) else size or _size_of(executor)
        self.environment = Environment.shared_by(sharing)
        self._executor = executor
        self._setup = remote.Setup(simulator, timeout, presence, self.environment)
        self._staffed_at = time.monotonic()
        self._send = dask.sender(executor) if dask.is_dask(executor) else executor.submit
        self._given_size = size
        self._requests: dict[tuple[str, str, int], _Request] = {}
        self._held: dict[str, list[_Request]] = {}
        """By process, the blocks that it returned for lack of the simulator."""
        self._calls: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._failure: Exception | None = None
        self._closed = False
        self._thread = threading.Thread(target=self._work, name="executor", daemon=True)
        try:
            self.size_argument, self.columns = self._first_load()
            self.size = size or max(1, _size_of(executor))
            # Each keeps a process busy, so they spread out, and all load while the race opens.
            loading = range(min(self.size, MOST_PRELOADED) if self.size > 1 else 0)
            self._preloading = [self._send(remote.try_loading, self._setup) for _ in loading]
        except BaseException as error:
            self._end_presence()
            raise (_explained(error) if isinstance(error, Exception) else error) from None

    @property
    def window(self) -> int:
        return BLOCKS_PER_PROCESS * self.size

    def use(self, environment: Environment) -> None:
        if environment != self.environment:  # to a process, it is then another race
            self.environment = environment
            self._setup = replace(self._setup, environment=environment, key=uuid.uuid4().hex)

    def start(self, deliver: Deliver) -> None:
        self._deliver = deliver
        self._thread.start()

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def ask(self, command: messages.Command) -> int:
        self._calls.put(partial(self._add, _Request(command)))
        return 0

    def settle(self, queue: int) -> None:
        """The executor does its own balancing."""

    def stop(self, stop: messages.Stop) -> None:
        self._calls.put(partial(self._cancel, stop.run))

    def close(self) -> None:
        """Cancel the tasks that have not started, and end the others on this machine."""
        self._closed = True
        self._calls.put(lambda: None)
        if self._thread.is_alive():
            self._thread.join()
        self._cancel()
        for future in self._preloading:
            future.cancel()
        self._end_presence()

    def _first_load(self) -> Any:
        trials = [self._send(remote.try_loading, self._setup)]
        started, told = time.monotonic(), False
        # In short steps, since on Windows Ctrl-C does not interrupt a wait.
        while not (done := wait(trials, WATCH_SECONDS, FIRST_COMPLETED).done):
            waited = time.monotonic() - started
            if waited > QUIET_SECONDS and not told:
                say("Waiting for a worker of the executor to load the simulator.")
                told = True
            if waited > FIRST_RESEND_SECONDS * 2 ** (len(trials) - 1):
                trials.append(self._send(remote.try_loading, self._setup))
        for trial in trials:
            trial.cancel()
        return done.pop().result()

    def _resize(self) -> None:
        if size := _size_of(self._executor):
            self._staffed_at = time.monotonic()
        elif time.monotonic() > self._staffed_at + QUIET_SECONDS:
            say("The executor has no workers. The race waits, and goes on when one joins.")
            self._staffed_at = math.inf
        self.size = self._given_size or max(1, size)

    def _work(self) -> None:
        resize_at = time.monotonic() + RESIZE_SECONDS
        while not self._closed:
            try:
                with suppress(Empty):
                    self._calls.get(timeout=RESIZE_SECONDS)()
                if not self._failure and time.monotonic() >= resize_at:
                    self._resize()
                    resize_at = time.monotonic() + RESIZE_SECONDS
            except Exception as error:  # and carry on, as finished blocks may be in the queue
                self._failure = self._failure or _explained(error)

    def _add(self, request: _Request) -> None:
        if (known := self._requests.setdefault(request.block, request)) is not request:
            # Its lease has run out. The task that never ended may be a copy of the simulator.
            known.misses = MAX_MISSES
        self._submit(known)

    def _submit(self, request: _Request) -> None:
        if self._requests.get(request.block) is request and not self._failure:
            setup = self._setup if request.misses >= MAX_MISSES else self._setup.key
            future = self._send(remote.run_block, setup, Block.of(request.command))
            request.futures.add(future)
            future.add_done_callback(lambda _: self._calls.put(partial(self._end, request, future)))

    def _end(self, request: _Request, future: Future[Any]) -> None:
        request.futures.discard(future)
        if self._requests.get(request.block) is not request:
            return
        error = RuntimeError("a task was cancelled") if future.cancelled() else future.exception()
        if error is not None:
            request.losses += 1
            if isinstance(error, InputError | BrokenExecutor) or request.losses >= MAX_LOSSES:
                raise _explained(error)
            self._submit(request)
        elif isinstance(reply := future.result(), remote.SetupMissing):
            request.misses += 1
            if reply.process not in self._held:
                self._send_copy(reply.process)
            self._held.setdefault(reply.process, []).append(request)
        else:
            self._drop(request)
            self._deliver(request.command, messages.answer_to(request.command, reply))

    def _send_copy(self, process: str, strays: int = 0) -> None:
        """No executor lets a task choose its process, so another may take this one."""
        sent = self._send(remote.install, self._setup)
        release = partial(self._release, process, sent, strays)
        sent.add_done_callback(lambda _: self._calls.put(release))

    def _release(self, process: str, sent: Future[Any], strays: int) -> None:
        wasted_on = None if sent.cancelled() or sent.exception() else sent.result()
        if wasted_on not in (None, process) and strays < MAX_STRAYS:
            self._send_copy(process, strays + 1)
        else:
            for request in self._held.pop(process):
                self._submit(request)

    def _cancel(self, run: str | None = None) -> None:
        # The latest first, or each would start as the one before it was cancelled.
        for request in reversed(list(self._requests.values())):
            if run in (None, request.command.run):
                self._drop(request)

    def _drop(self, request: _Request) -> None:
        del self._requests[request.block]
        for future in request.futures:
            future.cancel()


def _size_of(executor: Any) -> int:
    """How many tasks it runs at once. The interface has no such call, so each kind is asked."""
    if dask.is_dask(executor):
        return int(sum(executor._client.nthreads().values()))
    for name in "num_workers", "_max_workers":  # mpi4py's; the standard library's and loky's
        if isinstance(size := getattr(executor, name, None), int):
            return max(1, size)
    return UNKNOWN_SIZE


def _explained(error: BaseException) -> Exception:
    if isinstance(error, InputError | ServiceError):
        return error
    cause = f"{type(error).__name__}: {error!s:.300}"
    return ExecutorFailed(
        f"the executor cannot run blocks ({cause}); check that its workers are up, and have "
        "Tailrace installed"
    )
