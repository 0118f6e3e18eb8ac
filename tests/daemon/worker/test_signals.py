"""What becomes of simulators when their job, or their race, is told to stop."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from tailraced.worker.pool import SimulatorPool
from tailraced.worker.simulators import Block, Program
from tests.cluster import wait_for
from tests.processes import descendant, is_alive

# Its third call waits, if there is a file "slow".
SCRIPT = """\
{}
echo >> calls
if [ -e slow ] && [ $(wc -l < calls) = 3 ]; then echo $$ > pid; mv pid waiting; sleep 600 & wait; fi
echo $1
"""
STUDY = """\
import multiprocessing, os, signal, sys, time
from concurrent.futures import ProcessPoolExecutor
import tailrace as tr, tailraced

def hung(n):
    open(f"{os.getpid()}.pid", "w").close()
    time.sleep(600)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        tailraced.run(hung, tr.grid(n=[1, 2]), tr.Mean(), executor=pool, progress=False)
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))


def outcome(simulator, block, *, terminated):
    """A block's, with the third run's processes sent SIGTERM or not, the program first."""
    Path("calls").unlink(missing_ok=True)
    if terminated:
        Path("slow").touch()
    with closing(SimulatorPool(simulator, 1, 60)) as pool, ThreadPoolExecutor(1) as thread:
        made = thread.submit(lambda: next(pool.map([block]))[1])
        if terminated:
            wait_for(Path("waiting").exists)
            program = descendant(Path("waiting").read_text())
            simulators = program.parent()
            if terminated == "the program first":
                program.terminate()
                time.sleep(0.2)
                simulators.terminate()
            else:
                simulators.terminate()
                program.terminate()
        return made.result()


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize(
    ("trap", "order"),
    [("", "the program first"), ("trap 'echo 0; exit 0' TERM", "the program last")],
)
def test_a_program_that_a_signal_to_its_job_cut_short_is_run_again(trap, order, partial):
    Path("model.sh").write_text(SCRIPT.format(trap))
    program, block = Program("sh model.sh {seed}"), Block({}, 7, 5, partial=partial)
    whole = outcome(program, block, terminated=False)
    made = outcome(program, block, terminated=order)
    assert (made.values, list(made.failed)) == (whole.values, [])
    assert Path("calls").read_text().count("\n") == 5 + 1


@pytest.mark.parametrize("partial", [False, True])
def test_so_is_a_function_that_runs_a_program_and_its_generator_keeps_its_place(partial):
    def simulate(rng):
        subprocess.run(["sh", "model.sh"], check=True, stdout=subprocess.DEVNULL)
        return rng.random()

    Path("model.sh").write_text(SCRIPT.format(""))
    block = Block({}, 7, 5, partial=partial)
    whole = outcome(simulate, block, terminated=False)
    made = outcome(simulate, block, terminated="the program last")
    assert (made.values, list(made.failed)) == (whole.values, [])


def test_a_simulator_that_sends_the_signal_itself_still_fails():
    def simulate():
        signal.raise_signal(signal.SIGTERM)
        raise ArithmeticError("diverged")

    assert "diverged" in outcome(simulate, Block({}, 7, 1), terminated=False)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_hung_simulators_on_a_process_pool_end_with_their_race(stop, tmp_path):
    Path("study.py").write_text(STUDY)
    with subprocess.Popen([sys.executable, "study.py"], stderr=subprocess.DEVNULL) as study:
        wait_for(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        started = descendant(study.pid).children()
        study.send_signal(stop)
        assert study.wait(60) == -stop
    assert wait_for(lambda: not any(is_alive(each.stem) for each in tmp_path.glob("*.pid")), 30)
    assert wait_for(lambda: not list(tmp_path.glob("*.racing")), 30)
    for process in started:  # the standard library leaves a killed owner's pool waiting
        if process.is_running():
            process.kill()
