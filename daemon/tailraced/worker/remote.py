"""What an executor's processes run: `run_block`, which gives a block to a simulator's process.

The simulator never runs in the executor's own process. So a crash, a timeout and the global
generators are dealt with as in the built-in pool, and each thread of a Dask worker is of use.
"""

import os
import platform
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import psutil

from tailrace import __version__
from tailrace.errors import InputError
from tailrace.samples.batch import Batch
from tailraced.worker.environment import Environment
from tailraced.worker.pool import WATCH_SECONDS
from tailraced.worker.prints import Prints
from tailraced.worker.process import NotLoaded, SimulatorProcess
from tailraced.worker.simulators import Block, Simulator

# No message is sure to reach every process, so those on other machines never hear that a race has
# ended. An idle simulator is unloaded after this long, or once there are this many later ones.
IDLE_SECONDS, MOST_KEPT = 60.0, 3
_IMPORT = uuid.uuid4().hex


def process_id() -> str:
    """Unique among machines and forks."""
    return f"{_IMPORT}-{os.getpid()}"


def _versions() -> str:
    return f"Tailrace {__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"


@dataclass(frozen=True)
class Presence:
    """Shows the processes of the race's own machine that it is on: a file, and its process."""

    file: str
    pid: int = field(default_factory=os.getpid)
    started: float = field(default_factory=lambda: psutil.Process().create_time())

    def watcher(self) -> Callable[[], bool]:
        """A test of whether the race is over. It never says so of one that it has not seen on."""
        with suppress(psutil.Error):
            race = psutil.Process(self.pid)
            if os.path.exists(self.file) and race.create_time() == self.started:
                return lambda: not (os.path.exists(self.file) and _is_alive(race))
        return lambda: False

    def end(self) -> None:
        """Say that the race is over."""
        with suppress(OSError):
            os.unlink(self.file)


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and not (psutil.POSIX and process.status() == "zombie")
    return False


@dataclass(frozen=True)
class Setup:
    """What all the blocks of one race have in common."""

    simulator: Simulator
    timeout: float
    presence: Presence | None = None
    environment: Environment = field(default_factory=lambda: Environment.shared_by(1))
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    folder: str = field(default_factory=os.getcwd)
    sender: str = field(default_factory=process_id)
    versions: str = field(default_factory=_versions)


class SetupMissing(NamedTuple):
    """The reply of a process that has not been sent the race's `Setup`."""

    process: str


def run_block(setup: Setup | str, block: Block) -> Batch | str | SetupMissing:
    """A block's outcome or its error. Once a process has the `Setup`, its key is enough.

    Raises:
        InputError: The simulator cannot be loaded here, which is no failure of the block.
    """
    with _borrowed(setup) as (process, over):
        made = process.run(block, over, lambda cause: None) if process else None
    # A block that was cut short is no failure of the simulator's, should anyone still listen.
    return SetupMissing(process_id()) if made is None or over() else made


def try_loading(setup: Setup) -> tuple[str | None, tuple[str, ...]]:
    """The simulator's `size_argument` and `columns`. Raises `InputError` if it cannot run here."""
    with _borrowed(setup) as (process, _):
        return (process.size_argument, process.columns) if process else (None, ())


def install(setup: Setup) -> str | None:
    """Keep a `Setup` for later blocks. A process that had it already returns its id."""
    if setup.sender == process_id():
        raise InputError(
            "executor runs its tasks on threads of this process, and each run needs a process to "
            "itself, as it seeds the global random generators; give an executor of processes, or "
            "leave it out and give workers"
        )
    if setup.versions != _versions():
        raise InputError(
            f"the worker on {platform.node()} has {_versions()}, and the race has "
            f"{setup.versions}; give them the same environment"
        )
    over = setup.presence.watcher() if setup.presence else lambda: False
    with _lock:
        if setup.key in _installed:
            return process_id()
        _installed[setup.key] = installed = _Installed(setup, over)
        threading.Thread(target=_watch, args=(installed,), daemon=True).start()
    return None


@dataclass
class _Installed:
    setup: Setup
    over: Callable[[], bool]
    idle: list[SimulatorProcess] = field(default_factory=list)
    busy: set[SimulatorProcess] = field(default_factory=set)
    used_at: float = field(default_factory=time.monotonic)
    prints: Prints = field(default_factory=lambda: Prints(None))


_installed: dict[str, _Installed] = {}
_lock = threading.RLock()


@contextmanager
def _borrowed(setup: Setup | str) -> Iterator[tuple[SimulatorProcess | None, Callable[[], bool]]]:
    """A loaded process that no other thread uses, or None, and a test of the race being over."""
    with _lock:
        if isinstance(setup, Setup):
            install(setup)
        if found := _installed.get(setup if isinstance(setup, str) else setup.key):
            process = found.idle.pop() if found.idle else _start(found)
            found.busy.add(process)
    if not found:
        yield None, lambda: False
        return
    try:
        process.wait_until_loaded(found.over)
        yield process, found.over
    except NotLoaded as cause:
        raise InputError(f"on the worker {platform.node()}: {cause}") from None
    except BaseException:  # such as Ctrl-C, which leaves it in mid-block
        process.close()
        raise
    finally:
        with _lock:
            found.busy.remove(process)
            found.idle.append(process)
            found.used_at = time.monotonic()


def _start(installed: _Installed) -> SimulatorProcess:
    setup = installed.setup
    # Dask's `upload_file` puts modules on this process's path.
    place = setup.folder, list(map(os.path.abspath, sys.path))
    output = installed.prints.descriptor
    return SimulatorProcess(setup.simulator, setup.timeout, output, setup.environment, place)


def _watch(installed: _Installed) -> None:
    """Enforce the timeout, and at last unload the simulator."""
    key = installed.setup.key
    while True:
        time.sleep(WATCH_SECONDS)
        with _lock:
            busy = list(installed.busy)
            unused = installed.over() or time.monotonic() - installed.used_at > IDLE_SECONDS
            if not busy and (unused or key in list(_installed)[:-MOST_KEPT]):
                del _installed[key]
                break
        for process in busy:
            process.watch()
    for process in installed.idle:
        process.close()
    installed.prints.close()
    if installed.setup.presence and installed.over():
        installed.setup.presence.end()  # a race that was killed has left its file
