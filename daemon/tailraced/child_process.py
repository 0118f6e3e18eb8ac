"""A Python process of our own, and the channels to it. Simulators and the solver run in one."""

import atexit
import ctypes
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from multiprocessing import connection
from typing import Any

import psutil

from tailraced.errors import cause_of_death

STANDARD_ERROR = 2
# An array of this many bytes travels apart from its message, so that it is not copied into it.
_LARGE_BYTES = 2**16

if sys.platform == "win32":
    _Connection, END_OF_JOB = connection.PipeConnection, signal.SIGBREAK
else:
    _Connection, END_OF_JOB = connection.Connection, signal.SIGTERM

ends_of_job: list[int] = []
"""In a child, an entry for each time that it was sent `END_OF_JOB`, which it outlasts."""


class Closed(Exception):
    """The other end of a channel has gone."""


class Channel:
    """Carries objects both ways. Its pipe is private to two processes, so pickles are safe.

    One thread may send while another receives.
    """

    def __init__(self, end: Any) -> None:
        self._end = end

    def send(self, message: object) -> None:
        """Write one message."""
        large: list[memoryview] = []

        def is_small(buffer: pickle.PickleBuffer) -> bool:
            if not (small := buffer.raw().nbytes < _LARGE_BYTES):
                large.append(buffer.raw())
            return small

        pickled = pickle.dumps(message, protocol=5, buffer_callback=is_small)
        try:
            for part in pickled, *large:
                self._end.send_bytes(part)
        except (OSError, TypeError) as error:
            raise Closed from error

    def receive(self) -> Any:
        """Wait for the next message."""
        large = (bytearray(self._part()) for _ in count())
        return pickle.loads(self._part(), buffers=large)

    def _part(self) -> bytes:
        try:
            return bytes(self._end.recv_bytes())
        except (EOFError, OSError, TypeError) as error:  # the last, if closed in mid-message
            raise Closed from error

    def poll(self, timeout: float | None) -> bool:
        """Whether, within `timeout` seconds, a message began to arrive or the channel closed."""
        with suppress(OSError):
            return bool(self._end.poll(timeout))
        return True

    def interrupt(self) -> None:
        """Make calls raise `Closed`, those under way too, though a stray fork has the other end."""
        if sys.platform != "win32":
            with suppress(OSError), socket.socket(fileno=os.dup(self._end.fileno())) as shared:
                shared.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """Free the pipe."""
        self.interrupt()
        self._end.close()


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
        ours, theirs = zip(*(connection.Pipe() for _ in range(1 + channels)), strict=True)
        handed = [each.fileno() for each in theirs]
        try:
            self._process = _start_apart(
                ["-P", "-m", module, *map(str, handed)],
                handed,
                dict(os.environ if env is None else env),
                stdin=subprocess.DEVNULL,
                stdout=output,  # what it prints must not spoil --json
                stderr=output,
            )
        finally:
            for each in theirs:
                each.close()
        self.pid = self._process.pid
        self._handle = psutil.Process(self.pid)
        self._lifeline, *self.channels = map(Channel, ours)
        self._killing = threading.Lock()
        self._killed = False

    def kill(self) -> None:
        """End the process and all that it started. Its channels then raise `Closed`."""
        with self._killing:
            if not self._killed:
                self._killed = True
                _kill_session(self._handle)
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
        for channel in self._lifeline, *self.channels:
            channel.close()


def _start_apart(
    arguments: list[str], handles: list[int], env: dict[str, str], **options: Any
) -> subprocess.Popen[bytes]:
    """Start Python with these handles alone, out of the reach of Ctrl-C."""
    python = sys.executable
    if sys.platform == "win32":
        # A virtual environment's python.exe only launches the real one, and if it is killed in the
        # act, leaves that one suspended with our pipes. So go round it, as multiprocessing does.
        if (base := getattr(sys, "_base_executable", python)) != python:
            python, env["__PYVENV_LAUNCHER__"] = base, python
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        options["startupinfo"] = subprocess.STARTUPINFO(lpAttributeList={"handle_list": handles})
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        options |= {"pass_fds": handles, "start_new_session": True}
    return subprocess.Popen([python, *arguments], env=env, **options)


def connect() -> list[Channel]:
    """In the child: the channels to the parent, with which this process now lives and dies."""
    handles = [int(argument) for argument in sys.argv[1:]]
    del sys.argv[1:]  # a model may parse its arguments as it is imported
    # A service manager signals every process of a unit. The parent decides when this one ends.
    signal.signal(END_OF_JOB, _note)
    lifeline, *channels = (Channel(_Connection(handle)) for handle in handles)
    _settle_in(handles)
    watcher = threading.Thread(target=_die_with_parent, args=(lifeline,), daemon=True)
    watcher.start()
    # The main thread may be the first to see the parent go, and must not cut the killing short.
    atexit.register(lambda: watcher.join(None if lifeline.poll(0) else 0))
    return channels


def _note(number: int, _: object) -> None:
    """Unlike SIG_IGN, a handler is not passed on to the programs that this process runs."""
    ends_of_job.append(number)


if sys.platform == "win32":

    def _settle_in(handles: list[int]) -> None:
        """Join a job that the system kills when this process ends, as Windows has no sessions."""
        for handle in handles:
            os.set_handle_inheritable(handle, False)
        system = ctypes.WinDLL("kernel32")
        system.CreateJobObjectW.restype = ctypes.c_void_p
        job, this_process = map(ctypes.c_void_p, (system.CreateJobObjectW(None, None), -1))
        # Class 9 is JOBOBJECT_EXTENDED_LIMIT_INFORMATION, whose LimitFlags are at byte 16. They
        # are KILL_ON_JOB_CLOSE, and BREAKAWAY_OK for a daemon that asks to be left out.
        limits = (ctypes.c_uint32 * 36)(0, 0, 0, 0, 0x2000 | 0x800)
        system.SetInformationJobObject(job, 9, limits, ctypes.sizeof(limits))
        system.AssignProcessToJobObject(job, this_process)
        # SEM_FAILCRITICALERRORS and SEM_NOGPFAULTERRORBOX: no crash waits for a click on a dialog.
        system.SetErrorMode(0x1 | 0x2)

else:

    def _settle_in(handles: list[int]) -> None:
        """Make a fork an ordinary process: SIGTERM ends it, and it holds no channel open."""
        for handle in handles:
            os.set_inheritable(handle, False)

        def release() -> None:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])

        def in_fork() -> None:
            if signal.getsignal(signal.SIGTERM) is _note:
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
            nothing = os.open(os.devnull, os.O_RDWR)
            while handles:
                os.dup2(nothing, handles.pop(), inheritable=False)
            os.close(nothing)
            release()

        # The signal is held back across the fork, as one sent before `in_fork` would be lost.
        os.register_at_fork(
            before=lambda: signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM]),
            after_in_parent=release,
            after_in_child=in_fork,
        )


def _die_with_parent(lifeline: Channel) -> None:
    lifeline.poll(None)  # returns once the parent's end is closed, however the parent went
    _kill_session(psutil.Process())
    # The other threads have run on, and may just have started a program, which is in our group.
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)  # noqa: TID251
    os._exit(1)


def _kill_session(leader: psutil.Process) -> None:
    """Kill a leader's session and all its descendants, but for this process.

    A psutil handle knows when its process began, and so never signals one that reuses the pid.
    """
    found = {psutil.Process()}
    try:
        # A stopped process starts no other and orphans none, so the search comes to an end.
        while new := _session_tree(leader) - found:
            found |= new
            for process in new:
                with suppress(psutil.Error):
                    process.suspend()
    finally:  # even after Ctrl-C, as a stopped process would never see its parent go
        for process in found - {psutil.Process()}:
            with suppress(psutil.Error):
                process.kill()


def _session_tree(leader: psutil.Process) -> set[psutil.Process]:
    tree: set[psutil.Process] = set()
    if sys.platform == "win32":
        return tree  # the leader's job ends with it
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if os.getsid(pid) == leader.pid and (member := psutil.Process(pid)) not in tree:
                tree |= {member, *member.children(recursive=True)}
    # A leader that has died but is not yet waited for counts as running, and keeps its id.
    return tree if leader.is_running() else set()
