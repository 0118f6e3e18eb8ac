"""Races that an engineer would call obvious end soon, whatever the unit or the first runs."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tailrace as tr
from tailrace.problem.terms import Terms
from tailrace.race.goals import goal_for
from tailrace.rules.capped import paired
from tailrace.rules.capped.dominance import Dominance
from tailrace.samples.empirical import Empirical
from tests.core.betting import holding

CVAR = tr.CVaR(0.95)
PRICES = tr.Known({"a": 1, "b": 2}, "price")


def raced(streams, *setting, **terms):
    race = tr.Race(streams, *setting, **{"max_samples": 20_000, "eta": 0.5} | terms)
    while not race.done:
        for ask in race.ask():
            runs, asked = streams[ask.arm], slice(ask.start, ask.start + ask.count)
            named = isinstance(runs, dict)
            race.tell(
                ask.arm, ask.start, {k: runs[k][asked] for k in runs} if named else runs[asked]
            )
    return race.result


def rule_on(x, y, objective=CVAR, **terms):
    return holding(goal_for(Terms(("a", "b"), objective, **terms)).rule, x, y)


@pytest.mark.parametrize("objective", [CVAR, tr.MeanCVaR(0.95)], ids=str)
@pytest.mark.parametrize(
    ("rival", "tolerance"),
    [(lambda x: x + 0.01, 0), (lambda x: 1.01 * x, 0), (lambda x: x, 1e-3)],
    ids=["a fee", "a share", "a copy"],
)
def test_a_rival_that_never_wins_a_scenario_falls_within_3000_runs(objective, rival, tolerance):
    for seed in range(3):
        x = np.random.default_rng(seed).lognormal(0, 1, 10_000)
        result = raced({"a": x, "b": rival(x)}, objective, tolerance=tolerance)
        assert (result.winner, result.samples <= 3000) == ("a", True)
        assert (result.unseen.runs >= 1000, result.unseen.beyond_worst) == (True, False)


def test_that_needs_a_winners_runs_of_both_arms_and_no_exception():
    x = np.random.default_rng(0).lognormal(0, 1, 2000)
    assert rule_on(x, x[:1000] + 0.01).evidence(0, 1, 0.0).enough
    assert not rule_on(x, x[:999] + 0.01).evidence(0, 1, 0.0).enough
    assert not rule_on(x, x + 0.01).evidence(0, 1, -0.0101).enough
    assert not rule_on(x, x).evidence(0, 1, 0.0).enough
    assert not rule_on(x, x + 0.01 - (np.arange(2000) == 1500)).evidence(0, 1, 0.0).enough


def test_its_cap_is_where_differences_as_rare_as_the_odds_would_undo_the_lead():
    x = np.round(np.random.default_rng(0).lognormal(0, 1, 1000) * 64) / 64
    found = rule_on(x, x + 0.125).evidence(0, 1, 0.0)
    assert found.cap == pytest.approx(-0.125 + 0.125 * found.unseen.one_in * 0.05)


def test_the_bound_on_the_differences_holds():
    rng, truth = np.random.default_rng(1), -1 + 0.1 * (1 - math.log(0.2))
    for _ in range(30):
        streams = rng.exponential(0.1, 400) - 1, np.zeros(400)
        arms = (Empirical(stream, keep_order=True) for stream in streams)
        differences = Dominance(*arms, tr.CVaR(0.8), 5.0)
        risk, cap = differences._capped_risk
        assert truth < risk < truth + 0.3 < cap + 0.3


def test_equal_coins_are_no_copies_until_their_runs_could_have_shown_the_difference():
    failures = (np.random.default_rng(0).random(200) < 0.3).astype(float)
    assert not rule_on(failures, failures, tr.Mean(), tolerance=0.01).evidence(0, 1, 0.01).enough


@settings(max_examples=8)
@given(st.integers(0, 99), st.integers(2, 12), st.floats(1, 9))
def test_a_poor_early_guess_of_the_var_never_stops_a_race_from_ending(seed, poor, digits):
    """Both arms have some huge losses at once, so the first guesses are far too high."""
    rng = np.random.default_rng(seed)
    x = rng.lognormal(0, 0.5, 40_000)
    x[:poor] = 10**digits
    y = x + rng.normal(0.05, 0.05, len(x))  # the rival wins one scenario in six
    assert rule_on(x, y).evidence(0, 1, 0.0).enough


def test_bets_that_start_again_pay_for_it(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 0.5, 40_000)
    y = x + rng.normal(0.014, 0.05, len(x))
    rule = rule_on(x, y)
    pair, nats = rule._pair(0, 1), []
    nats.append(rule._search(pair, 0.0, 10, pair.var_range[:2], 2).value)
    monkeypatch.setattr(paired, "_RESTARTS_SHARE", 0.15)
    nats.append(rule._search(pair, 0.0, 10, pair.var_range[:2], 2).value)
    assert nats[0] > 0
    assert nats[1] - nats[0] == pytest.approx(math.log(0.15 / 0.015), abs=0.5)


def test_the_bets_that_are_computed_reach_past_the_doubt_about_the_var():
    x = np.random.default_rng(1).lognormal(0, 1, 100_000)
    rule = rule_on(x, x + 1e-4)
    bets = rule._bets(rule._pair(0, 1), 0.0, -26, 1e4)
    assert bets.caps[-1] > 3e4


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("events", [False, True])
def test_the_cost_of_a_limit_does_not_depend_on_its_unit(pooled, events):
    shape = (10_000, 20) if pooled else 10_000
    drops = np.random.default_rng(0).exponential(0.02, shape)
    drops, limit = ((drops > 0.04) * 1.0, 0.1) if events else (drops, 0.001)
    counts = set()
    for unit in 2.0**-30, 1.0, 1024.0:
        limits = [tr.Constraint("drop", CVAR, at_most=limit * unit)]
        streams = {"a": {"drop": unit * drops}, "b": {"drop": 0 * drops}}
        result = raced(streams, PRICES, constraints=limits, pooled=pooled)
        assert result.winner == "b"
        counts.add(result.arms["b"].samples)
    assert len(counts) == 1
    assert events or counts == {100 if pooled else 1000}


def test_the_cost_of_sparse_pooled_losses_does_not_depend_on_their_unit():
    rng = np.random.default_rng(0)
    losses = rng.exponential(1, (2, 3000, 5)) * (rng.random((2, 3000, 1)) < 0.2)
    losses[:, :8] = 0
    costs = {
        raced({"a": unit * losses[0], "b": 2 * unit * losses[1]}, tr.Mean(), pooled=True).samples
        for unit in (2.0**-40, 1.0, 2.0**40)
    }
    assert len(costs) == 1 and costs.pop() < 5000


def test_a_slack_limit_on_a_far_tail_costs_only_the_winner_its_floor():
    rng = np.random.default_rng(0)
    streams = {
        str(arm): {"cost": arm + rng.normal(0, 0.1, 5000), "wait": rng.exponential(1, 5000)}
        for arm in range(5)
    }
    limits = [tr.Constraint("wait", tr.CVaR(0.99), at_most=20)]
    result = raced(streams, tr.Mean(), output="cost", constraints=limits)
    assert (result.winner, result.arms["0"].samples) == ("0", 5000)
    assert all(200 <= result.arms[arm].samples <= 300 for arm in "1234")


def test_an_unpaired_race_that_spends_its_budget_says_that_pairing_may_help():
    streams = dict(zip("ab", np.random.default_rng(0).random((2, 500)), strict=True))
    for pairing in None, True:
        result = raced(streams, tr.VaR(0.9), max_samples=500, paired=pairing)
        assert result.state == "budget_exhausted"
        assert ("`paired = true`" in "".join(result.warnings)) == (not pairing)
