"""Ordinary models with ordinary faults, through `tailrace run`: none yields a wrong winner."""

import json
import shlex
import sys
from textwrap import dedent

import pytest

from tests.cluster import tailrace

# The VaR at 0.9 of "steady" is 2.3, and that of "wild" 4.7. The median of "wild" is the lower.
TWO_ARMS = """
    objective = { kind = "var", level = 0.9 }
    arms.steady = { median = 2, spread = 0.1 }
    arms.wild = { median = 1, spread = 1.2 }
"""


@pytest.fixture
def race(tmp_path):
    def race(model, toml=TWO_ARMS, *flags, as_json=True):
        (tmp_path / "model.py").write_text(dedent(model))
        (tmp_path / "race.toml").write_text(f'name = "race"\n{dedent(toml)}')
        flags = flags or ("--simulator", "model.py:simulate")
        options = "--workers", 1, "--timeout", 60, *["--json"] * as_json
        done = tailrace("run", "race.toml", *flags, *options, cwd=tmp_path)
        return done, json.loads(done.stdout) if as_json and done.stdout else None

    return race


def test_params_that_one_run_uses_up_are_whole_for_the_next(race):
    model = """
        def simulate(params, rng):
            load = rng.uniform(0, 8)
            drawn = min(load, params["charge"])
            params["charge"] -= drawn
            return params["rent"] + load - drawn
    """
    toml = """
        block = 40
        objective = { kind = "cvar", level = 0.75 }
        assumption = { lower = 0, upper = 10 }
        arms.battery = { charge = 8, rent = 1 }
        arms.none = { charge = 0, rent = 0 }
    """
    _, result = race(model, toml)
    assert (result["winner"], result["arms"]["battery"]["estimate"]) == (
        "battery",
        pytest.approx(1),
    )


@pytest.mark.parametrize(
    "model",
    [
        """
        def simulate(params, rng):
            if rng.random() < params["crash"]:
                raise RuntimeError("diverged")
            return params["base"] + rng.random()
        """,
        """
        def simulate(params, rng, size):
            if (rng.random(size) < params["crash"]).any():
                raise RuntimeError("diverged")
            return params["base"] + rng.random(size)
        """,
    ],
    ids=["one run", "whole block"],
)
def test_a_failure_is_charged_to_the_run_that_failed(race, model):
    toml = """
        block = 50
        failure_loss = 10
        max_attempts = 2
        objective = { kind = "mean" }
        assumption = { lower = 0, upper = 10 }
        arms.quick = { base = 0, crash = 0.03 }
        arms.sure = { base = 3, crash = 0 }
    """
    # Charging whole blocks would put the mean of "quick" at 7.9, far above the 3.5 of "sure".
    _, result = race(model, toml)
    quick, sure = result["arms"].values()
    assert result["winner"] == "quick"
    assert quick["lower"] < 0.03 * 10 + 0.97 * 0.5 < quick["upper"]
    assert (0 < quick["charged"] < 0.15 * quick["samples"], sure["charged"]) == (True, 0)


def test_a_model_that_fixes_its_seed_has_no_winner_unless_it_is_deterministic(race):
    model = """
        import random
        def simulate(median, spread):
            random.seed(42)
            return median * random.lognormvariate(0, spread)
    """
    done, result = race(model)
    assert (done.returncode, result["winner"]) == (3, None)
    assert "seed" in result["reason"]
    assert race(model, f"deterministic = true\n{dedent(TWO_ARMS)}")[1]["winner"] == "wild"


def test_a_model_may_have_a_process_pool_of_its_own(race):
    model = """
        import multiprocessing
        import numpy as np
        def noise(seed):
            return np.random.default_rng(seed).normal()
        def simulate(params, rng):
            with multiprocessing.Pool(1) as pool:
                (drawn,) = pool.map(noise, [rng.integers(2**31)])
            return params["median"] * np.exp(params["spread"] * drawn)
    """
    toml = TWO_ARMS.replace("0.9", "0.5").replace("median = 1,", "median = 50,")
    assert race(model, toml)[1]["winner"] == "steady"


def test_a_model_that_always_fails_has_no_winner_whatever_a_failure_costs(race):
    toml = f"failure_loss = 100\nmax_attempts = 1\ntolerance = 0.5\n{dedent(TWO_ARMS)}"
    done, result = race("def simulate(params, rng): return float('nan')", toml)
    assert (done.returncode, result["winner"]) == (3, None)
    assert "returned nan" in result["reason"]
    assert all(arm["charged"] == arm["samples"] > 0 for arm in result["arms"].values())


def test_a_model_that_fails_at_once_shows_its_traceback_and_how_to_repeat_it(race, tmp_path):
    model = """
        def simulate(median, spread, seed):
            print("warming up")
            return medain
    """
    flags = "--simulator", "model.py:simulate", "--state", "state"
    done, _ = race(model, TWO_ARMS, *flags, as_json=False)
    shown = done.stdout + done.stderr
    assert (done.returncode, "return medain" in shown, "warming up" in shown) == (3, True, False)
    assert "state/simulator.log" in shown
    assert 0 < (tmp_path / "state/simulator.log").read_text().count("warming up") < 50
    command = shown.partition("Repeat this run with: tailrace ")[2].splitlines()[0]
    again = tailrace(*shlex.split(command), cwd=tmp_path)
    assert (again.stdout, "NameError" in again.stderr) == ("warming up\n", True)


def test_params_reach_a_program_unchanged_and_its_standard_error_comes_back(race, tmp_path):
    text = "; rm model.py $(id) 'a' \"b\"  c\nd"
    model = """
        import sys
        open("seen", "w").write(sys.argv[1])
        sys.exit("no licence")
    """
    toml = f'objective.kind = "mean"\ngrid = {{ n = [1, 2], text = {json.dumps(text)} }}'
    command = f"{shlex.quote(sys.executable)} -S model.py {{text}} {{n}}"
    _, result = race(model, toml, "--command", command)
    assert (result["state"], "no licence" in result["reason"]) == ("failed", True)
    assert ((tmp_path / "seen").read_text(), (tmp_path / "model.py").exists()) == (text, True)
