"""Real processes, with a simulator that does what its params say."""

import math
import multiprocessing
import os
import queue
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from itertools import count

import pytest

from tailrace.errors import InputError
from tailraced.protocol import messages
from tailraced.worker.pool import SimulatorPool
from tailraced.worker.process import SimulatorProcess
from tailraced.worker.simulators import Block
from tests.cluster import ROOT, wait_for
from tests.processes import is_alive


@pytest.fixture(autouse=True)
def in_the_checkout(monkeypatch):
    monkeypatch.chdir(ROOT)


@contextmanager
def working(timeout=60):
    """Gives the pool, a way to ask it for a block, and a way to wait for the next answer."""
    answers, blocks = queue.Queue(), count()

    def ask(run="r", **params):
        names = {"experiment": "e", "run": run, "arm": "a", "reply_topic": "samples"}
        numbers = {"block": next(blocks), "count": 1, "seed": 0, "reply_partition": 0}
        pool.ask(messages.Command(v=1, **names, **numbers, params=params))

    with closing(SimulatorPool("tests.races:unruly", 1, timeout)) as pool:
        pool.start(lambda _, answer: answers.put(answer))
        yield pool, ask, lambda: answers.get(timeout=120)


def test_each_way_to_fail_costs_one_block_and_is_named():
    failures = [
        ({"raise": "diverged"}, "ArithmeticError: diverged (races.py:"),
        ({"value": "nan"}, "returned nan"),
        ({"exit": 7}, "exit code 7"),
        ({"signal": int(signal.SIGKILL)}, "signal 9"),
        ({"sleep": 600}, "no answer in 2 seconds"),
    ]
    with working(timeout=2) as (_, ask, answer):
        for params, cause in failures:
            ask(**params)
            assert cause in answer().error
        ask(value=1.5)
        assert answer().values == [1.5]


def test_quick_blocks_go_in_batches_and_a_fault_among_them_costs_its_own_block(monkeypatch):
    monkeypatch.setattr("tailraced.worker.pool.QUICK_SECONDS", math.inf)
    odd = {5: {"raise": "diverged"}, 9: {"sleep": 0.1}, 50: {"exit": 7}}
    with working() as (pool, ask, answer):
        batches, real = [], SimulatorProcess.run_batch
        monkeypatch.setattr(
            SimulatorProcess,
            "run_batch",
            lambda *given: batches.append(real(*given)) or batches[-1],
        )
        for block in range(70):
            ask(value=block, **odd.get(block, {}))
        answers = [answer() for _ in range(70)]
        wait_for(lambda: not len(pool.backlog))
    assert [each.values for each in answers] == [None if n in (5, 50) else [n] for n in range(70)]
    assert ("diverged" in answers[5].error, "exit code 7" in answers[50].error) == (True, True)
    assert max(map(len, batches)) > 1
    assert [] in batches


def test_a_long_run_of_an_ended_experiment_is_killed_unanswered():
    with working() as (pool, ask, answer):
        ask("ended", sleep=600)
        wait_for(lambda: not pool.backlog.unfinished_offsets(patience=0))
        pool.stop(messages.Stop(v=1, experiment="e", run="ended", stop="cancelled"))
        ask("other")
        assert answer().run == "other"


def test_draining_finishes_the_running_block_and_starts_no_other():
    with working() as (pool, ask, answer):
        ask(sleep=1, value=1)
        wait_for(lambda: not pool.backlog.unfinished_offsets(patience=0))
        ask(value=2)
        pool.drain()
        assert (answer().values, len(pool.backlog)) == ([1.0], 1)


def test_a_simulator_that_does_not_load_is_bad_input():
    with (
        closing(SimulatorPool("nowhere:simulate", 1, 60)) as pool,
        pytest.raises(InputError, match="nowhere"),
    ):
        pool.wait_until_loaded()


def test_a_simulator_does_not_outlive_a_killed_worker():
    script = """if True:
        import time
        from tailraced.protocol import messages
        from tailraced.worker.pool import SimulatorPool
        pool = SimulatorPool("tests.races:unruly", 1, 600)
        pool.start(lambda _, answer: print(int(answer.values[0]), flush=True))
        for block, params in enumerate([{}, {"sleep": 600}]):
            pool.ask(messages.Command(v=1, experiment="e", run="r", arm="a", block=block, count=1,
                                  seed=0, params=params, reply_topic="s", reply_partition=0))
        time.sleep(600)
    """
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        simulator = int(parent.stdout.readline())
        assert is_alive(simulator)
        parent.kill()
    assert wait_for(lambda: not is_alive(simulator))


def test_blocks_come_back_in_order_and_leaving_early_frees_the_processes():
    blocks = [Block({"sleep": 0.1 * (n == 0), "value": n}, 0, 1) for n in range(20)]
    with closing(SimulatorPool("tests.races:unruly", 2, 600)) as pool:
        with closing(pool.map([blocks[1], *[Block({"sleep": 600}, 0, 1)] * 9])) as left:
            next(left)
        assert [outcome.values for _, outcome in pool.map(blocks)] == [[n] for n in range(20)]


def test_a_fork_obeys_sigterm_and_hides_no_crash():
    def simulator(crash):
        fork = multiprocessing.get_context("fork").Process(target=time.sleep, args=(600,))
        fork.start()
        if crash:
            os._exit(7)
        fork.terminate()
        fork.join()
        return -fork.exitcode

    with closing(SimulatorPool(simulator, 1, 60)) as pool:
        (_, ended), (_, crashed) = pool.map(Block({"crash": each}, 0, 30) for each in (False, True))
    assert ended.values == [signal.SIGTERM] * 30
    assert "exit code 7" in crashed


def test_a_paired_command_is_run_on_the_seed_that_its_arms_share():
    names = {"experiment": "e", "run": "r", "arm": "a", "reply_topic": "s", "reply_partition": 0}
    command = messages.Command(v=1, **names, block=0, count=2, seed=1, shared_seed=0, params={})
    assert Block.of(command) == Block({}, 0, 2, paired=True, seed_form="integer", racing=True)
