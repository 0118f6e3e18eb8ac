"""A monitor's window, interval and alarm."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tailrace as tr
from tailrace.monitoring.tracker import Tracker
from tests.streams import lognormal_risk, wait_quantile, waits

OBJECTIVES = tr.VaR(0.9), tr.CVaR(0.9), tr.Mean(), tr.MeanCVaR(0.9, 1, 2)
each_objective = pytest.mark.parametrize("objective", OBJECTIVES, ids=str)


def on_limit(objective, window=1000, **options):
    """A monitor whose limit is exactly the risk of `rng.lognormal()`."""
    known = tr.Limits(lower=0) if getattr(objective, "mean_weight", 0) else None
    limit = lognormal_risk(objective)
    return tr.Monitor(objective, window, at_most=limit, assumption=known, **options)


def readings(monitor):
    return monitor.count, monitor.estimate, monitor.lower, monitor.upper, monitor.began


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.sampled_from(OBJECTIVES),
    st.integers(1, 30),
    st.lists(st.lists(st.integers(-3, 3) | st.floats(-1e9, 1e9), max_size=25), max_size=8),
    st.sampled_from(["minimize", "maximize"]),
)
def test_the_estimate_is_the_exact_risk_of_the_last_values(objective, window, calls, direction):
    monitor, seen = tr.Monitor(objective, window, direction=direction), []
    for values in calls:
        monitor.update(values)
        seen += values
        exact = tr.risk(seen[-window:], objective, direction) if seen else None
        assert (monitor.estimate, monitor.count) == (exact, len(seen))


@each_objective
@pytest.mark.parametrize("batch", [None, 7])
def test_neither_cuts_nor_restarts_change_anything(objective, batch):
    rng = np.random.default_rng(1)
    values = rng.lognormal(size=30_000) * np.tile(np.repeat([0.7, 2, 0.7], 2000), 5)
    whole, cut, events = on_limit(objective, batch=batch), on_limit(objective, batch=batch), []
    for index, part in enumerate(np.split(values, np.sort(rng.integers(0, 30_000, 300)))):
        for call in part if index % 9 == 0 else [part]:
            events += cut.update(call)
        if index % 20 == 0:
            cut = Tracker(cut.terms, cut.state()) if index % 40 else pickle.loads(pickle.dumps(cut))
    assert events == whole.update(values)
    assert [each.alarm for each in events] == [True, False] * 5
    assert (cut.state(), readings(cut)) == (whole.state(), readings(whole))


def test_the_alarm_fires_where_the_formula_says():
    values, stakes = np.random.default_rng(2).random(4000) + 0.08, np.geomspace(0.5, 0.01 / 32, 8)
    for batch in 1, 10:
        wealth, steps = np.zeros(8), iter((values > 0.9).reshape(-1, batch).mean(axis=1) / 0.1)
        count = 0
        while wealth.mean() < 1e6 / batch:
            wealth, count = (wealth + 1) * (1 - stakes + stakes * next(steps)), count + batch
        assert tr.Monitor(tr.VaR(0.9), at_most=0.9, batch=batch).update(values)[0].at == count


@each_objective
@pytest.mark.parametrize("batch", [None, 20])
def test_false_alarms_on_the_limit_are_no_more_frequent_than_promised(objective, batch):
    # With a window of 1 an alarm soon clears, so that nearly every restart of the bets is counted.
    rng = np.random.default_rng(3)
    values = np.repeat(rng.lognormal(size=200_000 // (batch or 1)), batch or 1)
    events = on_limit(objective, 1, patience=1000, batch=batch).update(values)
    assert 10 < sum(each.alarm for each in events) <= 200


@pytest.mark.parametrize(
    ("draw", "limit"),
    [
        (lambda rng, size: np.full(size, 5.0), 5),
        (lambda rng, size: 1000.0 * (rng.random(size) < 0.001), 10),
        (lambda rng, size: 1e9 + (rng.random(size) < 0.05), 1e9 + 0.5),
        (lambda rng, size: 1e9 * (rng.exponential(size=size) - 1 - math.log(10)), 0),
        (lambda rng, size: rng.pareto(1.5, size) - 99, 3 * 10 ** (2 / 3) - 100),
    ],
    ids=["constant", "rare", "far from 0", "limit 0", "negative and heavy"],
)
def test_awkward_laws_on_a_cvar_limit_keep_the_rate(draw, limit):
    monitor = tr.Monitor(tr.CVaR(0.9), 1, at_most=limit, patience=2000)
    events = monitor.update(draw(np.random.default_rng(4), 100_000))
    assert sum(each.alarm for each in events) <= 60  # the mean is at most 50


@each_objective
@pytest.mark.parametrize("healthy", [0.8, 1])
def test_it_fires_dates_the_change_and_clears_within_two_windows(objective, healthy):
    rng, errors = np.random.default_rng(5), []
    for _ in range(8):
        scales = np.repeat([0.8, 2, healthy], [3000, 4000, 2000])
        fired, cleared = on_limit(objective).update(scales * rng.lognormal(size=9000))
        assert 3000 < fired.at < 3600 and 7000 < cleared.at <= 9000
        assert fired.proven and cleared.proven  # a change of law is no dependence
        errors.append(abs(fired.began - 3001))
    assert np.median(errors) < 25


def test_a_tail_that_grows_behind_an_unchanged_var_fires_a_cvar():
    values = np.random.default_rng(6).lognormal(size=5000)
    monitor = on_limit(tr.CVaR(0.9))
    monitor.update(np.where(values > 10, 10 * values, values))
    assert monitor.alarm


def test_rewards_mirror_losses():
    values = np.random.default_rng(7).lognormal(size=3000) * np.repeat([0.5, 3], 1500)
    losses = tr.Monitor(tr.MeanCVaR(0.9), 500, at_most=8, assumption=tr.Limits(lower=-1))
    rewards = tr.Monitor(tr.MeanCVaR(0.9), 500, at_least=-8, assumption=tr.Limits(upper=1))
    assert [each.at for each in losses.update(values)] == [rewards.update(-values)[0].at]
    assert (rewards.lower, rewards.upper) == (-losses.upper, -losses.lower)


def test_extreme_values_fire_and_leave_no_trace():
    monitor = tr.Monitor(tr.CVaR(0.9), 100, at_most=1e-3)
    events = monitor.update([-1e300, 1e300] * 20 + [0.0] * 400)
    assert [each.alarm for each in events] == [True, False]
    assert monitor.estimate == 0


def test_a_vars_interval_is_the_exact_binomial_one():
    monitor = tr.Monitor(tr.VaR(0.9), 1000, delta=0.1)
    monitor.update(np.random.default_rng(0).permutation(1000) + 1)
    under = stats.binom(1000, 0.9)
    assert under.cdf(monitor.lower - 1) <= 0.05 < under.cdf(monitor.lower)
    assert under.sf(monitor.upper - 1) <= 0.05 < under.sf(monitor.upper - 2)


@each_objective
def test_the_interval_holds_the_risk_of_most_windows(objective):
    rng, monitor, misses = np.random.default_rng(8), tr.Monitor(objective, 400, delta=0.2), 0
    truth = {tr.VaR: 0.9, tr.CVaR: 0.95, tr.Mean: 0.5, tr.MeanCVaR: 2.4}[type(objective)]
    for _ in range(300):
        monitor.update(rng.random(400))
        assert truth * 0.7 < monitor.lower < monitor.estimate < monitor.upper < truth * 1.3
        misses += not monitor.lower <= truth <= monitor.upper
    assert misses <= 60


def test_a_cvars_interval_holds_at_an_atom_where_one_quantile_decides():
    rng, monitor, misses = np.random.default_rng(9), tr.Monitor(tr.CVaR(0.9), 400, delta=0.2), 0
    for _ in range(300):
        monitor.update(rng.random(400) < 0.05)
        misses += not monitor.lower <= 0.5 <= monitor.upper
    assert misses <= 30


@pytest.mark.parametrize("objective", [tr.VaR(0.99), tr.CVaR(0.99)], ids=str)
def test_too_few_values_leave_the_interval_open(objective):
    monitor = tr.Monitor(objective)
    assert readings(monitor) == (0, None, -math.inf, math.inf, None)
    monitor.update(range(50))
    assert monitor.upper == math.inf


def test_a_queue_is_noticed_and_the_batch_that_is_named_does():
    rng, limit = np.random.default_rng(10), wait_quantile(0.99)
    for _ in range(4):
        values, plain = waits(rng, 100_000), tr.Monitor(tr.VaR(0.99), at_most=limit)
        false = plain.update(values)
        assert false and not any(each.proven for each in false) and not plain.proven
        batched = tr.Monitor(tr.VaR(0.99), at_most=limit, batch=plain.suggested_batch)
        assert (batched.update(values), batched.proven) == ([], True)
        assert batched.update(3 * waits(rng, 50_000))[0].alarm


def test_an_alarm_that_fires_before_dependence_could_show_is_not_called_proven():
    (fired,) = tr.Monitor(tr.VaR(0.99), at_most=1).update([2] * 10)
    assert not fired.proven


def test_dependence_widens_the_interval():
    rng = np.random.default_rng(11)
    values = waits(rng, 10_000, load=0.7)
    queue, shuffled = tr.Monitor(tr.VaR(0.9)), tr.Monitor(tr.VaR(0.9))
    queue.update(values)
    shuffled.update(rng.permutation(values))
    assert queue.upper - queue.lower > 3 * (shuffled.upper - shuffled.lower)


def test_bursts_in_the_tail_alone_are_noticed_and_then_forgotten():
    rng, monitor = np.random.default_rng(12), tr.Monitor(tr.CVaR(0.99))
    monitor.update(rng.random(20_000) + np.repeat(rng.random(2000) < 0.01, 10))
    assert monitor.suggested_batch >= 20
    monitor.update(rng.random(50_000))
    for _ in range(50):
        monitor.update(rng.poisson(0.02, 10_000))
        assert monitor.proven


def test_a_new_limit_keeps_the_window():
    monitor = tr.Monitor(tr.VaR(0.9), 100, at_most=5)
    monitor.update([9] * 100)
    assert (monitor.set_limit(at_most=6), monitor.alarm) == ([], True)
    assert [each.alarm for each in monitor.set_limit(at_most=10)] == [False]
    assert (monitor.estimate, monitor.update([9] * 500)) == (9, [])
    assert monitor.update([11] * 20)[0].limit == 10


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"window": 10**9}, "the limit is 1,000,000"),
        ({"window": 0}, "window is 0"),
        ({"patience": 0.5}, "patience is 0.5"),
        ({"batch": 20_000}, "raise window"),
        ({"at_most": math.nan}, "at_most is nan"),
        ({"at_most": 1, "at_least": 0}, "give only at_least"),
        ({"objective": "p99"}, "give CVaR"),
        ({"objective": tr.Mean(), "at_most": 1}, "assumption.lower is missing"),
        ({"objective": tr.Mean(), "at_most": 0, "assumption": tr.Limits(0)}, "no room"),
        ({"assumption": tr.MomentBound(2, 9)}, "no use"),
    ],
)
def test_bad_terms_are_refused(options, said):
    with pytest.raises(tr.InputError, match=said):
        tr.Monitor(**{"objective": tr.CVaR(0.9)} | options)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1, None, "x"])
def test_a_bad_value_is_refused_with_all_of_its_call(bad):
    monitor = on_limit(tr.Mean())
    with pytest.raises(tr.InputError):
        monitor.update([1, bad])
    assert monitor.count == 0
