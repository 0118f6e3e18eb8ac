"""A pool of simulator processes that works through a backlog."""

import threading
import time
from collections.abc import Callable

import structlog

from tailrace.errors import InputError
from tailraced.protocol import messages
from tailraced.worker.backlog import Backlog, Task
from tailraced.worker.process import Lost, SimulatorProcess

Deliver = Callable[[messages.Command, messages.Answer], None]
logger = structlog.get_logger()


class SimulatorPool:
    """Each process has a thread, which feeds it and replaces it when it is lost.

    It is also a `Farm`, for a race on one machine.
    """

    def __init__(self, simulator: str, size: int, timeout: float) -> None:
        self.backlog = Backlog(time.monotonic)
        self.size = size
        self._simulator, self._timeout = simulator, timeout
        self._closed = False
        self._threads: list[threading.Thread] = []
        self._processes: list[SimulatorProcess | None] = [self._spawn() for _ in range(size)]

    def wait_until_loaded(self, interrupted: Callable[[], bool] = lambda: False) -> None:
        """Raise `InputError` if the simulator cannot be imported."""
        try:
            for process in filter(None, self._processes):
                process.wait_until_loaded(interrupted)
        except Lost as cause:
            if not interrupted():
                raise InputError(str(cause)) from None

    def start(self, deliver: Deliver) -> None:
        """Start work. `deliver` is called on the pool's threads."""
        for slot in range(self.size):
            thread = threading.Thread(target=self._work, args=(slot, deliver), daemon=True)
            self._threads.append(thread)
            thread.start()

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
        for process in filter(None, self._processes):
            process.kill()
        self.drain()
        for process in filter(None, self._processes):
            process.close()

    def _spawn(self) -> SimulatorProcess:
        return SimulatorProcess(self._simulator, self._timeout)

    def _work(self, slot: int, deliver: Deliver) -> None:
        while task := self.backlog.take():
            outcome = self._run(slot, task.command)
            if not self._unwanted(task.command):
                deliver(task.command, messages.answer_to(task.command, outcome))
            self.backlog.finish(task)

    def _run(self, slot: int, command: messages.Command) -> list[float] | str:
        try:
            process = self._processes[slot] = self._processes[slot] or self._spawn()
        except OSError as error:
            return f"no process could be started for the simulator ({error})"
        try:
            return process.run(command, lambda: self._unwanted(command))
        except Lost as cause:
            self._processes[slot] = None
            process.close()
            if not self._unwanted(command):
                where = {"experiment": command.experiment, "arm": command.arm, "seed": command.seed}
                logger.warning("simulator lost", cause=str(cause), **where)
            return str(cause)

    def _unwanted(self, command: messages.Command) -> bool:
        return self._closed or self.backlog.is_stopped(command.run)
