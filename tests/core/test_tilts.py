"""Version 2 for VaR and for families, against likelihoods that SciPy gives."""

import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import tailrace as tr
from benchmarks import widths
from tailrace.models import model_for
from tailrace.problem.versions import EDITIONS
from tailrace.rules.independent import beta_binomial, family_mixture, var_mixture
from tailrace.rules.independent.criteria import criterion_for
from tailrace.rules.independent.tilts import SHIFTS, JointPrior


def joint(prior, leader, rival):
    """The log mixture for each of the leader's rows against each of the rival's."""
    given_rival = logsumexp(leader[:, None, :] + np.log(prior.given), axis=2)
    return logsumexp(given_rival[:, None] + (rival + np.log(prior.given[0]))[None], axis=2)


def pair(objective, assumption, leader, rival, sign=1.0, name="mixture", version=2):
    model = EDITIONS[version].part(model_for)(objective, assumption, sign)
    arms = (model.summary(np.sort(sign * np.asarray(x, float)), 0.1) for x in (leader, rival))
    return criterion_for(name, model, 0.05, 2, version=version), *arms


@pytest.mark.parametrize("divergence", [1e-5, 0.015, 0.5])
def test_every_prior_has_mass_one_at_most(divergence):
    given = JointPrior(divergence).given
    assert given.shape == (1 + len(SHIFTS),) * 2
    assert given.min() > 0
    assert ((given.sum(axis=1) > 0.999) & (given.sum(axis=1) <= 1)).all()


@pytest.mark.parametrize("level", [0.1, 0.5, 0.99])
@pytest.mark.parametrize("sign", [-1.0, 1.0])
def test_each_bet_on_a_coin_has_mean_one_and_gains_on_its_own_side(level, sign):
    _, arm, _ = pair(tr.VaR(level), None, range(12), [0])
    wealth = var_mixture._wealth(arm, np.arange(13) / 12, sign)
    assert stats.binom(12, level).pmf(range(13)) @ np.exp(wealth) == pytest.approx(1)
    assert (sign * np.diff(wealth[:, 1:], axis=0) > 0).all()


@settings(max_examples=20, phases=[Phase.generate])
@given(
    st.integers(0, 10**6),
    st.sampled_from([0.2, 0.5, 0.9]),
    st.sampled_from([0, 6]),
    st.sampled_from([0, 0.25]),
)
def test_the_evidence_on_a_var_is_the_least_over_all_values(seed, level, digits, tolerance):
    rng = np.random.default_rng(seed)
    leader, rival = rng.normal(0, 1, 70).round(digits), rng.normal(1.5, 1, 40).round(digits)
    rule, first, second = pair(tr.VaR(level), None, leader, rival)
    steps = np.concatenate([leader - tolerance, rival])
    risks = np.unique(np.concatenate([steps, steps - 1e-9, steps + 1e-9]))[:, None]
    up = var_mixture._wealth(first, (leader < risks + tolerance - 1e-12).mean(axis=1), 1.0)
    down = var_mixture._wealth(second, (rival <= risks).mean(axis=1), -1.0)
    given = np.log(var_mixture._prior(level).given)
    dense = logsumexp(up[:, None] + given + (down + given[0])[:, :, None], axis=(1, 2)).min()
    assert rule.evidence(first, second, tolerance, 110)[0] == pytest.approx(max(dense, 0), abs=1e-4)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_beta_binomial_wealth_is_a_ratio_of_likelihoods(level):
    wealth, heads = beta_binomial.log_wealth(40, level, 16), np.arange(41)
    mixed = stats.betabinom(40, 16 * level, 16 * (1 - level)).logpmf(heads)
    assert [wealth(k) for k in heads] == pytest.approx(mixed - stats.binom(40, level).logpmf(heads))


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_the_exact_chance_that_a_var_interval_ever_misses_is_within_delta(level):
    alive = np.ones(1)  # the chance of each count of samples under the VaR, with no miss so far
    for count in range(1, 400):
        alive = np.convolve(alive, [1 - level, level])
        lower, upper = tr.confidence_interval(np.arange(count), tr.VaR(level), delta=0.2)
        var = np.arange(count + 1) - 0.5
        alive *= (lower <= var) & (var <= upper)
    assert 0.1 < 1 - alive.sum() <= 0.2


@pytest.mark.parametrize("level", widths.VAR_LEVELS)
@pytest.mark.parametrize("count", [100, 300, 1000, 10**5])
def test_var_intervals_lie_within_the_beta_binomial_bound_tuned_at_100(level, count):
    lower, upper = tr.confidence_interval(np.arange(count), tr.VaR(level))
    theirs = widths.beta_binomial_interval(np.arange(count), level)
    assert theirs[0] <= lower < upper <= theirs[1]


# Each family's law at a mean, the alternative that lies s deviations on, and means to search.
FAMILIES = {
    "Gaussian": (
        tr.Gaussian(4),
        lambda mean: stats.norm(mean, 2),
        lambda mean, s: mean + 2 * s,
        (0.0, 1.5),
    ),
    "exponential": (
        tr.Exponential(),
        lambda mean: stats.expon(scale=mean),
        lambda mean, s: mean * np.exp(s),
        (1.0, 2.2),
    ),
    "Poisson": (
        tr.Poisson(),
        stats.poisson,
        lambda mean, s: np.maximum(np.sqrt(mean) + s / 2, 0) ** 2,
        (2.0, 3.3),
    ),
    "Bernoulli": (
        tr.Bernoulli(),
        stats.bernoulli,
        lambda mean, s: np.sin(np.clip(np.arcsin(np.sqrt(mean)) + s / 2, 0, np.pi / 2)) ** 2,
        (0.25, 0.65),
    ),
}


def family_wealth(name, samples, means, direction):
    _, law, shifted, _ = FAMILIES[name]
    values, counts = np.unique(samples, return_counts=True)
    if name in ("Gaussian", "exponential"):  # their likelihood ratios depend on the mean alone
        values, counts = [samples.mean()], [len(samples)]
    others = shifted(means[:, None], -direction * np.append(0, SHIFTS))
    frozen = law(others[:, :, None])
    likelihood = (getattr(frozen, "logpmf", None) or frozen.logpdf)(values) @ counts
    return likelihood - likelihood[:, :1]


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(("sign", "tolerance"), [(1.0, 0.0), (-1.0, 0.2)])
def test_the_evidence_in_a_family_is_just_under_a_dense_search(name, sign, tolerance):
    assumption, law, _, true = FAMILIES[name]
    rng, objective = np.random.default_rng(1), tr.MeanCVaR(0.6, 1, 0.5)
    leader, rival = (law(mean).rvs(90, random_state=rng) for mean in true[:: int(sign)])
    rule, first, second = pair(objective, assumption, leader, rival, sign)
    means = np.linspace(0.6 * true[0], 1.4 * true[1], 130)
    up, down = family_wealth(name, leader, means, sign), family_wealth(name, rival, means, -sign)
    assert (np.diff(np.exp(up[:, 1:]), axis=0) * sign >= 0).all()  # the proof needs this order
    risks = first.model.family.risks(means)
    wrong = risks[:, None] >= risks + tolerance
    dense = joint(family_mixture._PRIOR, up, down)[wrong].min()
    assert 0.9 * dense - 0.3 <= rule.evidence(first, second, tolerance, 180)[0] <= dense
    assert dense > 3

    for end, wealth in zip(rule.interval(first), (-sign, sign), strict=True):
        mean = np.interp(end, risks[:: int(sign)], means[:: int(sign)], np.nan, np.nan)
        if not np.isnan(mean):
            bets = family_wealth(name, leader, np.array([mean]), wealth)
            mixed = logsumexp(bets + np.log(family_mixture._PRIOR.given[0]))
            assert -0.01 <= mixed - math.log(4 / 0.05) <= 0.2


@pytest.mark.parametrize(("name", "version"), [("mixture", 1), ("mixture", 2), ("heuristic", 2)])
@pytest.mark.parametrize("objective", [tr.CVaR(0.9), tr.VaR(0.9)])
def test_coins_whose_risks_tie_end_a_race_but_are_not_shown_to_differ(objective, name, version):
    coins = ([1] * heads + [0] * (1000 - heads) for heads in (300, 600, 10))
    (leader, rival, better), setting = coins, (objective, tr.Bernoulli())
    rule, first, second = pair(*setting, leader, rival, 1.0, name, version)
    evidence, threshold = rule.evidence(first, second, 0.0, 2000)
    assert evidence >= threshold
    assert rule.strict_evidence(first, second, 2000)[0] == 0
    rule, first, second = pair(*setting, better, rival, 1.0, name, version)
    assert rule.strict_evidence(first, second, 2000)[0] >= threshold


@pytest.mark.parametrize("version", [1, 2])
def test_a_tolerance_on_the_mean_is_none_on_a_var_that_jumps(version):
    """The leader's VaR may well be 1 and the rival's 0, though their means differ by 0.002."""
    leader, rival = ([1] * heads + [0] * (10_000 - heads) for heads in (1010, 990))
    rule, first, second = pair(tr.VaR(0.9), tr.Bernoulli(), leader, rival, version=version)
    assert rule.evidence(first, second, 0.5, 20_000)[0] == 0
