"""A Python process of our own, and the channels to it. Simulators and the solver run in one."""

import io
import os
import pickle
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import psutil

from tailraced.errors import cause_of_death

STANDARD_ERROR = 2


class Closed(Exception):
    """The other end of a channel has gone."""


class _Incoming(io.RawIOBase):
    """A socket to read from, with a timeout that leaves sending alone."""

    def __init__(self, end: socket.socket) -> None:
        self.timeout: float | None = None
        self._socket = end
        self._arrivals = select.poll()
        self._arrivals.register(end, select.POLLIN)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self.timeout is not None and not self._arrivals.poll(1000 * self.timeout):
            raise TimeoutError
        return self._socket.recv_into(buffer)


class Channel:
    """Carries objects both ways. Its socket is private to two processes, so pickles are safe.

    One thread may send while another receives.
    """

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(True)
        self._socket = end
        self._reader = io.BufferedReader(_Incoming(end))
        self._writer = open(end.fileno(), "wb", closefd=False)  # noqa: SIM115

    def send(self, message: object) -> None:
        """Write one message. Large arrays go straight to the socket, with no copy."""
        try:
            pickle.dump(message, self._writer, protocol=5)
            self._writer.flush()
        except (OSError, ValueError) as error:  # the second is that of a closed file
            raise Closed from error

    def receive(self) -> Any:
        """Wait for the next message."""
        try:
            return pickle.load(self._reader)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError) as error:
            raise Closed from error

    def poll(self, timeout: float) -> bool:
        """Whether, within `timeout` seconds, a message began to arrive or the channel closed."""
        self._reader.raw.timeout = timeout
        try:
            self._reader.peek(1)
        except (OSError, ValueError) as error:
            return not isinstance(error, TimeoutError)
        finally:
            self._reader.raw.timeout = None
        return True

    def interrupt(self) -> None:
        """Make calls raise `Closed`, those under way too, whoever still holds the other end."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """Free the socket."""
        self.interrupt()
        for each in self._reader, self._writer, self._socket:
            with suppress(OSError):
                each.close()


class ChildProcess:
    """Runs a module that calls `connect`. Any thread may kill it, and it dies with this process."""

    def __init__(
        self,
        module: str,
        channels: int = 1,
        *,
        output: int = STANDARD_ERROR,
        env: Mapping[str, str] | None = None,
    ) -> None:
        ours, theirs = zip(*(socket.socketpair() for _ in range(1 + channels)), strict=True)
        handed = [each.fileno() for each in theirs]
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, *map(str, handed)],
                stdin=subprocess.DEVNULL,
                stdout=output,  # what it prints must not spoil --json
                stderr=output,
                pass_fds=handed,
                start_new_session=True,  # out of the reach of Ctrl-C
                # Or a model that walks a set of strings would give each process other values.
                env={"PYTHONHASHSEED": "0", **(os.environ if env is None else env)},
            )
        finally:
            for each in theirs:
                each.close()
        self.pid = self._process.pid
        self._handle = psutil.Process(self.pid)
        self.channels = [Channel(each) for each in ours[1:]]
        self._lifeline = ours[0]
        self._killing = threading.Lock()
        self._killed = False

    def kill(self) -> None:
        """End the process and all that it started. Its channels then raise `Closed`."""
        with self._killing:
            if not self._killed:
                self._killed = True
                _kill_followers(self._handle)
                self._process.kill()
                self._process.wait()  # only now may its pid, the id of its session, be reused
                for channel in self.channels:
                    channel.interrupt()

    def cause_of_death(self) -> str:
        """How the process ended, in words. Call it after `Closed`; it kills what is left."""
        self.kill()
        return cause_of_death(self._process.returncode)

    def close(self) -> None:
        """Kill it, and free what it held."""
        self.kill()
        self._lifeline.close()
        for channel in self.channels:
            channel.close()


def connect() -> list[Channel]:
    """In the child: the channels to the parent, with which this process now lives and dies."""
    descriptors = [int(argument) for argument in sys.argv[1:]]
    del sys.argv[1:]  # a model may parse its arguments as it is imported
    for descriptor in descriptors:
        os.set_inheritable(descriptor, False)
    # A service manager signals every process of a unit. The parent decides when this one ends.
    signal.signal(signal.SIGTERM, _ignore)
    _spare_forks(descriptors)
    threading.Thread(target=_die_with_parent, args=(descriptors[0],), daemon=True).start()
    return [Channel(socket.socket(fileno=descriptor)) for descriptor in descriptors[1:]]


def _ignore(*_: object) -> None:
    """Unlike SIG_IGN, a handler is not passed on to the programs that this process runs."""


def _spare_forks(descriptors: list[int]) -> None:
    """Make a fork an ordinary process: SIGTERM ends it, and it holds no channel open."""

    def release() -> None:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])

    def in_fork() -> None:
        if signal.getsignal(signal.SIGTERM) is _ignore:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        nothing = os.open(os.devnull, os.O_RDWR)
        while descriptors:
            os.dup2(nothing, descriptors.pop(), inheritable=False)
        os.close(nothing)
        release()

    # The signal is held back across the fork, as one sent before `in_fork` would be lost.
    os.register_at_fork(
        before=lambda: signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM]),
        after_in_parent=release,
        after_in_child=in_fork,
    )


def _die_with_parent(lifeline: int) -> None:
    with suppress(OSError):
        os.read(lifeline, 1)  # returns once the parent's end is closed, however the parent went
    _kill_followers(psutil.Process())
    # The other threads have run on, and may just have started a program, which is in our group.
    if os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)  # noqa: TID251
    os._exit(1)


def _kill_followers(leader: psutil.Process) -> None:
    """Kill the members of a leader's session, and their descendants in other sessions.

    A psutil handle knows when its process began, and so never signals one that reuses the pid.
    """
    found = {psutil.Process()}
    # A stopped process starts no other and orphans none, so the search comes to an end.
    while new := _session_tree(leader) - found:
        for process in new:
            with suppress(psutil.Error):
                process.suspend()
        found |= new
    for process in found - {psutil.Process(), leader}:
        with suppress(psutil.Error):
            process.kill()


def _session_tree(leader: psutil.Process) -> set[psutil.Process]:
    tree: set[psutil.Process] = set()
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if os.getsid(pid) == leader.pid and (member := psutil.Process(pid)) not in tree:
                tree |= {member, *member.children(recursive=True)}
    # A leader that has died but is not yet waited for counts as running, and keeps its id.
    return tree if leader.is_running() else set()
