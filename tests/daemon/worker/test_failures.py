"""Single runs that fail, and what a user is told of them."""

import linecache
import os
import shlex
import signal
import threading
import time
from contextlib import closing

import numpy as np
import pytest

from tailrace import InputError
from tailraced.protocol.messages import MAX_ERROR_LENGTH
from tailraced.worker import prints
from tailraced.worker.pool import SimulatorPool, local_pool
from tailraced.worker.simulators import Block, Pickled
from tailraced.worker.simulators.runs import run_entropy, run_seed
from tests.cluster import tailrace, wait_for

SEEDS = [run_seed(run_entropy(5, position)) for position in range(6)]


def outcomes(simulator, *blocks, timeout=60):
    with closing(SimulatorPool(simulator, 1, timeout)) as pool:
        return [outcome for _, outcome in pool.map(blocks)]


def test_each_way_to_fail_is_charged_to_its_own_run():
    ways = {
        SEEDS[1]: lambda: 1 / 0,
        SEEDS[2]: lambda: signal.raise_signal(signal.SIGKILL),
        SEEDS[3]: lambda: float("nan"),
        SEEDS[4]: lambda: time.sleep(600),
    }
    (outcome,) = outcomes(
        lambda seed: ways.get(seed, lambda: seed)(), Block({}, 5, 6, partial=True), timeout=2
    )
    assert outcome.failed == (1, 2, 3, 4)
    assert (outcome.values[0], outcome.values[5]) == (SEEDS[0], SEEDS[5])
    assert outcome.error.startswith("ZeroDivisionError")


def test_runs_after_a_crash_do_not_repeat_those_before_it():
    def simulator(params, rng):
        return os._exit(1) if (value := rng.random()) == params["fatal"] else value

    stream = np.random.default_rng(5).random(3).tolist()
    (outcome,) = outcomes(simulator, Block({"fatal": stream[2]}, 5, 6, partial=True))
    assert (outcome.values[:2], outcome.failed) == (stream[:2], (2,))
    assert len(set(outcome.values)) == 6


def test_in_one_call_for_a_block_only_a_nan_can_be_charged_to_a_run():
    holed, raised = outcomes(
        lambda params, rng, size: np.array([1, np.nan, 2]) * (1 // params["by"]),
        *(Block({"by": by}, 5, 3, partial=True) for by in (1, 0)),
    )
    assert (holed.values[::2], holed.failed) == ([1, 2], (1,))
    assert raised.endswith("{'by': 0}, seed=5, count=3, generator=True)")


@pytest.mark.parametrize("paired", [False, True])
def test_an_error_has_the_models_traceback_and_a_command_that_repeats_it(tmp_path, paired):
    model = tmp_path / "my model.py"
    model.write_text(
        "def check(x):\n"
        "    assert x < 0.9, x\n"
        "def simulate(label, rng):\n"
        "    check(rng.random())\n"
        "    return 1\n"
    )
    (error,) = outcomes(f"{model}:simulate", Block({"label": "it's $(id)"}, 5, 200, paired))
    summary, *lines, advice = error.splitlines()
    assert summary == f"{lines[-1]} (my model.py:2)"
    assert [line.split()[-1] for line in lines if "File" in line] == ["simulate", "check"]
    words = shlex.split(advice.removeprefix("Repeat this run with: tailrace "))
    assert words[words.index("--run") + 1] != "0"
    again = tailrace(*words)
    assert (again.returncode, again.stderr.splitlines()[-1]) == (1, lines[-1])


def test_a_long_error_keeps_its_summary_and_advice_within_an_answer():
    def simulator(text):
        raise ValueError("first\n" + "x" * 9000)

    short, long = outcomes(simulator, Block({"text": "a"}, 5, 1), Block({"text": "a" * 9000}, 5, 1))
    assert max(len(short), len(long)) <= MAX_ERROR_LENGTH
    assert short.startswith("ValueError: first (test_failures.py:")
    assert short.endswith("repeat(simulator, {'text': 'a'}, seed=5, run=0, generator=True)")
    assert long.endswith("too long to show.")


def test_a_function_from_a_notebook_shows_its_line(monkeypatch):
    source, cell = "lambda seed: seed / 0\n", "<cell 3>"
    monkeypatch.setitem(linecache.cache, cell, (0, None, [source], cell))
    (error,) = outcomes(eval(compile(source, cell, "eval"), {}), Block({}, 5, 1))
    assert f'File "<cell 3>", line 1, in <lambda>\n    {source}' in error


def test_what_cannot_be_sent_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be sent.*inside the function"):
        Pickled.of(lambda: lock.locked())
    with pytest.raises(InputError, match="simulator is 5; give a function"):
        SimulatorPool(5, 1)


def test_prints_go_to_a_file_that_is_named_and_kept_short(tmp_path, capfd, monkeypatch):
    def simulator(length):
        print("x" * length)
        return os.write(2, b"!")

    monkeypatch.setattr(prints, "MAX_BYTES", 2**20)
    log, said = tmp_path / "simulator.log", []
    with local_pool(simulator, 1, state=tmp_path, say=said.append) as pool:
        list(pool.map([Block({"length": 3}, 0, 2)]))
        wait_for(lambda: log.read_text() == "xxx\n!" * 2)
        list(pool.map([Block({"length": 2**20}, 0, 1)]))
        wait_for(lambda: log.read_text().startswith("[earlier prints passed 1 MiB"))
    assert said == [f"What the simulator printed is in {log}"]
    assert capfd.readouterr() == ("", "")


def test_a_silent_simulator_leaves_no_file(tmp_path):
    with prints.kept_prints(None, pytest.fail) as path:
        assert path.exists()
    assert not path.exists()
