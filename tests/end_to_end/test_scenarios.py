"""Scenarios and severity as users give them: to `run`, to an executor, and to workers on Kafka."""

import json
import multiprocessing
import os
import shlex
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

import tailrace as tr
from examples import levee
from tailraced import load, run
from tailraced.experiment.file import load_experiment
from tailraced.transport.base import Topic
from tests.cluster import ROOT, tailrace
from tests.races import verdict

LEVEE = "--simulator", "examples/levee.py:cost", "--scenarios", "examples/levee.py:storms"
YEARS = pd.DataFrame({"year": range(1985, 2025), "rain": np.linspace(1, 3, 40)})


@pytest.fixture(autouse=True)
def in_the_checkout(monkeypatch):
    monkeypatch.chdir(ROOT)


@pytest.fixture(scope="module")
def levees():
    done = tailrace("run", "examples/levee.toml", *LEVEE, "--workers", 2, "--json", cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_levee_example_finds_the_best_height_in_thousands_of_runs(levees):
    assert (levees["winner"], levees["warnings"]) == ("height=6.5", [])
    assert levees["samples"] < 20_000


def test_an_executor_gives_the_same_race(levees):
    arms = load_experiment(ROOT / "examples/levee.toml").arms
    keys = {"severity": "surge", "min_samples": 0, "tolerance": 5, "block": 50, "progress": False}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        study = run(
            levee.cost, arms, tr.CVaR(0.999), scenarios=levee.storms, executor=executor, **keys
        )
    assert verdict(study.result) == verdict(levees)


@pytest.mark.integration
def test_a_farm_on_kafka_gives_the_same_race(cluster, levees):
    cluster.start("worker", *LEVEE, "--workers", 1, cwd=ROOT)
    cluster.daemon(ROOT / "examples/levee.toml")
    assert verdict(cluster.decisions("levee")[0]) == verdict(levees)
    assert json.loads(cluster.command("audit", "levee", "--json").stdout)["identical"]
    assert {each["reason"] for each in cluster.messages(Topic.DEAD_LETTERS)} <= {"late_answer"}


def test_an_edit_to_one_cell_of_a_table_is_noticed_and_a_new_copy_is_none(tmp_path):
    def race(years):
        years.to_csv(tmp_path / "years.csv", index=False)
        keys = {"scenarios": tmp_path / "years.csv", "state": tmp_path / "state", "block": 20}
        arms, keys = tr.grid(drains=[1, 2]), keys | {"workers": 1, "progress": False}
        return run(lambda drains, rain: rain / drains, arms, tr.VaR(0.9), **keys).samples()

    first = race(YEARS)
    assert (first.groupby("scenario")["year"].nunique() == 1).all()
    assert first.equals(race(YEARS))
    again = race(YEARS.assign(rain=YEARS["rain"].where(YEARS["year"] != 1990, 1.3)))
    assert set(again.query("year == 1990")["rain"]) == {1.3}
    assert not again["year"][:20].equals(first["year"][:20])
    assert again.equals(load(tmp_path / "state").samples())


def crashes_in_the_wettest_year(drains, year, rain, rng):
    if year == 2024 and drains == 1 and rng.random() < 0.06:
        os._exit(3)
    return (rain + rng.random()) / drains


def test_a_run_that_crashes_keeps_its_weight_and_its_scenario():
    keys = {"severity": "rain", "failure_loss": 50, "max_attempts": 1, "block": 100, "workers": 1}
    arms, simulate = tr.grid(drains=[1, 2]), crashes_in_the_wettest_year
    study = run(
        simulate, arms, tr.CVaR(0.9), scenarios=YEARS, max_samples=400, progress=False, **keys
    )
    failed = study.samples().query("failed")
    assert set(failed["year"]) == {2024}
    assert failed["weight"].between(0, 0.5).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenarios": {"height": [1, 2]}}, "'height' is both a param and a column"),
        ({"severity": "surge"}, "no scenarios are given"),
    ],
)
def test_scenarios_that_do_not_fit_are_refused_before_any_run(keys, message):
    with pytest.raises(tr.InputError, match=message):
        run(levee.cost, tr.grid(height=[5, 6]), tr.CVaR(0.99), workers=1, progress=False, **keys)


def test_the_command_in_an_error_meets_the_same_scenario(tmp_path):
    (tmp_path / "m.py").write_text("def cost(height, surge):\n    raise KeyError(surge)\n")
    flags = "--simulator", f"{tmp_path}/m.py:cost", *LEVEE[2:], "--workers", 1, "--json"
    reason = json.loads(tailrace("run", "examples/levee.toml", *flags, cwd=ROOT).stdout)["reason"]
    surge = reason.rpartition("KeyError: ")[2].split()[0]
    repeated = tailrace(*shlex.split(reason.rpartition("with: tailrace ")[2]), cwd=ROOT)
    assert f"KeyError: {surge}" in repeated.stderr
