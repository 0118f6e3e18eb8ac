"""The examples that need no assumption, run with the commands that their README gives."""

import json
import shlex
import shutil
import subprocess

import pytest

from tests.cluster import ROOT, tailrace

README = (ROOT / "examples/README.md").read_text().splitlines()


def words_of(start):
    (line,) = (line for line in README if line.startswith(start))
    return shlex.split(line)


@pytest.fixture
def race(tmp_path):
    def race(name):
        for file in (ROOT / "examples").glob(f"{name}.*"):
            shutil.copy(file, tmp_path)
        if (tmp_path / f"{name}.c").exists():
            subprocess.run(words_of("cc "), cwd=tmp_path, check=True)
        done = tailrace(*words_of(f"tailrace run {name}.toml")[1:], "--json", cwd=tmp_path)
        assert done.returncode == 0, done.stdout + done.stderr
        result = json.loads(done.stdout)
        return result["winner"], result["arms"][result["winner"]]

    return race


@pytest.mark.parametrize("name", ["bank", "stockroom"])
def test_a_dozen_lines_are_enough(name):
    assert len((ROOT / f"examples/{name}.toml").read_text().splitlines()) <= 12


def test_a_simpy_model_races_over_a_grid(race):
    winner, arm = race("bank")
    assert winner == "tellers=3, policy=shortest"
    assert arm["params"] == {"tellers": 3, "policy": "shortest"}
    assert 7 < arm["output_means"]["longest_visit"] < 11


def test_a_program_in_c_races_over_a_table_of_designs(race):
    winner, arm = race("stockroom")
    assert (winner, arm["params"]) == ("balanced", {"reorder": 15, "level": 45})


def test_a_queue_is_staffed_at_the_least_cost_under_a_limit_on_waiting(race):
    assert race("staffing")[0] == "agents=6"
