"""A simulator in a process of its own, where a crash or a hang costs one block and no more."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any

from tailraced.errors import cause_of_death
from tailraced.protocol.messages import Command

CHECK_SECONDS = 1.0


class Lost(Exception):
    """The process has died or was killed. The message says why."""


class SimulatorProcess:
    """One process, and any that the simulator starts. One thread uses it; any may kill it."""

    def __init__(self, simulator: str, timeout: float) -> None:
        self._timeout = timeout
        self._loaded = False
        self._killing = threading.Lock()
        self._channel, theirs = Pipe()
        lifeline, self._lifeline = os.pipe()
        handed = theirs.fileno(), lifeline
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tailraced.worker.child", simulator, *map(str, handed)],
            stdin=subprocess.DEVNULL,
            stdout=2,  # what a simulator prints must not spoil --json
            pass_fds=handed,
            start_new_session=True,
            env={key: value for key, value in os.environ.items() if not _is_secret(key)},
        )
        theirs.close()
        os.close(lifeline)

    def wait_until_loaded(self, unwanted: Callable[[], bool]) -> None:
        """Raise `Lost` if the simulator cannot be imported."""
        if not self._loaded and (refusal := self._receive(max(self._timeout, 600), unwanted)):
            raise Lost(refusal)
        self._loaded = True

    def run(self, command: Command, unwanted: Callable[[], bool]) -> list[float] | str:
        """A block's values, or the simulator's error. Gives up once `unwanted()` is true."""
        self.wait_until_loaded(unwanted)
        with suppress(OSError):  # the cause is found below
            self._channel.send((command.params, command.seed, command.count))
        outcome: list[float] | str = self._receive(self._timeout, unwanted)
        return outcome

    def kill(self) -> None:
        """End the process, and those that it started."""
        with self._killing:
            if self._process.returncode is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._process.pid, signal.SIGKILL)
                self._process.wait()

    def close(self) -> None:
        """Kill it, and free what it held."""
        self.kill()
        self._channel.close()
        os.close(self._lifeline)

    def _receive(self, timeout: float, unwanted: Callable[[], bool]) -> Any:
        deadline = time.monotonic() + timeout
        try:
            while not self._channel.poll(min(CHECK_SECONDS, max(0, deadline - time.monotonic()))):
                if time.monotonic() >= deadline:
                    raise Lost(f"the simulator gave no answer in {timeout:g} seconds (--timeout)")
                if unwanted():
                    raise Lost("the block is no longer wanted")
            return self._channel.recv()
        except (EOFError, OSError):
            self.kill()
            how = cause_of_death(self._process.returncode)
            raise Lost(f"the simulator's process died with {how}") from None


def _is_secret(variable: str) -> bool:
    """A simulator's error goes into the log, and might quote its environment."""
    return variable.startswith("TAILRACE_KAFKA_") and variable.endswith("_PASSWORD")
