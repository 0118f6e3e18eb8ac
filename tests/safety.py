"""A pytest plugin that keeps a test which goes wrong from harming the machine."""

import signal
import subprocess
import uuid

import psutil
import pytest

from tests import processes

# What a process may take in one test, so that an input past a limit is never built in full.
MEMORY_CAP = 4 * 2**30
_EARLIER_PIDS = pytest.StashKey[set]()


@pytest.fixture(autouse=True)
def memory_cap():
    """Past the cap an allocation fails, in this process and in each that it starts."""
    if not psutil.LINUX:
        yield
        return
    this = psutil.Process()
    soft, hard = before = this.rlimit(psutil.RLIMIT_DATA)
    cap = this.memory_info().data + MEMORY_CAP
    this.rlimit(psutil.RLIMIT_DATA, (cap if soft == psutil.RLIM_INFINITY else min(cap, soft), hard))
    yield
    this.rlimit(psutil.RLIMIT_DATA, before)


@pytest.fixture(autouse=True)
def own_processes(request):
    """Wider fixtures have started by now, so a timeout spares the broker that later tests need."""
    request.node.stash[_EARLIER_PIDS] = set(psutil.pids())
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(processes.OWNER, uuid.uuid4().hex)
        yield
    del request.node.stash[_EARLIER_PIDS]


@pytest.hookimpl(wrapper=True)
def pytest_timeout_set_timer(item):
    """Kill before the test unwinds, as a `with Popen(...)` would wait for ever on its way out."""
    result = yield
    fail = signal.getsignal(signal.SIGALRM)

    def kill_and_fail(*arguments):
        __tracebackhide__ = True
        try:
            fail(*arguments)  # which returns only under a debugger
        except BaseException:
            _kill_processes_of(item)
            raise

    if callable(fail):
        signal.signal(signal.SIGALRM, kill_and_fail)
    return result


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A test's own timeouts count too: `subprocess.run` kills one process, and `wait_for` none."""
    try:
        return (yield)
    except (TimeoutError, subprocess.TimeoutExpired):
        _kill_processes_of(item)
        raise


def _kill_processes_of(item):
    if _EARLIER_PIDS in item.stash:
        processes.kill_started_since(item.stash[_EARLIER_PIDS])
