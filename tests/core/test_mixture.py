"""The three legs of version 1's proof: valid bets, prior mass, and a certified infimum."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize
from scipy.special import logsumexp

import tailrace as tr
from tailrace.editions.v1 import lattice, mixture
from tailrace.editions.v1.models import model_for
from tailrace.kernels.geometry import floor
from tailrace.rules.independent.rule import GRAIN

levels = st.sampled_from([0.3, 0.6, 0.9, 0.99])
objectives = st.one_of(
    st.builds(tr.CVaR, levels),
    st.builds(tr.MeanCVaR, levels, st.sampled_from([0.01, 1.0]), st.sampled_from([0.05, 1.0])),
    st.just(tr.Mean()),
)
assumptions = st.one_of(
    st.builds(
        tr.MomentBound,
        st.sampled_from([1.2, 1.7, 2.0, 4.0]),
        st.sampled_from([3.0, 10.0]),
        st.sampled_from([0.0, 0.5]),
        st.sampled_from([None, -2.0]),
        st.sampled_from([None, 4.0]),
    ),
    st.just(tr.Limits(-2, 4)),
)
pairings = st.tuples(objectives, assumptions) | st.tuples(
    st.builds(tr.CVaR, levels), st.just(tr.Limits(upper=4))
)
seeds = st.integers(0, 10**6)


def loss(shape, x, z):
    return shape.mean_weight * x + shape.cvar_weight * z + shape.tail_slope * np.maximum(x - z, 0)


def power(shape, x):
    return np.abs(x) ** shape.order if shape.order else 0 * x


def bets(shape, sign, x, z):
    """Each rung's payoff at x, and the bound on its mean less sign v."""
    b, s, _ = lattice.rungs(shape, sign)
    height = s - np.array([floor(shape, sign, z, z, one)[0] for one in b])
    return height[:, None] + sign * loss(shape, x, z) + np.outer(b, power(shape, x)), height + b


def some_z(shape, rng):
    return float(rng.uniform(max(shape.z_low, -50), shape.z_high))


@given(pairings, st.sampled_from([-1.0, 1.0]), seeds)
def test_every_bet_is_nonnegative_on_the_whole_support(pairing, sign, seed):
    shape = model_for(*pairing, 1.0).frame.shape
    z = some_z(shape, np.random.default_rng(seed))
    far = np.geomspace(1e-9, 1e14, 6000)
    x = np.concatenate([-far, [0, z], far]).clip(shape.low, shape.high)
    payoffs, edges = bets(shape, sign, x, z)
    assert np.isfinite(edges).all()
    assert (payoffs.min(axis=1) >= -1e-13 * (1 + np.abs(edges) + shape.tail_slope * abs(z))).all()


@given(pairings, st.sampled_from([-1.0, 1.0]), seeds)
def test_no_distribution_under_the_hypothesis_gives_a_bet_a_mean_above_one(pairing, sign, seed):
    rng = np.random.default_rng(seed)
    model = model_for(*pairing, 1.0)
    shape = model.frame.shape
    x = rng.standard_t(1.5, 200)
    if shape.order:  # use up the whole bound
        x /= power(shape, x).mean() ** (1 / shape.order)
    x = np.sort(x.clip(shape.low, shape.high))
    risk = tr.risk(x, tr.MeanCVaR(shape.level, shape.mean_weight, shape.cvar_weight))
    z = some_z(shape, rng) if sign < 0 else tr.risk(x, tr.VaR(shape.level))
    payoffs, edges = bets(shape, sign, x, z)
    assert (payoffs.mean(axis=1) <= (edges + sign * risk) * (1 + 1e-12) + 1e-12).all()
    assert model.frame.risk_range[0] - 1e-12 <= risk <= model.frame.risk_range[1] + 1e-12


def z_density(shape, z):
    return sum(lattice._z_densities(shape, np.atleast_1d(z)))


@given(pairings)
def test_the_prior_has_mass_at_most_one(pairing):
    shape = model_for(*pairing, 1.0).frame.shape
    for sign in -1.0, 1.0:
        assert 0.99 < np.exp(lattice.rungs(shape, sign)[2]).sum() + lattice.IDLE <= 1
    if shape.cvar_weight:
        mass, error = integrate.quad(lambda z: z_density(shape, z)[0], shape.z_low, shape.z_high)
        assert 0.99 < mass <= 1 + error + 1e-9


def log_wealth(shape, sign, x, zs, vs):
    """log W by brute force, with no bins and no pruning: a row for each z, a column for each v."""
    prior, rows = lattice.rungs(shape, sign)[2], []
    with np.errstate(divide="ignore", invalid="ignore"):
        for z in zs:
            payoffs, edges = bets(shape, sign, x, z)
            gains = prior + np.log(payoffs.clip(min=0)).sum(axis=1)
            bounds = (edges[:, None] + sign * vs).clip(min=1e-200)
            rows.append(logsumexp(gains[:, None] - len(x) * np.log(bounds), axis=0))
    return np.array(rows)


def leader_wealth(shape, x, vs):
    if not shape.cvar_weight:
        return log_wealth(shape, -1.0, x, [shape.z_low], vs)[0]
    edges = np.linspace(max(shape.z_low, x.min() - 1), shape.z_high, 301)
    zs = (edges[1:] + edges[:-1]) / 2
    masses = np.log(np.diff(edges) * z_density(shape, zs))
    return logsumexp(log_wealth(shape, -1.0, x, zs, vs) + masses[:, None], axis=0)


@settings(max_examples=20)
@given(pairings, seeds, st.sampled_from([0, 6]), st.sampled_from([0.0, 0.3]))
def test_the_certified_infimum_is_just_under_a_dense_search(pairing, seed, digits, tolerance):
    rng = np.random.default_rng(seed)
    model = model_for(*pairing, 1.0)
    shape = model.frame.shape
    leader = np.sort(rng.normal(-0.7, 0.4, 400).clip(-2, 4).round(digits))
    rival = np.sort((rng.choice([0.2, 1.2], 90) + rng.normal(0, 0.2, 90)).round(digits))
    first, second = model.summary(leader, GRAIN), model.summary(rival, GRAIN)
    curve = mixture.leader_curve(first, 1e4)
    ours = mixture.pair_wealth(curve, first, second, tolerance, lambda minimum: 0.02)

    leader, rival = ((arm - model.frame.centre) / model.frame.scale for arm in (leader, rival))
    shift = tolerance / model.frame.unit
    vs = np.linspace(max(model.frame.risk_range[0], leader.min()), rival.max(), 160)
    zs = np.concatenate([np.unique(rival), np.linspace(leader.min(), rival.max(), 100)])
    zs = np.unique(zs.clip(shape.z_low, shape.z_high))
    upper = leader_wealth(shape, leader, vs + shift)
    dense = (upper + log_wealth(shape, 1.0, rival, zs, vs)).min()
    assert ours <= max(dense, 0)
    assert ours >= min(0.9 * dense - 0.7, 20)


@settings(max_examples=10)
@given(pairings, seeds)
def test_interval_ends_lie_just_outside_where_the_wealth_passes_its_budget(pairing, seed):
    model = model_for(*pairing, 1.0)
    shape, budget = model.frame.shape, np.log(2 / 0.05)
    samples = np.random.default_rng(seed).normal(0.3, 0.5, 250).clip(-2, 4).round(2)
    ends = mixture.LatticeMixture(0.05, 1, 1).interval(model.summary(np.sort(samples), 0.04))
    lower, upper = ((end - model.frame.origin) / model.frame.unit for end in ends)
    x = (samples - model.frame.centre) / model.frame.scale
    zs = np.unique(
        np.append(x, np.linspace(x.min() - 1, x.max(), 60)).clip(shape.z_low, shape.z_high)
    )
    if lower > model.frame.risk_range[0]:
        assert budget <= log_wealth(shape, 1.0, x, zs, np.array([lower])).min() <= budget + 1
    if upper < model.frame.risk_range[1] - 1e-9:
        assert budget <= leader_wealth(shape, x, np.array([upper]))[0] <= budget + 1.5


@given(pairings, st.sampled_from([-1.0, 1.0]), st.floats(1e-3, 10), seeds)
def test_the_closed_form_floor_matches_a_numerical_minimum(pairing, sign, b, seed):
    shape = model_for(*pairing, 1.0).frame.shape
    if not shape.order:
        b = 0.0
    elif shape.order < 1.5:
        b += shape.tail_slope + 1  # keeps the lowest point within reach of the search
    z = some_z(shape, np.random.default_rng(seed))
    found = [
        optimize.minimize_scalar(
            lambda x: sign * loss(shape, x, z) + b * power(shape, x),
            bounds=side,
            options={"xatol": 1e-11, "maxiter": 2000},
        ).fun
        for side in ((max(shape.low, -1e8), z), (z, min(shape.high, 1e8)))
    ]
    assert floor(shape, sign, z, z, b)[0] == pytest.approx(min(found), rel=1e-5, abs=1e-4)


def test_the_reserve_test_stops_a_race_that_the_lattice_cannot():
    """A gap so small that even the most timid rung bets too much."""
    model, rule = model_for(tr.Mean(), tr.Limits(-1, 1), 1.0), mixture.LatticeMixture(0.05, 2, 1)
    coins = [np.array([-0.5, 0.5]) + shift for shift in (0, 1e-5)]
    leader, rival = (replace(model.summary(coin, GRAIN), count=1e13) for coin in coins)
    evidence, threshold = rule.evidence(rival, leader, 0.0, 2e13)
    assert evidence < threshold
    evidence, threshold = rule.evidence(leader, rival, 0.0, 2e13)
    assert evidence == pytest.approx(1e13 * 1e-10, rel=0.05)
    assert evidence >= threshold > 100


@pytest.mark.parametrize(
    ("pairing", "expected"),
    [
        ((tr.CVaR(0.95), tr.MomentBound(1.7, 4)), 427.020385),
        ((tr.MeanCVaR(0.9), tr.MomentBound(3, 4, lower=-2, upper=9)), 965.195220),
        ((tr.CVaR(0.5), tr.Limits(upper=1)), 1477.233557),
    ],
)
def test_version_1_of_the_rule_keeps_its_lattice(pairing, expected):
    """Stored experiments name this version. To change these figures, add a version."""
    shape = model_for(*pairing, 1.0).frame.shape
    tables = [lattice.rungs(shape, sign) for sign in (-1.0, 1.0)]
    digest = sum(np.log1p(np.abs(table)).sum() for table in tables) + z_density(shape, -0.5)[0]
    assert digest == pytest.approx(expected, abs=1e-5)
