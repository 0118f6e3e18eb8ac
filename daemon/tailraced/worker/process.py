"""A simulator in a process of its own, where a crash or a hang costs one block and no more."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

from tailrace.samples.batch import Batch, Inputs
from tailraced.child_process import ChildProcess, Closed
from tailraced.protocol.messages import Blameless
from tailraced.worker.environment import Environment
from tailraced.worker.simulators import Block, Simulator
from tailraced.worker.simulators.failures import compose
from tailraced.worker.simulators.outputs import Row, gather
from tailraced.worker.simulators.runner import ends_block
from tailraced.worker.simulators.runs import LOADING_SECONDS, ONE_BY_ONE, Notice

UNWANTED = "the block is no longer wanted"


class Lost(Exception):
    """The process has died or was killed. The message says why."""


class NotLoaded(Lost):
    """The simulator never got as far as a run."""


class LostInTrial(Lost):
    """It happened in a call that only settles the function's form, and is none of the runs."""


class SimulatorProcess:
    """One process at a time, replaced when it is lost. One thread uses it, and another watches."""

    def __init__(
        self,
        simulator: Simulator,
        timeout: float,
        output: int,
        environment: Environment,
        place: tuple[str, list[str]] | None = None,
    ) -> None:
        """`place` is a folder to work in if it exists, and further ones to import from."""
        self._place = place
        self.environment = environment
        """Setting it has the process replaced before its next block."""
        self._simulator, self._timeout, self._output = simulator, timeout, output
        self._child: ChildProcess | None = self._spawn()
        self._loaded = False
        self.size_argument: str | None = None
        self.columns: tuple[str, ...] = ()
        self._inputs: Inputs | None = None
        self._watching = threading.Lock()
        self._deadline: float | None = None
        self._unwanted: Callable[[], bool] = lambda: False
        self._killed_for: str | None = None
        self._warnings: dict[str, None] = {}
        self._lost_trials: Counter[str] = Counter()

    def wait_until_loaded(self, unwanted: Callable[[], bool]) -> None:
        """Raise `NotLoaded` if the simulator cannot be loaded."""
        self._unwanted = unwanted
        if self.environment != self._spawned_in:
            self.close()
        if self._loaded:
            return
        try:
            self._child = self._child or self._spawn()
            reply = self._exchange(
                max(self._timeout, LOADING_SECONDS), (self._simulator, self._place)
            )
        except OSError as error:
            reply = f"no process could be started for the simulator ({error})"
        except Lost as cause:
            reply = f"{cause}, before its first run"
        if isinstance(reply, str):
            self.close()
            raise NotLoaded(reply)
        self._loaded, (self.size_argument, self.columns) = True, reply

    def run(
        self, block: Block, unwanted: Callable[[], bool], on_loss: Callable[[Lost], None]
    ) -> Batch | str:
        """A block's runs, or the error of the whole block. Gives up once `unwanted()` is true."""
        rows: list[Row | str] = []
        while len(rows) < block.size:
            position = None
            try:
                self.wait_until_loaded(unwanted)
                reply = self._exchange(self._timeout, (len(rows), *self._fields(block)))
                if reply is not ONE_BY_ONE:
                    return self._made(reply)
                for position in range(len(rows), block.size):  # noqa: B007
                    rows.append(row := self._exchange(self._timeout))
                    if ends_block(row, block):
                        return cast(str, row)
            except Lost as cause:
                if unwanted():
                    return str(cause)
                on_loss(cause)
                if isinstance(cause, LostInTrial):
                    self._lost_trials[repr(block.params)] += 1
                    continue
                if isinstance(cause, NotLoaded):
                    return Blameless(cause)
                advice = self._simulator.advice(block._replace(columns=self._inputs), position)
                error = compose(str(cause), "", advice)
                if position is None or not block.partial:
                    return error
                rows.append(error)
        return self._noted(replace(gather(rows, block.pooled), inputs=self._inputs))

    def run_batch(self, blocks: list[Block], unwanted: Callable[[], bool]) -> list[Batch | str]:
        """The first few of a function's blocks, none `partial`, for the cost of one exchange.

        Gives none if the process is lost, as there is no telling which block was to blame.
        """
        try:
            self.wait_until_loaded(unwanted)
            request = list(map(self._fields, blocks))
            return list(map(self._made, self._exchange(self._timeout, request)))
        except Lost:
            return []

    def watch(self) -> None:
        """Kill the process if its reply is overdue, or no longer wanted."""
        with self._watching:
            if self._child is None or self._deadline is None:
                return
            if time.monotonic() >= self._deadline:
                seconds = f"{self._timeout:g} seconds"
                self._killed_for = f"the simulator gave no answer in {seconds} (--timeout)"
            elif self._unwanted():
                self._killed_for = UNWANTED
            else:
                return
            self._child.kill()

    def close(self) -> None:
        """Kill the process, and those that it started. Only the thread that uses it may call."""
        child, self._child, self._loaded = self._child, None, False
        if child:
            child.close()

    def _spawn(self) -> ChildProcess:
        self._spawned_in = self.environment
        env = self._spawned_in.variables()
        return ChildProcess("tailraced.worker.child", output=self._output, env=env)

    def _fields(self, block: Block) -> tuple[Any, ...]:
        if self._lost_trials:
            block = block._replace(lost_trials=self._lost_trials[repr(block.params)])
        return tuple(block)

    def _exchange(self, timeout: float, request: object = None) -> Any:
        """Send a request if there is one, and wait for the next reply."""
        assert self._child
        (channel,), in_trial = self._child.channels, False
        with self._watching:
            self._deadline = time.monotonic() + timeout
        try:
            if request is not None:
                channel.send(request)
            while isinstance(reply := channel.receive(), Notice):
                self._deadline, in_trial = time.monotonic() + timeout, reply.trial
                self._inputs = reply.inputs or self._inputs
                if reply.warning:
                    self._warnings[reply.warning] = None
        except Closed:
            self._killed_for = self._killed_for or (
                f"the simulator's process died with {self._child.cause_of_death()}"
            )
        finally:
            with self._watching:
                self._deadline = None
        # A kill that came just after the reply belongs to this request, and not to the next.
        if cause := self._killed_for:
            self._killed_for = None
            self.close()
            raise (LostInTrial if in_trial else Lost)(cause)
        return reply

    def _made(self, reply: str | tuple[Any, ...]) -> Batch | str:
        return reply if isinstance(reply, str) else self._noted(Batch(*reply))

    def _noted(self, batch: Batch) -> Batch:
        if self._warnings:
            batch.note = self._warnings.popitem()[0]
        return batch
