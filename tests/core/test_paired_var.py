"""The rule for the VaR of arms that share scenarios."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from tailrace import VaR
from tailrace.rules.independent.rule import IndependentRule
from tailrace.rules.paired.coins import coin_wealth, lowest_rank
from tailrace.rules.paired.var import PairedVaR
from tests.core.betting import holding, question, share_ever_wrong, student_prior

RUNGS = np.arange(-9.0, 23.0)
PRIOR = student_prior(RUNGS, 1.5, 2, 1.1)


def plain_test(outcomes, worst):
    """The log wealth of stakes on `outcomes`, which are never under -worst."""
    best = 1 - worst if worst < 1 else 1
    stakes = 1 / (1 + max(best / worst, 1) * 1.5**RUNGS)
    values, counts = np.unique(outcomes, return_counts=True)
    return logsumexp(PRIOR + np.log1p(np.outer(stakes, values / worst)) @ counts)


def plain_evidence(x, y, level, tolerance):
    shared, found = min(len(x), len(y)), []
    for z in np.unique([y.min() - 99, *y, *(x - tolerance), y.max() + 99]):
        under, at_most = 1.0 * (x < z + tolerance), 1.0 * (y <= z)
        signs = plain_test(under[:shared] - at_most[:shared], 1) + math.log(0.6)
        own = max(plain_test(under - level, level), plain_test(level - at_most, 1 - level))
        found.append(max(signs, own + math.log(0.2)))
    return min(found)


@pytest.mark.parametrize("level", [0.3, 0.9])
@pytest.mark.parametrize("grid", [None, 0.25, 1.0], ids=["smooth", "ties", "many ties"])
def test_evidence_is_the_plain_infimum(level, grid):
    rng, strong = np.random.default_rng(0), 0
    for noise, gap, tolerance in (
        (0.05, 0.3, 0),
        (0.1, 0, 0.3),
        (2, 1.5, 0.3),
        (0.3, 2, 0),
        (0, 0, 0),
    ):
        x = rng.normal(size=200)
        y = x + gap + noise * rng.normal(size=200)
        if grid:
            x, y = np.round(x / grid) * grid, np.round(y / grid) * grid
        x, y = x[: rng.integers(150, 201)], y[: rng.integers(150, 201)]
        found = holding(PairedVaR(question(VaR(level))), x, y).evidence(0, 1, tolerance)
        plain = max(plain_evidence(x, y, level, tolerance), 0)
        assert min(plain, 3 * found.threshold) - 1e-3 <= found.value <= plain
        strong += found.enough
    assert strong


@pytest.mark.parametrize("odds", [0.1, 1.0, 19.0])
def test_a_fair_coin_leaves_the_mean_wealth_under_one(odds):
    wins = np.arange(61)
    chances = stats.binom.pmf(wins, 60, 1 / (1 + odds))
    assert 0.95 < chances @ np.exp(coin_wealth(wins, 60 - wins, odds)) <= 1


@pytest.mark.parametrize(("count", "level"), [(30, 0.5), (500, 0.95), (100_000, 0.99)])
def test_the_var_is_seldom_under_the_lowest_rank(count, level):
    assert 1e-9 < stats.binom.cdf(lowest_rank(count, level, 5.0), count, level) < math.exp(-5)
    assert lowest_rank(3, 0.5, 5.0) is None


COUPLINGS = {
    "opposite": lambda u, rng: 1 - u,
    "independent": lambda u, rng: rng.random(len(u)),
    "nearly the same": lambda u, rng: np.where(rng.random(len(u)) < 0.1, rng.random(len(u)), u),
}


@pytest.mark.parametrize("name", COUPLINGS)
@pytest.mark.parametrize("atoms", [None, 2])
def test_a_leader_that_is_worse_by_the_tolerance_seldom_wins(name, atoms):
    def draw(rng, n):
        u = rng.random(n)
        pair = np.array([u, COUPLINGS[name](u, rng)])
        if not atoms:
            return pair + np.array([[0.25], [0]])
        # Both are 0 or 1. The leader's VaR is only just 1, and the rival's only just 0.
        return 1.0 * (pair > np.array([[0.4999], [0.5001]]))

    def make():
        return PairedVaR(question(VaR(0.5), delta=0.2))

    assert share_ever_wrong(make, draw, 0.25, 80, [10, 20, 40, 80, 160, 320]) <= 0.2


def test_shared_scenarios_settle_a_gap_that_independent_arms_cannot():
    rng = np.random.default_rng(1)
    x = rng.lognormal(size=1500)
    y = 1.1 * x * rng.lognormal(0, 0.01, 1500)
    rule = holding(PairedVaR(question(VaR(0.8))), x, y)
    found = rule.evidence(0, 1, 0)
    assert found.enough
    assert 0.5 < 1500 * rule.outlook.nats_per_sample(0, 1, 0) / found.value < 2.5
    apart = holding(IndependentRule(question(VaR(0.8), paired=False)), x, y)
    assert not apart.evidence(0, 1, 0).enough


def test_equal_arms_are_within_any_tolerance_but_never_differ():
    rule = holding(PairedVaR(question(VaR(0.9))), np.ones(300), np.ones(300))
    assert rule.evidence(0, 1, 0).value == 0
    assert rule.evidence(0, 1, 1e-9).enough
