"""A pool of simulator processes, which works through a backlog of commands or a list of blocks."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

import structlog

from tailrace.errors import InputError
from tailrace.samples.batch import Batch
from tailraced.protocol import messages
from tailraced.worker.backlog import Backlog, Task
from tailraced.worker.environment import Environment
from tailraced.worker.prints import Prints, kept_prints
from tailraced.worker.process import UNWANTED, Lost, SimulatorProcess
from tailraced.worker.simulators import Block, Program, Simulator, as_simulator
from tailraced.worker.simulators.program import unused_params
from tailraced.worker.simulators.runs import TIMEOUT_SECONDS as TIMEOUT_SECONDS

# How late a timeout may be enforced.
WATCH_SECONDS = 0.1
# Enough that no process waits for its next block, nor for a slow one whose outcome is due first.
BLOCKS_AHEAD_PER_PROCESS = 4
# Waking a process costs about 0.2 ms (benchmarks.local), so blocks that take less than this go to
# it in batches, where that cost is a small share.
QUICK_SECONDS, MAX_BATCH = 0.002, 32

Deliver = Callable[[messages.Command, messages.Answer], None]
_T = TypeVar("_T")
logger = structlog.get_logger()


def result_of(future: Future[_T]) -> _T:
    """Wait in short steps, since on Windows Ctrl-C does not interrupt a wait."""
    while not wait([future], WATCH_SECONDS).done:
        pass
    return future.result()


class SimulatorPool:
    """Each process is fed by a thread, and one more thread watches them all for timeouts.

    It is also a `Farm`, for a race on one machine. What the simulator prints goes to the file
    `prints`, or without one to standard error.
    """

    def __init__(
        self,
        simulator: Simulator | str | Callable[..., Any],
        size: int,
        timeout: float = TIMEOUT_SECONDS,
        prints: Path | None = None,
    ) -> None:
        self.simulator = as_simulator(simulator)
        self.backlog = Backlog(time.monotonic)
        self.size, self.window = size, BLOCKS_AHEAD_PER_PROCESS * size
        self._closed = False
        self._threads: list[threading.Thread] = []
        self._unused_params: set[str] = set()
        self._prints = Prints(prints)
        self.environment = Environment.shared_by(size)
        self._processes = [
            SimulatorProcess(self.simulator, timeout, self._prints.descriptor, self.environment)
            for _ in range(size)
        ]
        self._free: SimpleQueue[SimulatorProcess] = SimpleQueue()
        for process in self._processes:
            self._free.put(process)
        self._callers = ThreadPoolExecutor(size, "simulator")
        self._finished = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def wait_until_loaded(self, interrupted: Callable[[], bool] = lambda: False) -> None:
        """Raise `InputError` if the simulator cannot be loaded. Call it before any work."""

        def load(process: SimulatorProcess) -> None:
            process.wait_until_loaded(lambda: self._closed or interrupted())

        try:
            list(map(result_of, [self._callers.submit(load, each) for each in self._processes]))
        except Lost as cause:
            if not interrupted():
                raise InputError(str(cause)) from None

    @property
    def size_argument(self) -> str | None:
        """That of the simulator, once it is loaded."""
        return self._processes[0].size_argument

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of its scenarios' columns, once it is loaded."""
        return self._processes[0].columns

    def use(self, environment: Environment) -> None:
        """Make later blocks in this environment."""
        self.environment = environment
        for process in self._processes:
            process.environment = environment

    def start(self, deliver: Deliver) -> None:
        """Start work on the backlog. `deliver` is called on the pool's threads."""
        for _ in range(self.size):
            thread = threading.Thread(target=self._work, args=(deliver,), daemon=True)
            self._threads.append(thread)
            thread.start()

    def map(self, blocks: Iterable[Block]) -> Iterator[tuple[Block, Batch | str]]:
        """Each block with its outcome or its error, in order. Leaving early kills those running."""
        left = threading.Event()
        running: deque[tuple[Block, Future[Batch | str]]] = deque()

        def oldest() -> tuple[Block, Batch | str]:
            block, outcome = running.popleft()
            return block, result_of(outcome)

        try:
            for block in blocks:
                running.append((block, self._callers.submit(self._run, block, left.is_set)))
                if len(running) >= self.window:
                    yield oldest()
            while running:
                yield oldest()
        finally:
            left.set()
            for _, outcome in running:
                outcome.cancel()

    def check(self) -> None:
        """A lost process is replaced, so this pool never breaks."""

    def ask(self, command: messages.Command) -> int:
        self.backlog.add([Task(command)])
        return 0

    def settle(self, queue: int) -> None:
        """There is one queue, and nothing to balance."""

    def stop(self, stop: messages.Stop) -> None:
        self.backlog.stop(stop.run)

    def drain(self) -> None:
        """Start nothing more, and wait for the blocks that are running."""
        self.backlog.close()
        for thread in self._threads:
            thread.join()

    def close(self) -> None:
        """Kill every process. Blocks that are running get no answer."""
        self._closed = True
        self.backlog.close()
        for process in self._processes:
            process.watch()
        self._callers.shutdown(cancel_futures=True)
        self.drain()
        self._finished.set()
        self._watcher.join()
        for process in self._processes:
            process.close()
        self._prints.close()

    def _watch(self) -> None:
        while not self._finished.wait(WATCH_SECONDS):
            for process in self._processes:
                process.watch()

    def _work(self, deliver: Deliver) -> None:
        quick_run = None
        while task := self.backlog.take():
            tasks, started = [task], time.monotonic()
            if task.command.run == quick_run and not isinstance(self.simulator, Program):
                tasks += self.backlog.take_more(task, MAX_BATCH - 1, self.size)
            for each, outcome in zip(tasks, self._outcomes(tasks), strict=True):
                if not (self._closed or each.stopped):
                    deliver(each.command, messages.answer_to(each.command, outcome))
                self.backlog.finish(each)
            quick = time.monotonic() - started < QUICK_SECONDS * len(tasks)
            quick_run = task.command.run if quick else None

    def _outcomes(self, tasks: list[Task]) -> Iterator[Batch | str]:
        """In batches if that can be, and one by one after a batch that was lost."""
        blocks, done = [Block.of(task.command) for task in tasks], 0
        while done < len(tasks) - 1 and not any(block.partial for block in blocks):
            process = self._free.get()
            try:
                made = process.run_batch(
                    blocks[done:], lambda: self._closed or all(task.stopped for task in tasks)
                )
            finally:
                self._free.put(process)
            if not made:
                break
            done += len(made)
            yield from made
        for task, block in zip(tasks[done:], blocks[done:], strict=True):
            where = {"experiment": task.command.experiment, "arm": task.command.arm}
            yield self._run(block, partial(getattr, task, "stopped"), **where)

    def _run(self, block: Block, unwanted: Callable[[], bool], **where: str) -> Batch | str:
        def on_loss(cause: Lost) -> None:
            logger.warning("simulator lost", cause=str(cause), seed=block.seed, **where)

        if isinstance(self.simulator, Program):
            for name in unused_params(self.simulator.words, block.params) - self._unused_params:
                self._unused_params.add(name)
                logger.warning("a param is not in --command", param=name, **where)
        if self._closed or unwanted():
            return UNWANTED
        process = self._free.get()
        try:
            return process.run(block, lambda: self._closed or unwanted(), on_loss)
        finally:
            self._free.put(process)


@contextmanager
def local_pool(
    simulator: Simulator | str | Callable[..., Any],
    size: int,
    timeout: float = TIMEOUT_SECONDS,
    state: Path | None = None,
    say: Callable[[str], object] = lambda text: None,
) -> Iterator[SimulatorPool]:
    """A loaded pool whose simulator prints to a file, which `say` names at the end."""
    with (
        kept_prints(state, say) as prints,
        closing(SimulatorPool(simulator, size, timeout, prints)) as pool,
    ):
        pool.wait_until_loaded()
        yield pool
