import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace as tr


def propose(samples, **keywords):
    return tr.calibrate({"a": samples}, **keywords)["a"]


def pareto(index, size, seed=0):
    return np.random.default_rng(seed).pareto(index, size)


@pytest.mark.parametrize("index", [1.5, 2.5, 4.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_heavier_tail_gives_the_index_and_the_order_stays_below_it(index, sign):
    proposal = propose(1000 + sign * pareto(index, 200_000))
    assert proposal.tail_index == pytest.approx(index, rel=0.2)
    assert proposal.assumption.order < index


def test_a_light_tail_gets_the_highest_order_and_its_own_centre():
    proposal = propose(np.random.default_rng(0).normal(200, 20, 1000))
    assert proposal.tail_index > 10
    assert proposal.assumption.order == 4
    assert proposal.assumption.centre == pytest.approx(200, abs=3)
    assert proposal.warnings == ()


def test_the_bound_is_nearly_always_true_of_a_lognormal():
    population = np.random.default_rng(0).lognormal(0, 0.8, 400_000)
    pilots = (np.random.default_rng(seed).lognormal(0, 0.8, 1000) for seed in range(1, 41))
    proposed = [propose(pilot).assumption for pilot in pilots]
    true = [np.mean(abs(population - one.centre) ** one.order) <= one.bound for one in proposed]
    assert sum(true) >= 38


@given(st.integers(0, 99), st.sampled_from([1e-6, 1.0, 1e9]), st.sampled_from([-500, 0, 1e4]))
def test_units_and_offsets_move_the_proposal_along(seed, unit, offset):
    samples = pareto(4, 500, seed)
    plain, moved = propose(samples).assumption, propose(unit * (samples + offset)).assumption
    assert moved.order == plain.order
    assert moved.centre / unit - offset == pytest.approx(plain.centre, abs=0.02)
    assert moved.bound / unit**moved.order == pytest.approx(plain.bound, rel=0.15)


@given(st.lists(st.integers(-5, 10**6), min_size=30, max_size=60).filter(np.ptp))
def test_the_bound_is_at_least_twice_the_pilots_moment(samples):
    known = propose(samples).assumption
    assert known.bound >= 2 * np.mean(abs(np.array(samples) - known.centre) ** known.order)


def similar_arms(seed):
    """Twenty light-tailed arms whose tails look heavy by turns, as rare stock-outs make them."""
    rng = np.random.default_rng(seed)
    rare = (rng.random((20, 1000)) < 0.15) * rng.exponential(3.5, (20, 1000))
    return {f"arm {k}": k / 2 + arm for k, arm in enumerate(rng.normal(size=(20, 1000)) + rare)}


def test_similar_arms_get_similar_orders():
    pilot = similar_arms(0)
    alone = [propose(samples).assumption.order for samples in pilot.values()]
    together = [each.assumption.order for each in tr.calibrate(pilot).values()]
    assert min(together) > min(alone)
    assert max(together) / min(together) <= 1.5 < max(alone) / min(alone)


def test_one_heavy_arm_stands_out_among_light_ones():
    rng = np.random.default_rng(0)
    pilot = {f"light {k}": rng.exponential(size=1000) for k in range(19)}
    found = tr.calibrate(pilot | {"heavy": pareto(1.5, 1000)})
    assert found["heavy"].assumption.order <= 1.5
    assert found["light 0"].assumption.order >= 2


def test_light_arms_lift_a_heavy_one_no_higher_than_order_two_and_a_lift_is_named():
    light = dict(
        zip("abcdefghi", np.random.default_rng(0).exponential(size=(9, 1000)), strict=True)
    )
    lifted = []
    for seed in range(40):
        heavy = np.random.default_rng(seed).pareto((1.8, 4)[seed % 2], 1000)
        alone = propose(heavy).assumption.order
        found = tr.calibrate(light | {"heavy": heavy}, objective=tr.VaR(0.5))["heavy"]
        assert found.assumption.order <= max(alone, 2)
        if any("rests on the other arms" in each for each in found.warnings):
            lifted.append(found.assumption.order > alone)
    assert lifted
    assert all(lifted)


@pytest.mark.parametrize(("gap", "orders"), [(0.05, {3, 4}), (30, {2})])
def test_the_order_is_no_higher_than_the_cost_calls_for(gap, orders):
    rng, objective = np.random.default_rng(0), tr.CVaR(0.9)
    first = rng.uniform(size=1000)
    pilot = pd.DataFrame({"a": first, "b": first + gap})
    found = tr.calibrate(pilot, objective=objective)
    assert {each.assumption.order for each in found.values()} <= orders
    assert found["b"].expected_samples == tr.plan(pilot, objective, found).expected_samples


def test_a_low_order_is_warned_of_with_its_cost():
    pilot = {"a": pareto(1.5, 5000), "b": 1.5 * pareto(1.5, 5000)}
    warning = tr.calibrate(pilot, objective=tr.CVaR(0.9))["a"].warnings[-1]
    assert "should take " in warning
    assert "The cause is order 1.1: at order 2 it would take about" in warning


def test_limits_may_differ_by_arm():
    pilot = {"a": np.linspace(0, 1, 50), "b": np.linspace(0, 2, 50)}
    found = tr.calibrate(pilot, upper={"a": np.float32(1)})
    assert (found["a"].assumption.upper, found["b"].assumption.upper) == (1, None)
    with pytest.raises(tr.InputError, match="upper names 'c', which is no arm"):
        tr.calibrate(pilot, upper={"c": 1})
    with pytest.raises(tr.InputError, match="pilot is of type list; give a mapping"):
        tr.calibrate(list(pilot.values()))


def test_what_is_given_is_kept():
    known = propose(pareto(5, 1000), order=2, centre=0, lower=0, upper=99).assumption
    assert (known.order, known.centre, known.lower, known.upper) == (2, 0, 0, 99)


@pytest.mark.parametrize(
    ("samples", "order", "warning"),
    [
        (pareto(1.5, 5000), 2, "probably infinite"),
        (pareto(2.5, 5000), 2, "doubts order 2"),
        (pareto(0.7, 5000), None, "probably infinite"),
        (pareto(9, 100), None, "Take a thousand"),
        ([0, 1] * 500, None, "too few distinct extremes"),
        ([*pareto(9, 999), 1e4], None, "One run makes up most"),
    ],
)
def test_doubts_are_voiced(samples, order, warning):
    assert warning in " ".join(propose(samples, order=order).warnings)


def test_an_arm_that_never_varies_gets_room_from_the_others():
    still = tr.calibrate({"still": [5] * 100, "moving": [0, 10] * 50})["still"]
    assert still.assumption == tr.MomentBound(2, 6, centre=5)
    assert "never varies" in still.warnings[0]


@pytest.mark.parametrize(
    ("samples", "keywords", "message"),
    [
        (range(29), {}, "has 29 runs; give at least 30"),
        ([*range(50), math.nan], {}, "nan"),
        ([1] * 50, {}, "no arm's pilot varies"),
        (range(50), {"upper": 40}, "assumption.upper is 40, but the pilot of 'a' has 49"),
        (range(50), {"order": 1}, "assumption.order is 1"),
        (1e200 * np.arange(50), {}, "change the units"),
    ],
)
def test_an_unusable_pilot_is_refused(samples, keywords, message):
    with pytest.raises(tr.InputError, match=message):
        propose(samples, **keywords)
