"""`simulate(params, seed)` got a Generator in release 0.1 and an integer in 0.2. Both work."""

import hashlib
import json
import pickle
import random

import numpy as np
import pytest
from scipy import stats

from tailraced.protocol import messages
from tailraced.worker.simulators import Block, Pickled
from tailraced.worker.simulators.function import FunctionModel
from tests.simulated import draw

INTEGERS = [
    1 + int.from_bytes(hashlib.sha256(f"5:{run}".encode()).digest()[:8], "big") % (2**31 - 2)
    for run in range(4)
]


def two_draws(params, seed):
    return stats.expon.rvs(random_state=seed) - stats.expon.rvs(random_state=seed)


def two_generators(params, seed):
    return np.random.default_rng(seed).random() - np.random.default_rng(seed).random()


def annotated(params, seed: int):
    return np.random.default_rng(seed).random()


def catches_all(params, seed):
    try:
        return random.Random(seed).random()
    except Exception:
        return 1e9


def seeds_numpy(params, seed):
    np.random.seed(seed)
    return np.random.random()


def checks(params, seed):
    assert isinstance(seed, int)
    return seed


@pytest.mark.parametrize("form", ["auto", "generator"])
@pytest.mark.parametrize(
    "simulator",
    [
        two_draws,
        two_generators,
        lambda params, seed: np.random.default_rng(seed).spawn(2)[1].random(),
        lambda params, seed: seed.random() * isinstance(seed, np.random.Generator),
    ],
)
def test_a_function_that_takes_a_generator_has_the_values_of_release_0_1(simulator, form):
    rng = np.random.default_rng(5)
    expected = [simulator({}, rng) for _ in range(4)]
    assert draw(simulator, {}, 5, 4, seed_form=form).tolist() == expected


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(
    "simulator",
    [
        lambda params, seed: random.Random(seed).random(),
        lambda params, seed: np.random.default_rng(seed).random() + random.Random(seed).random(),
        lambda params, seed: random.Random(f"{seed}-arrivals").random(),
        lambda params, seed: random.Random(hash((seed, 1))).random(),
        lambda params, seed: np.random.RandomState(seed).random(),
        lambda params, seed: np.random.default_rng(seed + 1).random(),
        lambda params, seed: np.random.default_rng([seed, 1]).random(),
        lambda params, seed: np.random.SeedSequence(seed).generate_state(1)[0],
        lambda params, seed: float(str(seed)),
        lambda params, seed: json.loads(json.dumps(seed)),
        lambda params, seed: pickle.loads(pickle.dumps(seed)) % 1000,
        lambda params, seed: seed,
        lambda seed: np.random.default_rng(seed).random() - np.random.default_rng(seed).random(),
        annotated,
        catches_all,
        seeds_numpy,
        checks,
    ],
)
def test_a_function_that_needs_an_integer_has_the_values_of_release_0_2(simulator, paired):
    arguments = simulator.__code__.co_argcount
    expected = [simulator(*({}, seed)[-arguments:]) for seed in INTEGERS]
    assert draw(simulator, {}, 5, 4, paired=paired).tolist() == expected


def test_a_study_of_release_0_2_keeps_its_values_unless_its_draws_repeated_each_other():
    def once(params, seed):
        return stats.expon.rvs(random_state=seed)

    for simulator, form in (once, "integer"), (two_generators, "integer"), (two_draws, "auto"):
        continued = draw(simulator, {}, 5, 4, seed_form="legacy")
        assert continued.tolist() == draw(simulator, {}, 5, 4, seed_form=form).tolist()


def test_a_study_keeps_the_form_that_it_began_with():
    def simulator(params, seed):
        return np.random.default_rng(seed).random()

    of_integers = [np.random.default_rng(seed).random() for seed in INTEGERS]
    assert draw(simulator, {}, 5, 4, seed_form="integer").tolist() == of_integers
    of_generator = np.random.default_rng(5).random(4).tolist()
    assert draw(annotated, {}, 5, 4, seed_form="generator").tolist() == of_generator
    methods = draw(lambda params, seed: seed.random(), {}, 5, 4, seed_form="integer")
    assert methods.tolist() == of_generator


@pytest.mark.parametrize("error", [TypeError, ValueError, ConnectionError])
def test_a_failure_of_the_model_is_not_tried_again_with_an_integer(error):
    def simulator(params, seed):
        calls.append(type(seed))
        if error is not ConnectionError:
            seed.random()
        raise error("diverged")

    calls = []
    with pytest.raises(error):
        draw(simulator, {}, 5, 4)
    assert not any(issubclass(kind, int) for kind in calls)


@pytest.mark.parametrize(
    ("use", "trials"), [(random.seed, 1), (lambda seed: seed.random(), 1), (lambda seed: None, 2)]
)
def test_finding_the_form_costs_a_call_or_two_for_an_arm(use, trials):
    calls = []
    draw(lambda params, seed: calls.append(1) or use(seed) or 1.0, {}, 5, 4)
    assert len(calls) == 4 + trials


@pytest.mark.parametrize(
    ("simulator", "form", "warning"),
    [
        (two_draws, "integer", "they repeat each other"),
        (two_generators, "integer", "they repeat each other"),
        (two_generators, "auto", "each draws new numbers"),
        (two_generators, "generator", None),
        (lambda params, seed: np.random.default_rng(seed).random(), "auto", None),
        (lambda params, seed: stats.expon.rvs(random_state=seed), "integer", None),
    ],
)
def test_where_the_form_changes_the_model_the_user_is_told(simulator, form, warning):
    runs = FunctionModel(simulator)(Block({}, 5, 1, seed_form=form))
    runs.make(0)
    assert [warning in each for each in runs.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("fields", "form"),
    [
        ({}, "auto"),
        ({"partial": True}, "auto"),
        ({"seed_is_generator": True}, "auto"),
        ({"shared_seed": 3}, "integer"),
        ({"output": "cost"}, "integer"),
        ({"seed_form": "integer"}, "integer"),
        ({"seed_form": "auto", "shared_seed": 3}, "auto"),
    ],
)
def test_a_command_means_what_it_meant_when_it_was_written(fields, form):
    first = {"v": 1, "experiment": "e", "run": "r", "arm": "a", "block": 0, "count": 1, "seed": 3}
    first |= {"params": {}, "reply_topic": "t", "reply_partition": 0, "attempt": 1}
    assert Block.of(messages.decode_command(json.dumps(first | fields).encode())).seed_form == form


@pytest.mark.parametrize("noise", [stats.norm().rvs, np.random.normal, random.random])
def test_a_pickled_function_draws_from_the_global_generators_that_each_run_seeds(noise):
    model = Pickled.of(lambda: noise()).load()
    made = [model(Block({}, 5, 4)).make(run) for run in range(4)]
    assert made == draw(lambda: noise(), {}, 5, 4).tolist()
