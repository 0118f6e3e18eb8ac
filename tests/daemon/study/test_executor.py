"""`run(..., executor=)` on the standard library's pools."""

import json
import math
import multiprocessing
import os
import pickle
import re
import shutil
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import Queue

import numpy as np
import pytest

import tailrace as tr
from tailraced import load, run
from tailraced.dispatch.commands import Commands
from tailraced.errors import ServiceError
from tailraced.transport.base import Topic
from tailraced.transport.opening import open_log
from tailraced.worker import remote
from tailraced.worker.executor import ExecutorPool
from tailraced.worker.simulators import Block, Function
from tests.cluster import ROOT, wait_for
from tests.processes import descendant, is_alive
from tests.races import experiment, verdict

ARMS = tr.grid(shift=[0.0, 0.6])
race = partial(
    run,
    arms=ARMS,
    objective=tr.CVaR(0.7),
    assumption=tr.MomentBound(2, 2, 1),
    block=5,
    progress=False,
)


def processes(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def cost(shift, rng):
    return shift + rng.lognormal(-1, 0.6) + 0.01 * np.random.random()


@pytest.fixture(autouse=True)
def in_the_checkout(monkeypatch):
    monkeypatch.chdir(ROOT)


@pytest.fixture(scope="module")
def built_in():
    return verdict(race(lambda shift, rng: cost(shift, rng), workers=1).result)


@pytest.fixture(scope="module")
def executor():
    with processes(2) as started:
        yield started


class Watched(Executor):
    """Notes the size of each task, and loses those whose numbers are in `lose`."""

    def __init__(self, inner, lose=()):
        self.inner, self.lose, self.sizes = inner, lose, []

    def submit(self, *task):
        self.sizes.append(len(pickle.dumps(task)))
        if len(self.sizes) not in self.lose:
            return self.inner.submit(*task)
        lost = Future()
        lost.set_exception(ConnectionError("the node is gone"))
        return lost


def test_the_result_is_the_built_in_pools_though_tasks_are_lost(built_in, executor, tmp_path):
    losing = Watched(executor, lose={5, 12})
    study = race(lambda shift, rng: cost(shift, rng), executor=losing, workers=2, state=tmp_path)
    assert verdict(study.result) == verdict(load(tmp_path).result) == built_in
    assert executor.submit(abs, -1).result() == 1


def test_the_function_is_sent_once_and_not_with_blocks(built_in):
    table = np.zeros(100_000)
    with processes(1) as one:  # with more, chance says which of them takes a copy
        watched = Watched(one, lose={5, 12})
        study = race(lambda shift, rng: cost(shift, rng) + table[0], executor=watched, workers=1)
    assert verdict(study.result) == built_in
    assert sum(size > table.nbytes for size in watched.sizes) == 1


class Misrouting(Executor):
    """Gives every block to a late process, and the first copies to one that has the simulator."""

    def __init__(self, early, late, strays):
        self.early, self.late, self.strays = early, late, strays
        self.copies = self.blocks_with_a_copy = 0

    def submit(self, function, setup, *block):
        self.copies += function is remote.install
        self.blocks_with_a_copy += bool(block) and isinstance(setup, remote.Setup)
        is_early = not block and self.copies <= self.strays
        return (self.early if is_early else self.late).submit(function, setup, *block)


def answers_from(executor, blocks):
    answers = Queue()
    with closing(ExecutorPool(executor, Function("tests.races:simulate"), 1, 60)) as pool:
        for block in range(blocks):
            pool.ask(Commands(experiment()).of("a", block))
        pool.start(lambda command, answer: answers.put(answer))
        return sorted(answers.get(timeout=120).block for _ in range(blocks))


@pytest.mark.parametrize("strays", [0, 1, 6])
def test_blocks_wait_for_a_copy_that_went_to_the_wrong_process(strays):
    with processes(1) as early, processes(1) as late:
        routing = Misrouting(early, late, strays)
        assert answers_from(routing, 8) == list(range(8))
    assert (routing.copies, routing.blocks_with_a_copy) == (strays + 1, 0)


def test_a_block_takes_its_own_copy_to_a_process_that_no_other_reaches():
    with processes(1) as early, processes(1) as late:
        routing = Misrouting(early, late, strays=math.inf)
        assert answers_from(routing, 1) == [0]
    assert routing.blocks_with_a_copy == 1


def test_a_broken_pool_loses_no_finished_run_and_any_pool_carries_on(built_in, tmp_path):
    calls, fuse = tmp_path / "calls", tmp_path / "fuse"

    def fragile(shift, rng):
        with calls.open("a") as file:
            file.write(".")
        if fuse.exists() and calls.stat().st_size == 55:  # in block 11, as some runs are repeated
            fuse.unlink()
            time.sleep(60)
        return cost(shift, rng)

    fuse.touch()
    with processes(1) as doomed, ThreadPoolExecutor(1) as thread:
        victim = descendant(doomed.submit(os.getpid).result())
        thread.submit(lambda: wait_for(lambda: not fuse.exists()) and victim.kill())
        with pytest.raises(ServiceError, match="BrokenProcessPool") as raised:
            race(fragile, executor=doomed)
    folder = re.search("state='(.*?)'", str(raised.value))[1]
    try:
        with closing(open_log(Path(folder))) as log:
            stored = [json.loads(record.value) for record in log.read(Topic.SAMPLES, 0)]
        assert sum(len(each.get("values", ())) for each in stored) == 50
        assert verdict(race(fragile, workers=1, state=folder).result) == built_in
    finally:
        shutil.rmtree(folder)


def test_a_pool_that_forks_does_not_keep_the_folder_locked(built_in, tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as forking:
        for _ in range(2):
            assert verdict(race(cost, executor=forking, state=tmp_path).result) == built_in


def test_what_cannot_work_is_refused_before_anything_is_made(executor, tmp_path):
    with ThreadPoolExecutor(1) as threads:
        for simulator, given, words in [
            (cost, threads, "threads of this process.*global random generators"),
            (cost, 4, "executor is 4; give"),
            ("nowhere:simulate", executor, "on the worker .*no module 'nowhere'"),
        ]:
            with pytest.raises(tr.InputError, match=words):
                race(simulator, executor=given, state=tmp_path / "state")
    assert not (tmp_path / "state").exists()
    other = replace(remote.Setup(Function("a:b"), 1), versions="Tailrace 9 on Python 4.0")
    with pytest.raises(tr.InputError, match="the race has Tailrace 9"):
        executor.submit(remote.try_loading, other).result()


def test_a_run_that_crashes_or_hangs_costs_its_block_and_not_the_executor(executor):
    setup = remote.Setup(Function("tests.races:unruly"), timeout=1)
    crash, hang, sound = (
        executor.submit(remote.run_block, setup, Block(params, 0, 1))
        for params in ({"exit": 7}, {"sleep": 600}, {"value": 1.5})
    )
    assert "exit code 7" in crash.result()
    assert "no answer in 1 seconds" in hang.result()
    assert list(sound.result().values) == [1.5]


def test_a_block_that_is_always_lost_stops_the_race_and_is_not_answered(executor):
    answers, losing = Queue(), Watched(executor, lose=range(2, 99))
    with closing(ExecutorPool(losing, Function("tests.races:simulate"), 1, 60)) as pool:
        pool.start(lambda *answer: answers.put(answer))
        pool.ask(Commands(experiment()).of("a", 0))
        with pytest.raises(ServiceError, match="the node is gone"):
            wait_for(pool.check)
    assert answers.empty()


def test_an_idle_simulator_is_unloaded(monkeypatch):
    setup = remote.Setup(Function("tests.races:unruly"), 60, sender="another")
    (pid,) = remote.run_block(setup, Block({}, 0, 1)).values
    assert list(remote.run_block(setup.key, Block({}, 0, 1)).values) == [pid]
    monkeypatch.setattr(remote, "IDLE_SECONDS", 0)
    wait_for(lambda: not is_alive(int(pid)))
    assert isinstance(remote.run_block(setup.key, Block({}, 0, 1)), remote.SetupMissing)


class Forgetful(Executor):
    """The first task of each of these functions never ends."""

    def __init__(self, inner, *functions):
        self.inner, self.functions, self.forgotten = inner, set(functions), []

    def submit(self, function, *arguments):
        if function not in self.functions:
            return self.inner.submit(function, *arguments)
        self.functions.remove(function)
        self.forgotten.append(Future())
        return self.forgotten[-1]


def test_a_task_that_never_ends_is_submitted_again(built_in, executor, monkeypatch):
    monkeypatch.setattr("tailraced.worker.executor.FIRST_RESEND_SECONDS", 0.2)
    forgetful = Forgetful(executor, remote.try_loading, remote.run_block)
    study = race(
        lambda shift, rng: cost(shift, rng), executor=forgetful, workers=1, lease_seconds=1
    )
    assert verdict(study.result) == built_in
    assert [future.cancelled() for future in forgetful.forgotten] == [True, True]


def test_blocks_do_not_wait_for_ever_for_a_copy_of_the_simulator(built_in):
    with processes(1) as early, processes(1) as late:
        forgetful = Forgetful(Misrouting(early, late, 0), remote.install)
        study = race(
            lambda shift, rng: cost(shift, rng), executor=forgetful, workers=1, lease_seconds=0.2
        )
    assert (verdict(study.result), len(forgetful.forgotten)) == (built_in, 1)
