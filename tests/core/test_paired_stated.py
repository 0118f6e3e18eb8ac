"""The rule for arms that share scenarios, under a moment bound, limits or a family."""

import math

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp

from tailrace import (
    Bernoulli,
    CVaR,
    Exponential,
    Gaussian,
    Limits,
    Mean,
    MeanCVaR,
    MomentBound,
    Poisson,
    VaR,
)
from tailrace.models import model_for
from tailrace.rules.independent.exponential_family import ExponentialFamily
from tailrace.rules.independent.rule import IndependentRule
from tailrace.rules.paired.families import family_evidence, mean_ceiling, price_excess
from tailrace.rules.paired.moment import MomentPair
from tailrace.rules.paired.stated import PairedStated
from tests.core import betting
from tests.core.betting import holding, log_wealths, loss, question, share_ever_wrong

OBJECTIVES = [CVaR(0.8), Mean(), MeanCVaR(0.7, 2.0, 0.5)]
BOUNDS = {
    "variance": (MomentBound(2, 1.2, 1.0), MomentBound(2, 1.2, 1.0)),
    "orders differ": (MomentBound(4, 6.0, 1.2), MomentBound(1.5, 3.0, lower=0.0)),
    "limits": (Limits(0, 5), Limits(0, 6)),
    "moment and limits": (MomentBound(2, 2.0, 0.5, -1, 7), Limits(-1, 5)),
}


def paired(objective, assumptions, *arms, **terms):
    return holding(PairedStated(question(objective, assumptions, **terms)), *arms)


def close_arms(seed, count, gap):
    rng = np.random.default_rng(seed)
    x = 4 * rng.beta(1.5, 5, count)
    return x, x + gap + 0.1 * rng.random(count)


def plain_evidence(objective, bounds, x, y, tolerance):
    """Each payoff's least value is found by search, and its price from the assumption itself."""
    frames = [model_for(objective, bound, 1.0).frame for bound in bounds]
    opening = 16 if objective.cvar_weight else 0
    g = betting.guesses(x, 16, objective.level) if opening else np.zeros(len(x))
    first = (g[0] - frames[0].centre) / frames[0].scale if opening else frames[0].shape.z_low
    rungs, x, y = MomentPair(*frames).rungs(first), x[opening:], y[opening:]
    assert logsumexp(rungs[:, 3]) <= 0

    def moment(arm, values):
        bound = bounds[arm]
        if isinstance(bound, Limits):
            return 0 * values
        return frames[arm].unit * np.abs(values - bound.centre) ** bound.order / bound.bound

    far = np.geomspace(1e-3, 1e7, 20_000)
    supports = [np.clip([*(1 - far), *(1 + far)], *frame.limits) for frame in frames]
    powers = [moment(arm, support) for arm, support in enumerate(supports)]
    losses = {each: loss(objective, each, supports[0]) for each in set(g)}
    payoffs, prices = [], []
    for b, s, rival_b, _ in rungs[:20]:
        tops = {each: (values - b * powers[0]).max() for each, values in losses.items()}
        bottom = (objective.mean_weight * supports[1] + rival_b * powers[1]).min()
        lift = frames[0].unit * s + np.array([tops[each] for each in g]) - bottom
        payoffs.append(lift + b * moment(0, x) - loss(objective, g, x) + rival_b * moment(1, y))
        prices.append(lift + b * frames[0].unit + rival_b * frames[1].unit - tolerance)

    def wealth(z):
        kept = objective.cvar_weight * z
        ratios = np.array(payoffs) + loss(objective, z, y) - kept, np.array(prices) - kept
        return logsumexp(rungs[:20, 3] + log_wealths(*ratios))

    ranks = objective.level + np.linspace(-0.05, 0.05, 21 if opening else 1)
    return min(map(wealth, np.quantile(y, ranks)))


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
@pytest.mark.parametrize("name", BOUNDS)
def test_evidence_is_just_under_the_plain_infimum(objective, name):
    bounds, total = BOUNDS[name], objective.mean_weight + objective.cvar_weight
    frames, strong = [model_for(objective, bound, 1.0).frame for bound in bounds], 0
    for seed, (count, gap, tolerance) in enumerate(
        [(300, 0.5, 0.4), (900, 0.3, 0), (900, 0, 0.15)]
    ):
        x, y = close_arms(seed, count, gap)
        plain = plain_evidence(objective, bounds, x, y, total * tolerance)
        found = MomentPair(*frames).evidence((x, y), np.sort(y), total * tolerance, (8.0, plain))
        assert found <= plain + 1e-3  # the grid of the plain search misses the least by a little
        assert plain < 1 or found >= 0.97 * plain - 0.4
        strong += plain > 1
    assert strong


def opposite(law):
    def draw(rng, n):
        u = rng.random(n)
        return np.array([law.ppf(u), law.ppf(1 - u)], dtype=float)

    return draw


def with_unseen_disaster(rng, n):
    """The same mean, 0, and a second moment of at most 1. The leader looks better by 0.05."""
    common = rng.normal(0, 0.1, n)
    return np.array([common - 0.05 + 19 * (rng.random(n) < 0.05 / 19), common])


def with_unseen_windfall(rng, n):
    return -with_unseen_disaster(rng, n)[::-1]


TIES = {
    "limits, opposite": (CVaR(0.5), Limits(0, 1), opposite(stats.bernoulli(0.3)), 1.0),
    "moment, opposite": (Mean(), MomentBound(2, 0.25, 0.5), opposite(stats.bernoulli(0.5)), 1.0),
    "disaster": (Mean(), MomentBound(2, 1), with_unseen_disaster, 1.0),
    "windfall": (Mean(), MomentBound(2, 1), with_unseen_windfall, 1.0),
    "Gaussian": (VaR(0.9), Gaussian(4), opposite(stats.norm(0, 2)), 1.0),
    "Bernoulli": (Mean(), Bernoulli(), opposite(stats.bernoulli(0.5)), 1.0),
    "Poisson": (Mean(), Poisson(), opposite(stats.poisson(0.7)), -1.0),
    "exponential": (CVaR(0.9), Exponential(), opposite(stats.expon(0, 30)), 1.0),
}


@pytest.mark.parametrize("name", TIES)
def test_a_tie_is_seldom_shown_to_be_a_difference(name):
    objective, assumption, draw, sign = TIES[name]

    def make():
        return PairedStated(question(objective, (assumption,) * 2, delta=0.2, sign=sign))

    counts = [20, 50, 120, 300]
    assert share_ever_wrong(make, lambda rng, n: sign * draw(rng, n), 0, 50, counts) <= 0.2


FAMILIES = {
    "Gaussian": (
        (Gaussian(1), Gaussian(9)),
        lambda m: stats.norm(m, 1),
        lambda m: stats.norm(m, 3),
    ),
    "Bernoulli": ((Bernoulli(),) * 2, *[lambda m: stats.bernoulli(m / (1 + m))] * 2),
    "Poisson": ((Poisson(),) * 2, stats.poisson, stats.poisson),
    "exponential": ((Exponential(),) * 2, *[lambda m: stats.expon(0, m)] * 2),
}


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("mean", [0.05, 1.0, 40.0])
def test_a_price_covers_the_payoff_of_arms_that_move_opposite_ways(name, mean):
    """No coupling gives a convex function of x - y a greater mean than this one."""
    families, own, other = FAMILIES[name]
    u = (np.arange(20_000) + 0.5) / 20_000
    caps = np.geomspace(1, 8, 12) * {"Poisson": math.sqrt(mean), "exponential": mean}.get(name, 1)
    for share in 1.0, 0.5:
        laws = own(mean), other(share * mean)
        centred = laws[0].ppf(u) - laws[1].ppf(1 - u) - laws[0].mean() + laws[1].mean()
        excess = np.maximum(centred - caps[:, None], 0).mean(axis=1)
        assert (excess <= price_excess(families[0], caps, 4.0, mean)).all()


@pytest.mark.parametrize("family", [Poisson(), Exponential()], ids=str)
@pytest.mark.parametrize("divergence", [1e-4, 0.1, 3.0])
def test_the_ceiling_on_a_mean_is_past_the_divergence(family, divergence):
    exact = model_for(Mean(), family, 1.0).family.divergence
    end = optimize.brentq(lambda mean: exact(2.0, np.array(mean)) - divergence, 2, 1e4)
    assert end <= mean_ceiling(family, 2.0, divergence) < 1.5 * end


@pytest.mark.parametrize("noise", [0.05, 2.0])
def test_gaussian_evidence_is_just_under_the_plain_wealth(noise):
    rng, rungs = np.random.default_rng(0), np.arange(-2.0, 40.0)
    x = rng.normal(size=400)
    y = x + 0.2 + noise * rng.normal(size=400)
    caps, law = 3 * 1.3**rungs, stats.norm(0, 3)
    prices = caps + 9 * law.pdf(caps) - caps * law.sf(caps)
    wealths = log_wealths(caps[:, None] + y - x + 0.3, prices[:, None])
    plain = logsumexp(betting.student_prior(rungs, 1.3, 4, 0.8) + wealths)
    assert plain - 0.2 < family_evidence((x, y), (Gaussian(1), Gaussian(4)), 0.3, math.inf) <= plain


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_family_s_tolerance_is_in_the_units_of_the_risk(sign):
    """The leader has the lower mean, but its greater variance makes its risk worse by `gap`."""
    objective, u = MeanCVaR(0.9, 1, 2), np.random.default_rng(1).normal(size=4000)
    gap = 2 * 0.2 * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1 - 3 * 0.1
    u = (u - u.mean()) / u.std()
    rule = paired(objective, (Gaussian(1.44), Gaussian(1)), 1.2 * u - 0.1, u, sign=sign)
    assert rule.evidence(0, 1, gap).value == 0
    assert rule.evidence(0, 1, gap + 0.06).enough


def together(laws, count):
    u = np.random.default_rng(2).random(count)
    return [law.ppf(u) for law in laws]


GAINS = {
    "limits": (CVaR(0.8), Limits(0, 1.1), (stats.uniform(0, 1), stats.uniform(0.015, 1))),
    "moment": (Mean(), MomentBound(8, 120), (stats.norm(0, 1), stats.norm(0.07, 1))),
    "Gaussian": (VaR(0.9), Gaussian(1), (stats.norm(0, 1), stats.norm(0.05, 1))),
    "Bernoulli": (Mean(), Bernoulli(), (stats.bernoulli(0.3), stats.bernoulli(0.32))),
    "Poisson": (Mean(), Poisson(), (stats.poisson(9), stats.poisson(9.2))),
    "exponential": (CVaR(0.9), Exponential(), (stats.expon(0, 50), stats.expon(0, 54))),
}


@pytest.mark.parametrize("name", GAINS)
def test_shared_scenarios_settle_a_gap_that_independent_arms_cannot(name):
    objective, assumption, laws = GAINS[name]
    arms = together(laws, 1500)
    rule = paired(objective, (assumption,) * 2, *arms)
    found = rule.evidence(0, 1, 0)
    assert found.enough
    assert 0.5 < 1500 * rule.outlook.nats_per_sample(0, 1, 0) / (found.value + 3) < 2
    apart = holding(IndependentRule(question(objective, (assumption,) * 2, paired=False)), *arms)
    assert not apart.evidence(0, 1, 0).enough


@pytest.mark.parametrize(("name", "sign"), [("Poisson", 1.0), ("exponential", -1.0)])
def test_a_price_is_set_for_a_mean_above_that_of_the_samples(name, sign):
    objective, family, laws = GAINS[name]
    arms = [sign * values for values in together(laws, 1500)][:: int(sign)]
    rule = paired(objective, (family,) * 2, *arms, sign=sign)
    seen = abs(arms[0 if sign > 0 else 1].mean())  # the greater mean, were the leader wrong
    optimistic = family_evidence(arms, (family,) * 2, 0.0, seen)
    # The true mean passes a KL ball of these nats with at most 2% of the error.
    nats = ExponentialFamily(2 * 0.02 * 0.05, 1, 1).budgets(1500)[0]
    proven = family_evidence(arms, (family,) * 2, 0.0, mean_ceiling(family, seen, nats / 1500))
    assert 0.8 * optimistic < rule.evidence(0, 1, 0).value <= proven < optimistic


def test_counts_whose_risks_tie_are_not_shown_to_differ():
    arms = together((stats.bernoulli(0.3), stats.bernoulli(0.6)), 500)
    tied, apart = (paired(CVaR(level), (Bernoulli(),) * 2, *arms) for level in (0.9, 0.2))
    assert tied.evidence(0, 1, 0).enough
    assert not tied.shown_worse(0, 1).enough
    assert apart.shown_worse(0, 1).enough


def test_losses_too_far_below_a_limit_to_tell_apart_prove_nothing():
    x = -1e60 * np.random.default_rng(7).uniform(1, 2, 300)
    pair = MomentPair(*[model_for(CVaR(0.8), Limits(upper=1), 1.0).frame] * 2)
    assert pair.evidence((x, 3 * x), np.sort(3 * x), 1e55, (8.0, 4.0)) <= 0


def test_a_leader_that_is_far_ahead_wins_on_its_own_interval():
    rng, bounds = np.random.default_rng(3), (MomentBound(2, 9, lower=0),) * 2
    x, y = rng.uniform(0.9, 1.1, 40_000), rng.uniform(1.9, 2.1, 60)
    assert not paired(CVaR(0.9), bounds, x[:60], y).evidence(0, 1, 0).enough
    rule = paired(CVaR(0.9), bounds, x, y)
    assert rule.evidence(0, 1, 0).enough
    # That test has less of the error than the reported intervals, so it needs more of a gap.
    reported = rule.interval(0).upper - rule.interval(1).lower
    assert not paired(CVaR(0.9), bounds, x, y + reported + 1e-3).evidence(0, 1, 0).enough


def test_a_wrong_bound_is_reported_and_does_not_pass_for_a_gap():
    x = np.random.default_rng(4).normal(0, 3, 500)
    rule = paired(Mean(), (MomentBound(2, 1),) * 2, x, x)
    assert "times its bound" in rule.violation(0)
    assert rule.evidence(0, 1, 0).value == 0


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_any_finite_samples_give_finite_evidence(objective):
    rng = np.random.default_rng(5)
    kinds = [*BOUNDS.values(), *(each[0] for each in FAMILIES.values())]
    kinds += [
        (MomentBound(1.01, 1e-9), MomentBound(16, 1e90)),
        (Limits(-1e99, 0), Limits(0, 1e-99)),
    ]
    if not objective.mean_weight:
        kinds.append((Limits(upper=3),) * 2)
    for _ in range(120):
        arms = [rng.integers(0, rng.choice([1, 2, 4]), n) * 1.0 for n in rng.choice([1, 17, 90], 2)]
        arms[rng.integers(2)][0] = rng.choice([0, 0, 1, 1e30, -1e30, 1e300, -1e300])
        rule = paired(objective, kinds[rng.integers(len(kinds))], *arms)
        assert 0 <= rule.evidence(0, 1, float(rng.choice([0, 1, 1e300]))).value < math.inf
        assert rule.outlook.nats_per_sample(0, 1, 0.5) >= 0


def test_answers_do_not_depend_on_how_the_streams_were_cut():
    x, y = close_arms(6, 800, 0.5)
    whole, cut = (paired(MeanCVaR(0.8), BOUNDS["variance"], *arms) for arms in ((x, y), ()))
    for parts in zip(np.split(x, [1, 30, 500]), np.split(y, [7, 8, 700]), strict=True):
        holding(cut, *parts).evidence(0, 1, 0.5)
    assert cut.evidence(0, 1, 0) == whole.evidence(0, 1, 0)
    assert whole.evidence(0, 1, 0).value > 0
