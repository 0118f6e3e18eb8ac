import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace as tr
from benchmarks import cases
from tailrace.race.samplers.tracking_rules import TRACKERS, Allotment


@pytest.mark.parametrize(
    ("case", "time", "weights"),
    [
        (cases.paper(), 49.2, [0.728, 0.203, 0.069]),
        (cases.paper_var(), 9.82, [0.541, 0.111, 0.348]),
        (cases.paper_replicas(1), 4.71, [0.858, 0.142]),
    ],
    ids=["cvar", "var", "two arms"],
)
def test_the_papers_instances_have_their_known_time_and_weights(case, time, weights):
    plan = case.plan(500_000)
    assert plan.characteristic_time == pytest.approx(time, rel=0.02)
    assert list(plan.weights.values()) == pytest.approx(weights, abs=0.02)
    assert plan.lower_bound == pytest.approx(plan.characteristic_time * math.log(5))


def test_two_gaussians_share_samples_in_proportion_to_their_spread():
    assumptions = {"a": tr.Gaussian(1), "b": tr.Gaussian(9)}
    plan = tr.plan({"a": [0.0], "b": [0.5]}, tr.Mean(), assumptions)
    assert plan.characteristic_time == pytest.approx(2 * (1 + 3) ** 2 / 0.25, rel=0.002)
    assert plan.weights["b"] == pytest.approx(0.75, abs=0.01)


def test_the_weights_give_every_rival_the_same_statistic():
    rng, setting = np.random.default_rng(0), (tr.MeanCVaR(0.8), tr.MomentBound(2, 20))
    pilot = {name: rng.exponential(scale, 50) for name, scale in (("a", 1), ("b", 2), ("c", 2.6))}
    plan = tr.plan(pilot, *setting)
    drawn = {name: np.tile(x, round(2000 * plan.weights[name])) for name, x in pilot.items()}
    for rival in "bc":
        statistic = tr.pair_statistic(drawn["a"], drawn[rival], *setting)
        assert statistic == pytest.approx(100_000 / plan.characteristic_time, rel=0.03)


def test_a_tie_costs_forever_unless_there_is_a_tolerance():
    pilot = {"a": [0, 1, 2], "b": [0, 1, 2], "c": [2, 3, 4]}
    setting = (tr.CVaR(0.5), tr.MomentBound(2, 20))
    tie = tr.plan(pilot, *setting)
    assert tie.expected_samples == math.inf
    assert tie.weights == {"a": 0.5, "b": 0.5, "c": 0}
    assert tr.plan(pilot, *setting, tolerance=0.5).expected_samples < 1e5


def test_the_interpretable_approximation_follows_the_gaps():
    plan = tr.plan({"a": [0.0], "b": [1.0], "c": [2.0]}, tr.CVaR(0.5), tr.MomentBound(2, 5))
    assert plan.approximation == pytest.approx((8**2 * 5 * 2.25, 2 * 8**2 * 5 * 2.25))


@given(
    st.sampled_from(["cumulative", "randomized"]),
    st.lists(st.integers(0, 50), min_size=2, max_size=6).filter(any),
    st.sampled_from([1, 7]),
)
def test_tracking_follows_the_weights_and_starves_no_arm(name, shares, block):
    weights, size = np.array(shares) / sum(shares), len(shares)
    counts, credit = np.full(size, block), np.zeros(size)
    for index in range(110):
        blocks = math.ceil(0.1 * counts.sum() / block)
        batch = Allotment(blocks, block, counts, weights, np.ones(size, bool), credit, (0, index))
        given, credit = TRACKERS[name](batch)
        assert given.sum() == blocks
        assert given.min() >= 0
        counts = counts + block * given
    assert counts / counts.sum() == pytest.approx(weights, abs=0.025)
    assert counts.min() >= 0.8 * math.sqrt(counts.sum()) - size * block
