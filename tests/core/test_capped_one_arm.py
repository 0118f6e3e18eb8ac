"""The intervals with no assumption, and the unpaired rule that is built from the same bets."""

import math

import numpy as np
import pytest
from scipy import optimize
from scipy.special import logsumexp

from tailrace import CVaR, Mean, MeanCVaR
from tailrace.editions.v2.capped import CappedUnpaired, capped_interval
from tailrace.rules.capped.one_arm import CappedArm
from tailrace.samples.empirical import Empirical
from tests.core import betting
from tests.core.betting import holding, log_wealths, loss, question, risk, student_prior

OBJECTIVES = [CVaR(0.9), Mean(), MeanCVaR(0.8, 2.0, 0.5)]
DRAWS = {
    "normal": lambda rng, n: rng.normal(3, 2, n),
    "lognormal": lambda rng, n: rng.lognormal(0, 1, n),
    "heavy both ways": lambda rng, n: rng.standard_t(2.2, n),
    "counts": lambda rng, n: rng.poisson(1.5, n).astype(float),
    "mostly zero": lambda rng, n: (np.arange(n) > 25) * (rng.random(n) < 0.06) * rng.gamma(2, 1, n),
}


def interval(losses, objective):
    return capped_interval(Empirical(losses, keep_order=True), objective, math.log(4 / 0.05))


def capped_floor(samples, objective):
    arm = CappedArm.after_opening(samples, objective) if objective.mean_weight else None
    return arm.loss(arm.floor) if arm else samples.values[0] if objective.mean_weight else None


def unpaired(objective, *arms, delta=0.05):
    return holding(CappedUnpaired(question(objective, delta=delta, paired=False)), *arms)


class PlainArm:
    """Both e-processes of an arm, in the units of its losses."""

    def __init__(self, losses, objective):
        self.losses, self.objective = losses, objective
        self.size = max(16, int((losses != losses[0]).argmax()) + 1)
        opening = np.sort(losses[: self.size])
        self.base, self.scale = opening[int(objective.level * self.size)], opening.std()
        self.total = objective.mean_weight + objective.cvar_weight

    def upper(self, v, cap):
        rungs, objective = np.arange(-10.0, 45.0), self.objective
        caps = self.base + self.scale * 1.3**rungs
        usable = caps >= cap - 1e-9 * self.scale
        x = np.maximum(self.losses[1:], np.minimum.accumulate(self.losses)[:-1])[self.size - 1 :]
        g = betting.guesses(self.losses, self.size, objective.level)
        top = loss(objective, g, caps[usable, None])
        wealths = log_wealths(top - loss(objective, g, x), top - v)
        prior = student_prior(rungs, 1.3, 12, 0.8)[usable] + math.log(0.98)
        return np.logaddexp(math.log(0.02), logsumexp(prior + wealths))

    def lower(self, floor, *, capped):
        """A function of v: the least log wealth over many z."""
        objective, losses = self.objective, self.losses
        mean, tail = objective.mean_weight, objective.cvar_weight / (1 - objective.level)
        y = np.minimum(losses[1:], np.maximum.accumulate(losses)[:-1]) if capped else losses[1:]
        y = y[self.size - 1 :]
        ratio, rungs = (1.3, np.arange(-10.0, 45.0)) if mean else (1.6, np.arange(-15.0, 30.0))
        centre = 12 * (mean + tail * math.sqrt(1 - objective.level)) / self.total
        prior = student_prior(rungs, ratio, centre, 0.8) + math.log(0.97)
        stakes = self.total * self.scale * ratio**rungs - mean * self.base
        if mean:
            usable = -stakes / mean <= floor + 1e-9 * self.scale
            prior, stakes = prior[usable], stakes[usable]
        ranks = np.clip(objective.level + np.linspace(-0.15, 0.1, 50), 0, 1)
        z = np.unique([*np.quantile(y, ranks), *np.quantile(y, ranks, method="lower"), y.min()])
        z = z[:, None] if tail else z[:1, None]
        payoffs = stakes[:, None] + mean * y + tail * np.maximum(y - z[..., None], 0)
        log_payoffs = prior + np.log(payoffs).sum(axis=-1)

        def least(v):
            prices = np.maximum(stakes + v - objective.cvar_weight * z, 1e-300)
            wealths = logsumexp(log_payoffs - len(y) * np.log(prices), axis=1)
            return np.logaddexp(math.log(0.02), wealths.min())

        return least


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
@pytest.mark.parametrize("name", DRAWS)
def test_each_end_is_just_past_where_the_plain_wealth_crosses(objective, name):
    for seed, count in enumerate([150, 400, 1200]):
        losses = DRAWS[name](np.random.default_rng(seed), count)
        samples = Empirical(losses, keep_order=True)
        found = holding(CappedUnpaired(question(objective, paired=False)), losses).interval(0)
        floor = capped_floor(samples, objective)
        plain, budget = PlainArm(losses, objective), math.log(4 / 0.05)
        assert found.cap > losses.max()
        assert floor is None or floor < losses.min()
        if found.upper < plain.total * found.cap * (1 - 1e-9):
            assert budget <= plain.upper(found.upper, found.cap) <= budget + 0.3
        sure = objective.cvar_weight * losses.min() + objective.mean_weight * (floor or 0)
        if found.lower > sure + 1e-9:
            assert budget <= plain.lower(floor, capped=True)(found.lower) <= budget + 0.8


# Two atoms make every bet nearly a likelihood ratio, which is where Ville's inequality is tight.
LAWS = {
    "coin": (Mean(), [0, 1], [0.5, 0.5]),
    "tail": (CVaR(0.5), [0, 1, 2], [0.4, 0.4, 0.2]),
    "rare disaster": (CVaR(0.8), [0, 1, 2, 300], [0.5, 0.3, 0.197, 0.003]),
    "rare windfall": (MeanCVaR(0.5), [-300, 0, 1], [0.003, 0.5, 0.497]),
}


@pytest.mark.parametrize("name", LAWS)
def test_an_end_ever_misses_the_capped_risk_no_more_often_than_allowed(name):
    objective, atoms, chances = LAWS[name]
    asked, misses, races = question(objective, delta=0.6), np.zeros(2), 100
    for seed in range(races):
        stream = np.random.default_rng(seed).choice(np.array(atoms, float), 500, p=chances)
        samples, missed = Empirical(keep_order=True), np.zeros(2, bool)
        rule = CappedUnpaired(asked)
        for block in np.split(stream, [10, 20, 35, 60, 100, 170, 300]):
            samples.extend(block)
            rule.extend(0, block)
            lower, upper, cap, _ = rule.interval(0)
            truth = risk(objective, np.clip(atoms, capped_floor(samples, objective), cap), chances)
            missed |= [lower > truth + 1e-12, upper < truth - 1e-12]
        misses += missed
    assert (misses / races <= 0.6 / 4).all()


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
@pytest.mark.parametrize(("scale", "offset"), [(1e-150, 0), (1e150, 0), (0.37, -1e6)])
def test_units_and_offset_change_nothing(objective, scale, offset):
    x, y = np.random.default_rng(1).lognormal(0, 0.5, (2, 900)) + np.array([[0], [1.0]])
    total = objective.mean_weight + objective.cvar_weight
    moved = (
        np.array(interval(scale * x + offset, objective)[:3]) - np.array([total, total, 1]) * offset
    )
    assert moved / scale == pytest.approx(interval(x, objective)[:3], rel=2e-3)
    plain = unpaired(objective, x, y).evidence(0, 1, 0.3)
    other = unpaired(objective, scale * x + offset, scale * y + offset).evidence(0, 1, 0.3 * scale)
    assert other.value == pytest.approx(plain.value, rel=0.04)


def test_an_arm_with_no_spread_has_a_point_once_that_is_no_accident():
    assert interval([2.0] * 19, CVaR(0.95))[:3] == (-math.inf, math.inf, 2.0)
    assert interval([2.0] * 20, CVaR(0.95))[:3] == (2.0, 2.0, 2.0)
    assert interval([2.0] * 20, MeanCVaR(0.5, 1, 2))[:3] == (6.0, 6.0, 2.0)
    # Twenty equal losses are common if one in ten is far lower, and a CVaR at 0.01 counts those.
    assert interval([2.0] * 20, CVaR(0.01))[:3] == (-math.inf, 2.0, 2.0)


def test_an_opening_with_almost_no_spread_costs_little():
    rest = np.random.default_rng(2).normal(size=3000)
    usual, odd = interval(rest, CVaR(0.9)), interval(np.append(1e-13 * rest[:16], rest), CVaR(0.9))
    assert odd.upper - odd.lower < 2.5 * (usual.upper - usual.lower)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_any_finite_samples_give_an_answer_in_order(objective):
    rng = np.random.default_rng(3)
    for _ in range(150):
        arms = []
        for count in rng.choice([1, 16, 17, 18, 60, 300], 2):
            losses = rng.choice(list(DRAWS.values()))(rng, count) * 10.0 ** rng.choice(
                [-310, 0, 0, 200]
            )
            odd = rng.choice([0, 1e30, -1e30, 1.7e308, -1.7e308, 5e-324], rng.integers(3))
            losses[rng.integers(count, size=len(odd))] = odd
            arms.append(losses)
        lower, upper, cap, _ = interval(arms[0], objective)
        assert lower <= upper
        assert arms[0].max() <= cap < math.inf
        evidence = unpaired(objective, *arms).evidence(0, 1, float(rng.choice([0, 1, 1e300])))
        assert 0 <= evidence.value < math.inf
        assert not evidence.enough or evidence.cap >= arms[0].max()


def plain_evidence(objective, x, y, tolerance, cap):
    leader, rival = PlainArm(x, objective), PlainArm(y, objective)
    lower = rival.lower(capped_floor(Empirical(y, keep_order=True), objective), capped=False)
    risks = sorted([risk(objective, x) - tolerance, risk(objective, y)])
    return optimize.minimize_scalar(
        lambda v: leader.upper(v + tolerance, cap) + lower(v),
        bounds=(risks[0], min(risks[1], leader.total * cap - tolerance)),
        options={"xatol": 1e-3},
    ).fun


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
@pytest.mark.parametrize("name", DRAWS)
def test_unpaired_evidence_is_just_under_the_plain_infimum(objective, name):
    rng = np.random.default_rng(4)
    x, y = DRAWS[name](rng, 700), 1.5 * DRAWS[name](rng, 400)
    cap, total = interval(x, objective).cap, objective.mean_weight + objective.cvar_weight
    for share in 0.5, 0.8:
        ends = interval(x, objective).upper, interval(y, objective).lower
        width = ends[0] - risk(objective, x) + risk(objective, y) - ends[1]
        tolerance = 0.2 * total
        moved = (
            y + (risk(objective, x) - risk(objective, y) + 1.5 * share * width - tolerance) / total
        )
        found = unpaired(objective, x, moved).evidence(0, 1, tolerance)
        plain = plain_evidence(objective, x, moved, tolerance, cap)
        assert 0.9 * plain - 0.8 <= found.value <= max(plain, 0)
        if found.enough:
            assert plain_evidence(objective, x, moved, tolerance, found.cap) >= found.threshold
    assert found.enough


def test_the_reported_cap_is_the_last_rung_at_which_the_rival_falls():
    x, y = np.random.default_rng(5).normal(size=(2, 1500)) + np.array([[0], [1.0]])
    objective = CVaR(0.9)
    found, base = unpaired(objective, x, y).evidence(0, 1, 0), PlainArm(x, objective).base
    assert type(found.cap) is float
    assert found.cap > interval(x, objective).cap
    assert plain_evidence(objective, x, y, 0, found.cap) >= found.threshold
    assert plain_evidence(objective, x, y, 0, base + 1.3 * (found.cap - base)) < found.threshold + 1


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_arms_with_no_spread(objective):
    ones, noisy = np.ones(200), np.random.default_rng(6).normal(3, 0.3, 200)
    total = objective.mean_weight + objective.cvar_weight
    assert unpaired(objective, ones, ones).evidence(0, 1, 0).value == 0
    assert unpaired(objective, ones, ones).evidence(0, 1, 0.1).enough
    assert unpaired(objective, 2 * ones, ones).evidence(0, 1, 0.9 * total).value == 0
    assert 1.99 < unpaired(objective, ones, 2 * ones).evidence(0, 1, 0).cap < 2
    assert (
        2.5
        < unpaired(objective, ones, noisy).evidence(0, 1, 0).cap
        < risk(objective, noisy) / total
    )
    assert unpaired(objective, noisy, 5 * ones).evidence(0, 1, 0).enough
    assert unpaired(objective, noisy, ones).evidence(0, 1, 0).value == 0
    assert unpaired(objective, 4 * ones, noisy).evidence(0, 1, 0).value == 0


@pytest.mark.parametrize("name", ["coin", "tail"])
def test_a_leader_that_is_worse_by_the_tolerance_seldom_wins(name):
    objective, atoms, chances = LAWS[name]

    def draw(rng, n):
        return rng.choice(atoms, (2, n), p=chances) + np.array([[0.25], [0]])

    def make():
        return CappedUnpaired(question(objective, delta=0.2, paired=False))

    assert betting.share_ever_wrong(make, draw, 0.25, 100, [20, 40, 80, 160, 320, 640]) <= 0.2


def test_answers_do_not_depend_on_how_the_streams_were_cut():
    x, y = np.random.default_rng(7).lognormal(size=(2, 800)) * np.array([[1], [3]])
    whole, cut = unpaired(MeanCVaR(0.9), x, y), unpaired(MeanCVaR(0.9))
    for parts in zip(*(np.split(arm, [1, 30, 31, 500]) for arm in (x, y)), strict=True):
        holding(cut, *parts).evidence(0, 1, 0.5)
    assert (cut.evidence(0, 1, 0), cut.interval(0)) == (whole.evidence(0, 1, 0), whole.interval(0))


def test_shares_go_to_the_close_and_the_noisy():
    means, deviations = np.array([[0, 0.5, 0.5, 3], [1, 1, 3, 1]])[..., None]
    arms = means + deviations * np.random.default_rng(8).normal(size=(4, 4000))
    rule = holding(CappedUnpaired(question(Mean(), (None,) * 4, paired=False)), *arms)
    shares = rule.outlook.shares(range(4), 0.0)
    assert shares.weights.sum() == pytest.approx(1)
    assert shares.weights[2] > shares.weights[1] > 5 * shares.weights[3] > 0
    assert math.isinf(unpaired(Mean(), np.ones(50), np.ones(50)).outlook.shares([0, 1], 0.0).time)
