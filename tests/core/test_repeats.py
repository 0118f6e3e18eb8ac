import itertools
import math

import numpy as np
import pytest

from tailrace.samples import repeats


def evidence(values):
    labels = repeats.labelled(np.asarray(values, dtype=float))
    return repeats.cycle(labels)[1], repeats.clumping(labels)


@pytest.mark.parametrize("values", [[0] * 5 + [1] * 5, [0, 0, 1, 1, 2, 2, 3, 3], [0] * 8 + [1] * 2])
def test_over_all_orders_of_some_values_evidence_is_as_rare_as_it_claims(values):
    size = len(values)
    orders = [p for p in itertools.product(set(values), repeat=size) if sorted(p) == values]
    found = np.array([evidence(order) for order in orders])
    for column, slack in zip(found.T, (1, math.sqrt(2 * size)), strict=True):
        for level in np.unique(column):
            assert np.mean(column >= level) <= slack * math.exp(-level) * (1 + 1e-9)


@pytest.mark.parametrize("distinct", [2, 10, 300, 10**9])
def test_independent_runs_seldom_raise_doubt_however_often_they_are_equal(distinct):
    rng = np.random.default_rng(distinct)
    found = [max(evidence(rng.zipf(1.5, 2 ** rng.integers(2, 11)) % distinct)) for _ in range(500)]
    assert np.sum(np.array(found) >= 7) <= 2
    assert max(found) < repeats.CERTAIN / 2


def test_workers_that_each_replay_one_sequence_are_found():
    draws = np.random.default_rng(0).random(100)
    assert evidence(np.repeat(draws.reshape(-1, 5), 4, axis=0).ravel())[1] > repeats.CERTAIN
