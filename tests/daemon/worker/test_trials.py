"""Whether a run counts never depends on what it drew, nor on the process that made it."""

import os
import random
import time
from contextlib import closing, suppress

import numpy as np
import pytest
from scipy import stats

from tailraced.protocol.messages import Fatal
from tailraced.worker.pool import SimulatorPool
from tailraced.worker.simulators import Block
from tailraced.worker.simulators.function import FunctionModel
from tailraced.worker.simulators.runs import run_entropy, run_seed
from tests.simulated import draw

RUNS = 120


def outage(params, seed):
    rare = np.random.default_rng(seed).random() < params["p"]
    return 100 + random.Random(seed).random() if rare else 0.0


def outage_of_globals(params, seed):
    return random.Random(seed).random() if random.random() < 0.1 else 0.0


def rare_second_draw(params, seed):
    first = stats.uniform.rvs(random_state=seed)
    return first + stats.uniform.rvs(random_state=seed) if first < 0.1 else first


def rare_read(p, seed):
    return p["p"] + 100 if np.random.default_rng(seed).random() < 0.1 else 0.0


def rare_failure(p, rng):
    total = sum(p.values())
    return p["storm"] if rng.random() < 0.1 else total


def rare_read_of_two(p, rng):
    return p["q"] if rng.random() < 0.5 else 0.0


def outcome(model, block):
    try:
        return model(block).make(0)
    except Exception as error:
        return type(error)


@pytest.mark.parametrize(
    ("simulator", "params", "form"),
    [
        (outage, {"p": 0.1}, "auto"),
        (outage, {"p": 0.5}, "auto"),
        (outage, {"p": 0.9}, "auto"),
        (outage, {"p": 0.1}, "generator"),
        (outage_of_globals, {}, "auto"),
        (rare_second_draw, {}, "legacy"),
        (rare_read, {"p": 1}, "auto"),
        (rare_failure, {"p": {"calm": 1}}, "auto"),
        (rare_read_of_two, {"p": 1, "q": 2}, "auto"),
    ],
)
def test_a_new_process_and_an_old_one_answer_alike(simulator, params, form):
    blocks = [Block(params, seed, 1, seed_form=form) for seed in range(RUNS)]
    old = FunctionModel(simulator)
    in_turn = [outcome(old, block) for block in blocks]
    assert in_turn == [outcome(FunctionModel(simulator), block) for block in blocks]
    assert len(set(in_turn)) > 1


def test_a_late_refusal_ends_the_race_though_failures_are_charged():
    def simulate(params, seed):
        return outage(params, seed)

    first = int(np.argmax(np.random.default_rng(5).random(RUNS) < 0.02))
    with closing(SimulatorPool(simulate, 1, 60)) as pool:
        ((_, error),) = pool.map([Block({"p": 0.02}, 5, RUNS, partial=True)])
    assert isinstance(error, Fatal)
    assert "Annotate the argument seed: int" in error
    assert "in outage\n" in error
    assert f"run={first}," in error


@pytest.mark.parametrize("simulator", [outage_of_globals, rare_read])
def test_a_run_that_is_made_again_draws_the_same(simulator):
    def plainly(params, seed: int):
        return simulator(params, seed)

    values = draw(simulator, {"p": 1}, 5, RUNS)
    assert values.tolist() == draw(plainly, {"p": 1}, 5, RUNS).tolist()
    assert 0 < np.count_nonzero(values) < RUNS


def test_a_run_that_is_made_again_spawns_the_same():
    def simulator(p, rng):
        value = rng.spawn(1)[0].random()
        return value * p["p"] if value < 0.1 else value

    rng = np.random.default_rng(5)
    assert draw(simulator, {"p": 2}, 5, RUNS).tolist() == [
        simulator({"p": 2}, rng) for _ in range(RUNS)
    ]


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: os._exit(1), lambda: time.sleep(600)])
def test_a_trial_that_fails_is_charged_to_no_run(fault):
    seeds = [run_seed(run_entropy(5, position)) for position in range(3)]
    tried = []
    with suppress(ZeroDivisionError):
        draw(lambda params, seed: tried.append(int(seed)) or 1 / 0, {}, 5, 1)

    def simulator(params, seed):
        if int(seed) == tried[0]:
            fault()
        np.random.default_rng(seed).random()
        return random.Random(seed).random()

    with closing(SimulatorPool(simulator, 1, 2)) as pool:
        ((_, made),) = pool.map([Block({}, 5, 3, partial=True)])
    assert (made.values, made.failed) == ([random.Random(seed).random() for seed in seeds], ())


def test_an_arm_that_always_crashes_is_charged_after_a_few_trials():
    with closing(SimulatorPool(lambda params, seed: os._exit(1), 1, 60)) as pool:
        ((_, made),) = pool.map([Block({}, 5, 1, partial=True)])
    assert made.failed == (0,)


@pytest.mark.parametrize(
    "make",
    [
        lambda note: lambda params, rng: note(),
        lambda note: lambda p, seed: note(),
        lambda note: lambda p, rng: note(),
    ],
)
def test_other_forms_cost_no_trial(make):
    calls = []
    draw(make(lambda: calls.append(1) or 1.0), {"p": 1}, 5, 4)
    assert len(calls) == 4
