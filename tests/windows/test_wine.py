"""The commands on Windows' Python, under Wine. `make windows` runs these."""

import fcntl
import json
import os
import pty
import shlex
import sys
import termios
import threading
import urllib.request
from contextlib import closing, suppress

import psutil
import pytest

from tests.broker import free_port
from tests.cluster import ROOT, Cluster, tailrace, wait_for
from tests.test_docs import blocks, readme_command, shop  # noqa: F401
from tests.windows.wine import missing_tool, running_wine, windows_path

pytestmark = [pytest.mark.windows, pytest.mark.usefixtures("shop")]

TAILRACE = "-m", "tailraced"
RUN = "run", "shop.toml", "--workers", 1
# The README's model. The run whose number is in the file "hang" never ends.
COUNTED = """\
import os, time, shop

def simulate(servers, rng):
    with open("calls", "a") as calls:
        calls.write(".")
    if os.path.exists("hang") and os.path.getsize("calls") >= int(open("hang").read()):
        open("hung", "w").close()
        time.sleep(600)
    return shop.simulate(servers, rng)
"""
# Leaves an orphan behind, which no walk from parent to child would find.
HUNG = """\
import subprocess, sys, time
sleeper = [sys.executable, "-c", "import time; open('orphan', 'w'); time.sleep(600)"]
subprocess.run([sys.executable, "-c", f"import subprocess; subprocess.Popen({sleeper})"])
time.sleep(600)
"""


@pytest.fixture(scope="module")
def wine():
    if reason := missing_tool():
        pytest.skip(reason)
    with running_wine() as running:
        yield running


@pytest.fixture
def windows(wine, tmp_path):
    """Runs a command there, which must end with `code` and leave no process behind."""

    def command(*arguments, code=0):
        done = wine.run(*TAILRACE, *arguments, cwd=tmp_path)
        assert done.returncode == code, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    (tmp_path / "counted.py").write_text(COUNTED)
    yield command
    assert wait_for(lambda: not pythons_in(tmp_path), seconds=20)


def pythons_in(folder):
    def is_one(process):
        return process.info["cwd"] == str(folder) and process.info["name"] == "python.exe"

    return list(filter(is_one, psutil.process_iter(["cwd", "name"])))


def outcome(done):
    shown = json.loads(done.stdout)
    return shown["winner"], shown["samples"]


def test_the_readmes_race_and_what_reads_its_folder(windows, tmp_path):
    line = next(each for each in powershell_lines() if each.startswith("tailrace run"))
    assert shlex.split(line)[1:] == readme_command("run")
    assert '"servers=4" has the lowest CVaR' in windows(*readme_command("run")).stdout
    windows("report", "--state", "shop-state", "--output", "race.html")
    assert "checkout" in (tmp_path / "race.html").read_text()
    windows("audit", "--state", "shop-state", "--export", "runs.csv")
    analysis = windows("analyze", r".\runs.csv", "--objective", "cvar", "--level", 0.95, "--json")
    assert json.loads(analysis.stdout)["winner"] == "servers=4"


def powershell_lines():
    return "".join(blocks(ROOT / "docs/windows.md", "powershell")).splitlines()


def test_the_readmes_p99_of_customers(wine, tmp_path):
    program = blocks(ROOT / "README.md", "python")[1] + "print(study.best_params)"
    (tmp_path / "waits.py").write_text(program)
    done = wine.run("waits.py", cwd=tmp_path)
    assert done.stdout.endswith("{'speed': 1.5}\n"), done.stderr


def test_a_program_with_a_path_of_backslashes_and_spaces(windows, tmp_path):
    (tmp_path / "my models").mkdir()
    (tmp_path / "my models/new.bat").write_text("@echo %1.%2\n")
    (tmp_path / "two.toml").write_text(
        'name = "two"\nmin_samples = 0\nmax_samples = 400\n'
        'objective = {kind = "cvar", level = 0.5}\ngrid = {n = [9, 1]}'
    )
    command = r'".\my models\new.bat" {n} {seed}'
    assert outcome(windows("run", "two.toml", "--command", command, "--json"))[0] == "n=1"


def test_a_child_is_the_virtual_environments_python_and_may_be_killed_as_it_starts(wine, tmp_path):
    (tmp_path / "child.py").write_text(
        "import os, sys\n"
        "from tailraced.child_process import connect\n"
        "connect()[0].send((os.getpid(), sys.prefix))\n"
    )
    (tmp_path / "parent.py").write_text(
        "import os, sys, time\n"
        "from tailraced.child_process import ChildProcess\n"
        "os.environ['PYTHONPATH'] += ';.'\n"
        "child = ChildProcess('child')\n"
        "assert child.channels[0].receive() == (child.pid, sys.prefix)\n"
        "for pause in range(10):\n"
        "    child = ChildProcess('child')\n"
        "    time.sleep(pause / 100)\n"
        "    child.kill()\n"
        "    assert child.channels[0].poll(10)\n"
    )
    done = wine.run("parent.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert wait_for(lambda: not pythons_in(tmp_path), seconds=20)


def test_a_timeout_ends_a_program_and_its_orphans(wine, windows, tmp_path):
    (tmp_path / "hung.py").write_text(HUNG)
    (tmp_path / "one.toml").write_text(
        'name = "one"\nmax_attempts = 1\nobjective = {kind = "mean"}\ngrid = {n = [1, 2]}'
    )
    command = f"'{windows_path(wine.python[1])}' hung.py {{n}}"
    flags = "--command", command, "--timeout", 10, "--workers", 1
    done = windows("run", "one.toml", *flags, code=3)
    assert "no answer in 10 seconds" in done.stdout + done.stderr
    assert (tmp_path / "orphan").exists()


def test_a_killed_race_resumes_and_its_folder_moves_between_systems(wine, windows, tmp_path):
    words = *RUN, "--simulator", "counted.py:simulate", "--state", "state", "--json"
    (tmp_path / "hang").write_text("1500")
    with wine.start(*TAILRACE, *words, cwd=tmp_path) as first:
        wait_for((tmp_path / "hung").exists, seconds=300)
        assert "in use by another process" in windows(*words, code=1).stderr
        first.kill()
    wait_for(lambda: not pythons_in(tmp_path))
    (tmp_path / "hang").unlink()
    fresh = outcome(tailrace(*RUN, "--simulator", "shop.py:simulate", "--json", cwd=tmp_path))
    assert outcome(windows(*words)) == fresh
    calls = (tmp_path / "calls").stat
    assert calls().st_size < fresh[1] + 1000  # a fresh start would repeat 1,500

    experiment = (tmp_path / "shop.toml").read_text()
    for delta, command in (0.02, lambda *words: tailrace(*words, cwd=tmp_path)), (0.01, windows):
        (tmp_path / "shop.toml").write_text(f"delta = {delta}\n{experiment}")
        before, (winner, samples) = calls().st_size, outcome(command(*words))
        assert winner == "servers=4"
        assert calls().st_size - before < samples - 1500


def test_a_state_folder_on_a_share(wine, windows, tmp_path):
    server = wine.prefix / "dosdevices/unc" / "nas"
    server.mkdir(parents=True, exist_ok=True)
    (server / "home").unlink(missing_ok=True)
    (server / "home").symlink_to(tmp_path)
    state = "--state", r"\\nas\home\état #1"
    windows(*RUN, "--simulator", r"\\nas\home\shop.py:simulate", *state)
    assert (tmp_path / "état #1/log.sqlite").exists()
    windows("audit", *state)


@pytest.mark.parametrize(
    ("command", "advice"),
    [("run", b"resume"), ("calibrate", b"carry")],
)
def test_ctrl_c_stops_a_hung_simulator(wine, windows, tmp_path, command, advice):
    (tmp_path / "hang").write_text("60")  # just past a pilot's first block
    keyboard, terminal = pty.openpty()
    shown = bytearray()

    def watch():
        with suppress(OSError):
            while text := os.read(keyboard, 4096):
                shown.extend(text)

    termios.tcsetwinsize(terminal, (50, 200))
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal) | {
        "start_new_session": True,
        "preexec_fn": lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    }
    flags = "--simulator", "counted.py:simulate", "--state", "state", "--workers", 1
    process = wine.start(*TAILRACE, command, "shop.toml", *flags, cwd=tmp_path, **streams)
    os.close(terminal)
    threading.Thread(target=watch, daemon=True).start()
    wait_for((tmp_path / "hung").exists, seconds=300)
    os.write(keyboard, b"\x03")
    assert process.wait(60) == 1
    assert wait_for(lambda: advice in shown, seconds=10)
    os.close(keyboard)


def test_runs_that_leak_through_a_file_are_found(windows, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/scale").write_text("2")
    (tmp_path / "leaky.py").write_text(
        "import os\n"
        "def simulate(servers, rng):\n"
        "    with open('results', 'a') as results:\n"
        "        results.write('.')\n"
        "    return int(open('data/scale').read()) * rng.random() + os.path.getsize('results')\n"
    )
    done = windows(*RUN, "--simulator", "leaky.py:simulate", code=3)
    assert "depend on earlier ones" in " ".join((done.stdout + done.stderr).split())


def test_the_readmes_worker_serves_a_daemon_on_linux(wine, windows, tmp_path, broker, prefix):
    def words(name):
        return [word.replace("localhost:9092", broker.address) for word in readme_command(name)]

    address = f"127.0.0.1:{free_port()}"
    with closing(Cluster(broker.address, prefix, tmp_path)) as cluster:
        daemon = cluster.start(*words("serve"), "--listen", "127.0.0.1:0", cwd=tmp_path)
        flags = "--workers", 1, "--listen", address
        worker = wine.start(*TAILRACE, *words("worker"), *flags, cwd=tmp_path, env=cluster.env)
        # Python under Wine cannot start with a Linux file as its output.
        threading.Thread(target=sys.stderr.writelines, args=[worker.stderr], daemon=True).start()
        try:
            wait_for(lambda: "serving" in daemon.output(), seconds=300)  # it may have to compile
            assert cluster.decisions("checkout")[0]["winner"] == "servers=4"
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"http://{address}/metrics") as reply:
                assert b"tailrace_worker_blocks_answered_total" in reply.read()
        finally:
            worker.kill()
            worker.wait()
