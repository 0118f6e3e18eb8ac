"""The capped rule for paired arms, against the formulas of docs/proof.md written out afresh."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import tailrace as tr
from benchmarks import claims
from benchmarks.scenarios import PUBLISHED, Table, hidden_tails, results
from tailrace.kernels.paired import scenarios, wealth
from tailrace.problem.terms import Terms
from tailrace.race.referee import Referee
from tailrace.rules import rule_for
from tailrace.rules.base import Question
from tailrace.rules.capped import paired, paired_prior

OBJECTIVES = [tr.CVaR(0.8), tr.MeanCVaR(0.8, 2, 1), tr.Mean()]


def rule_on(x, y, objective, tolerance=0.0, delta=0.05, version=2):
    rule = rule_for(
        Question(objective, (None, None), 1.0, delta, 1, True, "mixture", version, tolerance)
    )
    rule.extend(0, x)
    rule.extend(1, y)
    return rule


def capped(x, y, z, cap, objective):
    return np.minimum(x, (y if objective.mean_weight else np.maximum(y, z)) + cap)


def l_z(values, z, objective):
    tail = z + np.maximum(values - z, 0) / (1 - objective.level)
    return objective.mean_weight * values + objective.cvar_weight * tail


def brute_force(x, y, objective, tolerance, own_tolerance, cap):
    """The least, over a grid of z and every first bad rung up to `cap`, of the whole mixture."""
    level, start = objective.level, 16
    guesses, edge = np.zeros(len(x)), start
    while edge < len(x):
        guesses[edge:] = tr.risk(x[:edge], tr.VaR(level))
        edge = math.ceil(edge * 1.15)
    scale = np.sqrt(np.mean((x - y)[:start] ** 2))
    rungs = np.arange(-1000, 1001)
    prior = (1 + (rungs * math.log(paired_prior.RATIO) / 1.0) ** 2 / 4) ** -2.5
    prior, rungs = (prior / prior.sum())[970:1040], rungs[970:1040]
    caps = (paired.CENTRE * scale + own_tolerance) * paired_prior.RATIO ** rungs[:, None]
    coins = 0.02 * (
        bool(objective.cvar_weight) + bool(objective.cvar_weight * objective.mean_weight)
    )
    first_bad, decay = 0.25, 0.4
    grid = np.concatenate([np.quantile(y, np.linspace(0.55, 1, 60)), y.max() + np.array([1, 99])])
    least = math.inf
    for z in grid if objective.cvar_weight else [0.0]:
        g, a, b = guesses[start:], x[start:], y[start:]
        payoff = l_z(b, z, objective) - l_z(capped(a, b, z, caps, objective), g, objective)
        worst = objective.mean_weight * caps + objective.cvar_weight * (
            np.maximum(caps + z - g, 0) / (1 - level) - (z - g)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(np.maximum(worst + payoff, 0) / (worst - tolerance)).sum(axis=1)
        logs = np.where(np.isnan(logs), -np.inf, logs)
        above = np.sum(y > z)
        coin = [above * np.log(o) - len(y) * np.log(level + o * (1 - level)) for o in (2, 6, 50)]
        rest = logsumexp(coin) + math.log(0.02 / 3) if coins else -np.inf
        if coins > 0.03 and z > y.max():
            rest = math.log(0.02) - len(y) * math.log(level)
        for bad in np.flatnonzero(caps[:, 0] <= cap * (1 + 1e-9)):
            near = first_bad * (1 - decay) * decay ** np.arange(len(rungs) - bad)
            mass = (1 - first_bad) * prior[bad:] + near * (tolerance == own_tolerance)
            least = min(least, np.logaddexp(logsumexp(logs[bad:], b=(1 - coins) * mass), rest))
    return least


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
@pytest.mark.parametrize("shared", [0.0, 0.9])
@pytest.mark.parametrize(("own", "tolerance"), [(0.0, 0.0), (0.1, 0.1), (0.0, 0.2)])
def test_evidence_is_at_most_brute_force_and_close_to_it(objective, shared, own, tolerance):
    shock, *noise = np.random.default_rng(3).exponential(size=(3, 500))
    x, y = (shared * shock + (1 - shared) * each for each in noise)
    y = y + 0.5 - 0.39 * shared / 0.9
    roughly = rule_on(x, y, objective, own)
    cap = roughly._least_cap(pair := roughly._pair(0, 1), tolerance)
    cap = pair.frame.unit * paired_prior.RATIO ** paired_prior.rung_above(cap / pair.frame.unit)
    truth = brute_force(x, y, objective, tolerance, own, cap)
    assert truth > 1
    assert roughly.evidence(0, 1, tolerance).value <= truth
    # With its threshold at the true value, the search must be tight, and must not pass.
    found = rule_on(x, y, objective, own, math.exp(-truth)).evidence(0, 1, tolerance)
    assert 0.8 * truth - 0.3 <= found.value <= truth
    # A lower threshold is passed at a higher cap, at which it must truly hold.
    found = rule_on(x, y, objective, own, math.exp(-truth / 2)).evidence(0, 1, tolerance)
    assert found.cap >= cap * (1 - 1e-9)
    assert brute_force(x, y, objective, tolerance, own, found.cap) >= found.threshold


@given(st.integers(0, 10**6), st.sampled_from(OBJECTIVES), st.floats(0.2, 8), st.floats(-2, 2))
def test_a_bet_at_a_bad_cap_gains_nothing_on_average(seed, objective, cap, miss):
    x, y = np.random.default_rng(seed).lognormal(size=(2, 10)).round(1)
    z = tr.risk(y, tr.VaR(objective.level))
    gap = tr.risk(capped(x, y, z, cap, objective), objective) - tr.risk(y, objective)
    steepest = objective.mean_weight + objective.cvar_weight / (1 - objective.level)
    share, g = objective.mean_weight / steepest, tr.risk(x, tr.VaR(objective.level)) + miss
    bets = wealth.Bets(
        np.array([cap]), gap / steepest, np.ones((1, 1)), 1, objective.level, share, 5.0
    )

    def after(scenario):
        batches = np.array([[g], [1.0], [0.0]])
        seen = scenarios.Scenarios(x[[scenario]], y[[scenario]], np.array([0, 1]), batches)
        return math.exp(wealth.least_wealth(seen, bets, z, z, z)[0])

    assert np.mean([after(scenario) for scenario in range(10)]) <= 1 + 1e-9


@pytest.mark.parametrize("coins", [0, 1, 2])
@pytest.mark.parametrize("prior", [paired_prior.Prior(1.0, 0.25, 0.4), paired_prior.PRIOR])
def test_no_test_has_more_than_a_unit_of_wealth(prior, coins):
    masses = paired_prior.masses(prior, -1000, 1000, coins, True)
    assert masses.sum(axis=1).max() + 0.02 * coins == pytest.approx(1, abs=1e-6)
    assert masses.sum(axis=1).max() + 0.02 * coins <= 1
    assert not np.tril(masses[1:], -1).any()


@given(st.integers(20, 10**6), st.floats(0.5, 0.99), st.floats(1, 30))
def test_the_coin_reaches_its_nats_exactly_at_the_count_it_names(count, level, nats):
    def wealth_at(above):
        chances = [odds * (1 - level) / (level + odds * (1 - level)) for odds in (2, 6, 50)]
        logs = (
            above * math.log(q / (1 - level)) + (count - above) * math.log((1 - q) / level)
            for q in chances
        )
        return max(logs) + math.log(0.02 / 3)

    above = paired_prior.too_many_above(count, level, nats)
    assert wealth_at(above - 1) - 1e-6 < nats <= wealth_at(above) + 1e-6


@pytest.mark.parametrize("name", claims.cases())
def test_claims_stay_within_delta(name):
    case = claims.cases()[name]
    wrong, misled, bounded = np.mean([case.errors(seed) for seed in range(20)], axis=0)
    assert max(wrong, misled) <= claims.DELTA
    assert bounded > 0.9


def test_a_disaster_that_shows_late_does_not_win():
    instance = hidden_tails()["disaster 1 in 200"]
    terms = {"tolerance": instance.tolerance, "eta": 0.3, "max_samples": 4000}
    ended = [results(Table(instance.draw, seed), tr.CVaR(0.95), **terms)[-1] for seed in range(20)]
    assert [result.winner for result in ended].count("1") <= 1


@pytest.mark.parametrize("version", [2, 4])
def test_a_record_among_the_leaders_own_runs_brings_a_rival_back(version):
    x, y = np.random.default_rng(0).normal([[0], [2]], size=(2, 300))
    rule = rule_on(x, y, tr.CVaR(0.9), version=version)
    assert rule.evidence(0, 1, 0.0).enough
    rule.extend(0, np.array([200.0]))
    assert not rule.evidence(0, 1, 0.0).enough


@pytest.mark.parametrize(("shape", "share"), [(0.1, 0.5), (0.7, 1.5)])
def test_the_cap_lies_further_beyond_a_heavier_tail(shape, share):
    x = np.random.default_rng(0).permutation(np.linspace(1e-3, 1, 1000) ** -shape)
    rule = rule_on(x, np.zeros(1000), tr.Mean())
    expected = x.max() + share * (x.max() - x.mean())
    assert rule._least_cap(rule._pair(0, 1), 0.0) == pytest.approx(expected)


def test_a_high_early_guess_does_not_freeze_the_evidence():
    rng = np.random.default_rng(0)
    shock = np.concatenate([np.full(16, 6.0), rng.exponential(size=8000)])
    x, y = (shock + gap + rng.normal(0, 0.02, len(shock)) for gap in (0, 0.2))
    assert rule_on(x, y, tr.CVaR(0.8)).evidence(0, 1, 0.0).enough


def mm1(seed=0, change=lambda losses: losses):
    return Table(lambda rng, size: change(PUBLISHED["mm1"].draw(rng, size)), seed)


def test_a_cold_start_decides_and_says_what_it_rests_on():
    result = results(mm1(), tr.CVaR(0.95), tolerance=0.2)[-1]
    assert result.selected == (result.winner,) == ("4",)
    assert result.arms["4"].samples >= 1000
    assert result.samples < 3200
    assert not result.proven
    assert result.cap > result.gap_bound >= 0
    assert result.arms["4"].worst == mm1().first(result.arms["4"].samples)[4].max()
    assert result.warnings == ()
    assert results(mm1(), tr.CVaR(0.95), tolerance=0.2, min_samples=3000)[-1].samples > 4000


@pytest.mark.parametrize(("scale", "offset"), [(2.0**-300, 0), (2.0**300, 0), (1, 1e7), (-1, 0)])
def test_units_offset_and_direction_change_nothing(scale, offset):
    plain = results(mm1(), tr.CVaR(0.9), tolerance=0.2)[-1]
    terms = {"tolerance": 0.2 * abs(scale), "direction": "minimize" if scale > 0 else "maximize"}
    moved = results(mm1(0, lambda losses: scale * losses + offset), tr.CVaR(0.9), **terms)[-1]
    assert (moved.winner, moved.samples) == (plain.winner, plain.samples)
    assert moved.cap == pytest.approx(abs(scale) * plain.cap, rel=1e-6)


def test_a_leader_whose_var_is_an_atom_above_the_rivals_wins():
    def draw(rng, size):
        stock = np.array([[300], [200]])
        return stock + 3 * np.maximum(100 * rng.lognormal(0, 0.5, size) - stock, 0)

    assert results(Table(draw, 0), tr.CVaR(0.95), eta=0.3, max_samples=8000)[-1].winner == "0"


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
@pytest.mark.parametrize(
    ("draw", "tolerance"),
    [
        (lambda rng, size: np.tile([[1.0], [2.0]], size), 0.0),
        (lambda rng, size: np.zeros((2, size)), 0.1),
        (lambda rng, size: np.tile(rng.exponential(size=size), (2, 1)), 0.5),
        (lambda rng, size: 1e6 * (rng.random(size) < np.array([[0.005], [0.02]])), 0.0),
        (lambda rng, size: rng.poisson([[2], [3]], (2, size)) * 1.0, 0.0),
    ],
    ids=["constant", "equal constants", "identical", "mostly zero", "counts"],
)
def test_odd_arms_are_decided(objective, draw, tolerance):
    terms = {"tolerance": tolerance, "eta": 0.3, "max_samples": 20_000}
    assert results(Table(draw, 1), objective, **terms)[-1].winner == "0"


@pytest.mark.parametrize("more", [{}, {"top": 2}, {"paired": False}, {"block": 50}], ids=str)
def test_a_referee_that_takes_over_gives_the_same_checkpoints(more):
    terms, table = Terms(tuple("abcde"), tr.CVaR(0.9), tolerance=0.5, eta=0.3, **more), mm1()
    referee = Referee(terms)
    checkpoint = referee.opening()
    while not checkpoint.result.state.ended:
        fresh, had = Referee(terms), [arm.samples for arm in checkpoint.result.arms.values()]
        for arm, target in enumerate(checkpoint.targets):
            referee.extend(arm, table.first(target)[arm, had[arm] :])
            fresh.extend(arm, table.first(target)[arm])
        replayed, checkpoint = fresh.judge(checkpoint), referee.judge(checkpoint)
        assert replayed == checkpoint
        assert replayed.sketch == checkpoint.sketch
        referee = pickle.loads(pickle.dumps(referee))
    assert checkpoint.result.state == "decided"


def test_a_tail_with_no_variance_and_useless_pairing_are_named():
    table = Table(lambda rng, size: rng.pareto(1.1, (2, size)), 0)
    heavy, unrelated = results(table, tr.CVaR(0.9), max_samples=3000)[-1].warnings
    assert "too heavy for a variance" in heavy
    assert "State a bound" in heavy
    assert "ignores the seed" in unrelated


@pytest.mark.parametrize("count", [2047, 2048, 5003])
def test_many_scenarios_have_the_wealth_of_the_plain_sum_and_a_huge_lead_no_more(count):
    x, y = np.random.default_rng(0).uniform(size=(2, count))
    bets = wealth.Bets(np.array([9.0]), 0.0, np.ones((1, 1)), 1, 0.5, 1.0, 600.0)

    def found_and_plain():
        seen = scenarios.gather(x, y, np.array([0, count]), np.zeros(1), (0.0, 1.0), -math.inf)
        return wealth.least_wealth(seen, bets, 0.0, 0.0, 0.0)[0], np.log1p((y - x) / 9).sum()

    found, plain = found_and_plain()
    assert found == pytest.approx(plain, abs=1e-9)
    y[5] = 1e100
    found, plain = found_and_plain()
    assert 60 < found <= plain + 1e-9
