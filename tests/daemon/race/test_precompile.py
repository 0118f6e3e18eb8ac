"""What the first race compiles, and when."""

import subprocess
import sys

import numpy as np
import pytest

import tailrace as tr
from tailrace.problem.terms import Terms
from tailrace.samples.summary import summarise
from tailraced.race.solver.precompile import kernels_of
from tests.cluster import tailrace
from tests.races import experiment, write_experiment

# Loading a kernel from disk does not load those that it calls, so the outermost are compared.
PROBE = """
import numpy as np, tailrace as tr
from tailrace.problem.terms import Terms
from tailraced.race.solver.precompile import kernels_of

rng, terms = np.random.default_rng(0), Terms(("a", "b", "c"), tr.CVaR(0.9), block=20)
calls = kernels_of(terms, rng.lognormal(size=20))
assert not any(kernel.signatures for kernel, _ in calls), "finding them compiled some"
race = tr.Race(terms.arms, terms.objective, block=20, max_samples=3000)
while not race.done:
    for ask in race.ask():
        race.tell(ask.arm, ask.start, rng.lognormal(size=ask.count) + 0.1 * ord(ask.arm))
print(len(calls), sum(signature in kernel.signatures for kernel, signature in calls))
"""


def test_a_trial_race_names_kernels_that_the_real_one_calls():
    output = subprocess.check_output([sys.executable, "-c", PROBE], text=True)
    named, used = map(int, output.split())
    assert named == used >= 10


@pytest.mark.parametrize("objective", [tr.VaR(0.9), tr.CVaR(0.9), tr.Mean(), tr.MeanCVaR(0.9)])
def test_a_pooled_trial_race_gets_as_far_as_its_bets(objective):
    terms = Terms(("a", "b"), objective, pooled=True)
    runs = np.array([summarise(run) for run in np.random.default_rng(0).lognormal(size=(20, 50))])
    assert "log_wealth" in [kernel.__name__ for kernel, _ in kernels_of(terms, runs)]


def test_a_mistake_in_the_simulator_shows_before_anything_is_compiled(tmp_path):
    (tmp_path / "model.py").write_text("def simulate(shift, rng):\n    return shfit\n")
    file, cache = write_experiment(tmp_path, experiment(assumption={})), tmp_path / "cache"
    words = "run", file, "--simulator", "model.py:simulate", "--workers", 1
    done = tailrace(*words, cwd=tmp_path, env={"NUMBA_CACHE_DIR": cache})
    assert "NameError" in done.stdout + done.stderr
    assert "Compiling" not in done.stderr
    assert not list(cache.rglob("*.nb?"))
