"""A real Dask scheduler with worker processes. The scenario runs in a namespace, as a program."""

import json
import logging
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from logging.handlers import BufferingHandler
from pathlib import Path

import psutil
import pytest

import tailrace as tr
from tailraced import run
from tailraced.worker.dask import sender
from tests import network
from tests.cluster import ROOT, tailrace, wait_for
from tests.dask_cluster import dask_client, output_of
from tests.processes import descendant
from tests.races import experiment, undisturbed, verdict, write_experiment

DEFINITION = experiment()


@pytest.mark.faults
def test_dask_gives_the_same_result_though_a_worker_is_killed(tmp_path):
    if reason := network.missing_namespace_tool():
        pytest.skip(reason)
    found = json.loads(output_of("tests.end_to_end.test_dask", tmp_path, cwd=ROOT))
    expected = json.loads(json.dumps(verdict(undisturbed(DEFINITION))))
    assert found["function"] == found["command"] == expected
    assert found["workers that made runs"] == 3  # two, and the one that replaced the dead
    assert found["command's errors"] == []
    assert found["bad address"][0] == 2
    assert "--dask is 'tcp://127.0.0.1:port'" in found["bad address"][1]


@pytest.mark.faults
def test_cancelling_a_task_is_quiet_while_its_result_is_fetched_and_stops_one_that_waits(tmp_path):
    if reason := network.missing_namespace_tool():
        pytest.skip(reason)
    found = json.loads(output_of("tests.end_to_end.test_dask", tmp_path, "cancelling", cwd=ROOT))
    assert found == {"logged": [], "ran": ["first", "last"], "error": "ZeroDivisionError"}


def cancelling(folder):
    released, ran = folder / "released", folder / "ran"

    def note(name):
        with ran.open("a") as file:
            print(name, file=file)
        while not released.exists():
            time.sleep(0.01)

    def waiting():
        return any(client.run(lambda dask_worker: len(dask_worker.state.ready)).values())

    logged = BufferingHandler(10_000)
    logged.setLevel(logging.WARNING)
    with dask_client(1) as client:
        for name in "tornado.application", "distributed.client":
            logging.getLogger(name).addHandler(logged)
        send = sender(client.get_executor())
        send(note, "first")
        wait_for(ran.exists)
        second = send(note, "second")
        wait_for(waiting)
        assert second.cancel()
        wait_for(lambda: not waiting())
        released.touch()
        send(note, "last").result(60)

        for _ in range(120):  # as at the end of a race, with results on their way
            futures = [send(int) for _ in range(20)]
            futures[0].result(60)
            for future in reversed(futures):
                future.cancel()
        error = send(lambda: 1 / 0).exception(60)
    return {
        "logged": [record.getMessage() for record in logged.buffer],
        "ran": ran.read_text().split(),
        "error": type(error).__name__,
    }


def scenario(folder):
    calls = folder / "calls"

    def workers():
        return set(calls.read_text().split()) if calls.exists() else set()

    def simulate(params, rng, size):
        with calls.open("a") as file:
            print(psutil.Process().ppid(), file=file)
        # Runs are slow until the replacement has joined in, so the kill comes in mid-race.
        time.sleep(1 if len(workers()) < 3 else 0)
        return params["shift"] + rng.lognormal(-1, 0.6, size)

    setting = DEFINITION.arms, tr.CVaR(0.7), tr.MomentBound(2, 2, 1)
    with dask_client(2) as client, ThreadPoolExecutor(1) as thread:
        keys = {"seed": 1, "block": 5, "progress": False}
        racing = thread.submit(run, simulate, *setting, executor=client.get_executor(), **keys)
        wait_for(lambda: len(workers()) == 2 or racing.done())
        victim = int(min(workers()))
        assert victim in client.run(os.getpid).values()
        descendant(victim).kill()
        result = racing.result().result
        words = "run", write_experiment(folder, DEFINITION), "--simulator", "tests.races:simulate"
        done = tailrace(*words, "--json", "--dask", client.scheduler.address)
    bad = tailrace(*words, "--dask", "tcp://127.0.0.1:port")
    return {
        "function": verdict(result),
        "workers that made runs": len(workers()),
        "command": verdict(json.loads(done.stdout)),
        "command's errors": [line for line in done.stderr.splitlines() if "Error" in line],
        "bad address": [bad.returncode, bad.stderr],
    }


if __name__ == "__main__":
    print(json.dumps((cancelling if sys.argv[2:] else scenario)(Path(sys.argv[1]))))
