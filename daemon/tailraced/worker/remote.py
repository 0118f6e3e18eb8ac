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
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from tailrace import __version__
from tailrace.errors import InputError
from tailrace.samples.batch import Batch
from tailraced.worker.pool import WATCH_SECONDS
from tailraced.worker.prints import Prints
from tailraced.worker.process import NotLoaded, SimulatorProcess
from tailraced.worker.simulators import Block, Simulator

# No message is sure to reach every process, so none hears that a race has ended. An idle simulator
# is unloaded after this long, or once there are this many later ones.
IDLE_SECONDS, MOST_KEPT = 60.0, 3
_IMPORT = uuid.uuid4().hex


def process_id() -> str:
    """Unique among machines and forks."""
    return f"{_IMPORT}-{os.getpid()}"


def _versions() -> str:
    return f"Tailrace {__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"


@dataclass(frozen=True)
class Setup:
    """What all the blocks of one race have in common."""

    simulator: Simulator
    timeout: float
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
    with _borrowed(setup) as process:
        if process is None:
            return SetupMissing(process_id())
        return process.run(block, lambda: False, lambda cause: None)


def try_loading(setup: Setup) -> str | None:
    """The simulator's `size_argument`. Raises `InputError` unless this process can run it."""
    with _borrowed(setup) as process:
        return process.size_argument if process else None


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
    with _lock:
        if setup.key in _installed:
            return process_id()
        _installed[setup.key] = installed = _Installed(setup)
        threading.Thread(target=_watch, args=(installed,), daemon=True).start()
    return None


@dataclass
class _Installed:
    setup: Setup
    idle: list[SimulatorProcess] = field(default_factory=list)
    busy: set[SimulatorProcess] = field(default_factory=set)
    used_at: float = field(default_factory=time.monotonic)
    prints: Prints = field(default_factory=lambda: Prints(None))


_installed: dict[str, _Installed] = {}
_lock = threading.RLock()


@contextmanager
def _borrowed(setup: Setup | str) -> Iterator[SimulatorProcess | None]:
    """A loaded process that no other thread uses. None for an unknown key."""
    with _lock:
        if isinstance(setup, Setup):
            install(setup)
        if found := _installed.get(setup if isinstance(setup, str) else setup.key):
            process = found.idle.pop() if found.idle else _start(found)
            found.busy.add(process)
    if not found:
        yield None
        return
    try:
        process.wait_until_loaded(lambda: False)
        yield process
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
    return SimulatorProcess(setup.simulator, setup.timeout, installed.prints.descriptor, place)


def _watch(installed: _Installed) -> None:
    """Enforce the timeout, and at last unload the simulator."""
    key = installed.setup.key
    while True:
        time.sleep(WATCH_SECONDS)
        with _lock:
            busy = list(installed.busy)
            unused = time.monotonic() - installed.used_at > IDLE_SECONDS
            if not busy and (unused or key in list(_installed)[:-MOST_KEPT]):
                del _installed[key]
                break
        for process in busy:
            process.watch()
    for process in installed.idle:
        process.close()
    installed.prints.close()
