"""Hash seeds, thread limits and NumPy's version, any of which can change a model's values."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

import tailrace as tr
from tailraced import run
from tailraced.protocol import catalog
from tailraced.transport.opening import open_log
from tailraced.worker import environment
from tailraced.worker.pool import SimulatorPool
from tailraced.worker.simulators import Block
from tests.daemon.study.test_executor import processes
from tests.races import experiment
from tests.virtual import World, honest

LIMITS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


@pytest.fixture(autouse=True)
def eight_cores_and_no_settings(monkeypatch):
    monkeypatch.setattr(environment, "cores", lambda: 8)
    for name in *LIMITS, "PYTHONHASHSEED":
        monkeypatch.delenv(name, raising=False)


def race(simulate, state, budget, **options):
    setting = tr.grid(shift=[0.0, 1e-3]), tr.VaR(0.7)
    keys = {"block": 5, "max_samples": budget, "progress": False, "workers": 1} | options
    return run(simulate, *setting, state=state, **keys)


def values(study):
    return study.samples()["value"].tolist()


def stored(state):
    with closing(open_log(state)) as log:
        return catalog.read_listings(log)[-1].snapshot()


def hashing():
    """Its values are all below 2 with a hash seed of 0, and all above with Dask's."""
    program = [sys.executable, "-c", "print(hash('a'))"]
    on_dask = int(subprocess.check_output(program, env=os.environ | {"PYTHONHASHSEED": "6640"}))
    return lambda shift, rng: shift + rng.random() + 2 * (hash("a") == on_dask)


def as_an_earlier_release_left_it(state):
    with closing(sqlite3.connect(state / "log.sqlite")) as log, log:
        assert log.execute("DELETE FROM records WHERE key=?", (b"environments-1",)).rowcount


@pytest.mark.parametrize(
    ("size", "given", "limits"),
    [
        (2, {}, [4, 4, 4]),
        (2, {"MKL_NUM_THREADS": "7"}, [4, 4, 7]),
        (1, {"OMP_NUM_THREADS": "3"}, [3, 3, 3]),
    ],
)
def test_the_processes_share_the_cores_unless_the_user_says_otherwise(
    monkeypatch, size, given, limits
):
    for name, value in given.items():
        monkeypatch.setenv(name, value)
    with closing(SimulatorPool(lambda name: int(os.environ[name]), size)) as pool:
        made = pool.map(Block({"name": name}, 0, 1) for name in LIMITS)
        assert [batch.values[0] for _, batch in made] == limits


def test_the_hash_seed_that_dask_sets_changes_no_value(monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "6640")  # as a LocalCluster does, here and in its workers
    with processes(1) as executor:
        assert max(values(race(hashing(), None, 40, executor=executor))) < 2


def test_a_study_that_was_made_on_dask_keeps_its_values(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(environment, "chosen_hash_seed", lambda: "6640")
        race(hashing(), tmp_path, 40)
    as_an_earlier_release_left_it(tmp_path)
    with processes(1) as executor:
        race(hashing(), tmp_path, 80, executor=executor)
    assert any("repeat only with PYTHONHASHSEED=6640" in note for note in stored(tmp_path).notes)
    assert min(values(race(hashing(), tmp_path, 120))) > 2
    assert (stored(tmp_path).reused >= 80, stored(tmp_path).notes) == (True, ())


def test_stored_runs_that_round_by_the_threads_still_match(tmp_path):
    def simulate(shift, rng):
        return shift + rng.random() + 1e-5 * int(os.environ["OMP_NUM_THREADS"])

    first = values(race(simulate, tmp_path, 40))
    assert set(first) < set(values(race(simulate, tmp_path, 80, workers=2)))


@pytest.mark.parametrize("resumed", [False, True])
@pytest.mark.parametrize("version", [np.__version__, "9.1.0"])
def test_numpy_is_named_if_it_has_changed_with_the_values(version, resumed):
    def upgraded(command):
        (answer,) = honest(command)
        answer.values = [value / 2 for value in answer.values]
        answer.worker = answer.worker.replace(np.__version__, version)
        return [answer]

    world, definition = World(), experiment(gap=0.1, max_samples=300)
    if resumed:
        world.submit(definition)
        daemon = world.start_daemon()
        world.run_until(lambda: len(world.started) > 20)
        world.daemons.remove(daemon)
        world.run(60)
    else:
        world.finish(experiment(gap=0.1, max_samples=100))
    world.behave = upgraded
    decision = world.finish(definition)
    said = decision["reason"] if resumed else world.daemons[0].shown().notes[0]
    if version == np.__version__:
        assert said.startswith("The simulator has changed")
    else:
        assert "NumPy has changed to 9.1.0" in said
        assert f"numpy=={np.__version__}" in said
        assert "simulator" not in said


def test_an_edit_is_seen_in_every_environment(tmp_path):
    race(lambda shift, rng: shift + rng.random(), tmp_path, 40)
    as_an_earlier_release_left_it(tmp_path)
    edited = race(lambda shift, rng: int(os.environ["PYTHONHASHSEED"]) - rng.random(), tmp_path, 80)
    assert (stored(tmp_path).reused, max(values(edited)) < 0) == (0, True)
