"""What keeps the tests from harming the machine that runs them."""

import mmap
import subprocess
import sys

import psutil
import pytest

from tests import network
from tests.cluster import ROOT, wait_for
from tests.processes import descendant, is_alive

HUNG = """\
import subprocess
import pytest

SCRIPT = "(setsid sleep 600 & echo $! >> pids); env -i sleep 600 & echo $! $$ >> pids; wait"

@pytest.fixture(scope="module")
def shared():
    with subprocess.Popen("cat", stdin=subprocess.PIPE) as process:
        yield process

@pytest.mark.timeout(2, func_only=True)
def test_past_the_limit_of_pytest(shared):
    with subprocess.Popen(SCRIPT, shell=True) as process:
        process.wait()

def test_past_its_own_limit(shared):
    subprocess.run(SCRIPT.replace("env -i", ""), shell=True, timeout=2)

def test_the_shared_process_is_spared(shared):
    assert shared.poll() is None
"""


def test_a_timeout_ends_the_tests_whole_tree_and_no_more(tmp_path, monkeypatch):
    (tmp_path / "test_hung.py").write_text(HUNG)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    plugins = "--disable-plugin-autoload", "-p", "pytest_timeout", "-p", "tests.safety"
    command = sys.executable, "-m", "pytest", *plugins
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert "2 failed, 1 passed" in done.stdout, done.stdout
    pids = (tmp_path / "pids").read_text().split()
    assert len(pids) == 6
    assert wait_for(lambda: not any(map(is_alive, pids)), seconds=10)


def test_memory_is_capped_here_and_in_a_child():
    """The pages are never touched, so the test is harmless without the cap."""
    with pytest.raises(OSError, match="Cannot allocate"):
        mmap.mmap(-1, 5 * 2**30, mmap.MAP_PRIVATE)
    this = psutil.Process()
    limit = subprocess.check_output("ulimit -d", shell=True)
    assert int(limit) == this.rlimit(psutil.RLIMIT_DATA)[0] // 1024


def test_only_a_descendant_has_a_handle():
    with pytest.raises(AssertionError, match="not started here"):
        descendant(psutil.Process().pid)


def test_an_unmarked_test_cannot_make_a_namespace():
    with pytest.raises(AssertionError, match="faults"):
        network.isolated("-c", "pass")
