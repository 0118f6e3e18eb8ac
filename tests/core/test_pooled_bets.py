"""The bets on pooled runs, against docs/proof.md written anew on the raw runs."""

import math

import numpy as np
import pytest
from scipy.special import logsumexp

import tailrace as tr
from tailrace.rules import rule_for
from tailrace.rules.base import Question
from tailrace.rules.pooled.blend import BlendArm
from tailrace.rules.pooled.ladder import Bets
from tailrace.rules.pooled.quantile import QuantileArm
from tailrace.rules.pooled.search import least_nats, refuted_below
from tailrace.samples.kinds import Pooled
from tailrace.samples.summary import summarise

OBJECTIVES = [tr.VaR(0.9), tr.CVaR(0.9), tr.MeanCVaR(0.9, 1, 0.5), tr.Mean()]
RUNGS = np.arange(-42, 150)


def rows(runs):
    return np.array([summarise(run) for run in runs])


def rule_of(objective, arms, tolerance=0.0, known=None):
    settings = {"tolerance": tolerance, "runs": Pooled()}
    rule = rule_for(Question(objective, (known,) * 2, 1.0, 0.05, 1, True, "mixture", 3, **settings))
    for arm, runs in enumerate(arms):
        rule.extend(arm, rows(runs))
    return rule


def days(seed, count, *, equal=True, size=40, worse=1.12):
    """Two arms that share a day's level and most of its losses."""
    rng, arms = np.random.default_rng(seed), ([], [])
    for _ in range(count):
        shared = rng.exponential(rng.lognormal(0, 0.2), 2 * size)
        for arm, scale in zip(arms, (1.0, worse), strict=True):
            length = size if equal else rng.integers(size // 2, 3 * size // 2)
            arm.append(scale * shared[:length] + rng.exponential(0.2, length))
    return arms


def prior(lowest=-42, above=1.6):
    weights = (1 + (np.log(1.25) * RUNGS / np.where(RUNGS < 0, 0.8, above)) ** 2 / 4) ** -2.5
    weights[lowest > RUNGS] = 0
    return weights / weights.sum()


def nats(scores, unit, least_cap, masses=None):
    caps = unit * 1.25**RUNGS
    kept = caps >= least_cap * (1 - 1e-9)
    with np.errstate(divide="ignore"):
        logs = np.log1p(np.maximum(scores[:, None], -caps[kept]) / caps[kept]).sum(axis=0)
        return logsumexp(logs + np.log((prior() if masses is None else masses)[kept]))


def rms(scores):
    return math.sqrt(np.mean(scores**2))


def beyond(scores):
    low, middle, high = np.quantile(scores, [0, 0.5, 0.9], method="lower")
    return max(max(-low, 0) + max(middle - low, high - middle) / 2, rms(scores.clip(max=high)) / 4)


class Raw:
    """One arm's sums over each run, divided by the mean size of the first three."""

    def __init__(self, objective, runs):
        self.objective, self.runs, self.tail = objective, runs, 1 - objective.level
        self.losses, self.sizes = np.concatenate(runs), np.array(list(map(len, runs)))
        self.run_of = np.repeat(np.arange(len(runs)), self.sizes)
        self.size = self.sizes[:3].mean()

    def risk(self, first=None, objective=None):
        return tr.risk(np.concatenate(self.runs[:first]), objective or self.objective)

    def var(self, first=None):
        return self.risk(first, tr.VaR(self.objective.level))

    def total(self, each):
        return np.bincount(self.run_of, each, len(self.runs)) / self.size

    def l(self, z):  # noqa: E743
        tail = z + np.maximum(self.losses - z, 0) / self.tail
        return self.objective.mean_weight * self.losses + self.objective.cvar_weight * tail

    def guesses(self):
        found, known = [], 3
        while len(found) < len(self.runs):
            found += [self.var(known)] * (math.ceil(1.2 * known) - len(found))
            known = len(found)
        return np.array(found)[self.run_of]


def leads(ours, theirs, z, risk, tolerance, guesses):
    if isinstance(ours.objective, tr.VaR):
        above = theirs.total((theirs.losses > z) / theirs.tail - 1)
        return above - ours.total((ours.losses >= z + tolerance) / ours.tail - 1)
    return theirs.total(theirs.l(z) - risk) - ours.total(ours.l(guesses) - risk - tolerance)


@pytest.mark.parametrize("equal", [True, False])
@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_evidence_is_under_brute_force_and_close_to_it(objective, equal):
    enough, is_var = [], isinstance(objective, tr.VaR)
    for seed, count in enumerate((25, 40, 70, 160)):
        arms = days(seed, count, equal=equal, worse=1.0 if equal else 1.12)
        ours, theirs = (Raw(objective, runs) for runs in arms)
        rule, guesses = rule_of(objective, arms, tolerance=0.02), ours.guesses()
        opening = leads(ours, theirs, theirs.var(3), theirs.risk(3), 0.02, guesses)[:3]
        one_loss = is_var / ours.tail / ours.size
        unit = 6 * max(rms(opening), one_loss)
        for tolerance in 0.02, 0.05, 0.1:
            found = rule.weigh(0, 1, tolerance)
            seen = leads(ours, theirs, theirs.var(), theirs.risk(), tolerance, guesses)
            cap = max(beyond(seen), one_loss)
            ends = rule.interval(1).lower, rule.interval(0).upper - tolerance
            if not np.isfinite(ends).all() or ends[0] > ends[1]:
                continue
            if is_var:  # the lead only falls at a rival's loss
                inside = theirs.losses[(theirs.losses > ends[0]) & (theirs.losses < ends[1])]
                grid = [(z, 0) for z in (*ends, *inside[:300])]
            else:
                zs = np.quantile(theirs.losses, [0, 0.5, *np.linspace(0.8, 0.97, 40), 1])
                grid = [(z, risk) for z in zs for risk in ends[: 2 - equal]]
            each = (leads(ours, theirs, *at, tolerance, guesses)[3:] for at in grid)
            brute = max(min(nats(scores, unit, cap) for scores in each), 0)
            assert min(brute, found.threshold) - 1.5 <= found.value <= brute
            assert found.threshold == pytest.approx(math.log(1 / (0.05 * 0.79)))
            assert not found.enough or cap <= found.cap < 1.25 * cap
            enough.append(found.enough)
    assert any(enough)
    assert not all(enough)


class Recorded(Bets):
    def __init__(self):
        pass

    def nats(self, scores):
        return np.atleast_2d(scores)


@pytest.mark.parametrize("objective", OBJECTIVES[:3], ids=str)
def test_on_every_cell_the_scores_of_summarised_runs_are_under_the_true_leads(objective):
    arms, rng = days(0, 3, equal=False, size=20_000), np.random.default_rng(0)
    ours, theirs = (Raw(objective, runs) for runs in arms)
    is_var = isinstance(objective, tr.VaR)
    held = [QuantileArm(objective) if is_var else BlendArm(objective, -math.inf) for _ in arms]
    for arm, runs in zip(held, arms, strict=True):
        arm.extend(rows(runs))
    search = held[0].search(held[1], slice(0, 3), 0.1, Recorded(), (2.0, 5.0), 3.0)
    for width in [0.0, 0.0, 0.01, 0.5] * 10:
        low, way, share = rng.uniform(1, 4), rng.random(), rng.random()
        corners = search.bound(low, low + width)
        if not is_var:  # a corner for each end of the risks and of the cell
            at_z = [(1 - way) * part[0] + way * part[-1] for part in np.split(corners, 2)]
            corners = (1 - share) * at_z[0] + share * at_z[1]
        true = leads(ours, theirs, low + way * width, 2 + 3 * share, 0.1, held[0].var())
        assert (corners <= true).all()
        assert width or (corners >= true - 0.05 * (1 + abs(true))).all()


@pytest.mark.parametrize("equal", [True, False])
@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_an_upper_end_is_where_the_wealth_reaches_its_threshold(objective, equal):
    runs = days(1, 150, equal=equal)[0]
    arm, end = Raw(objective, runs), rule_of(objective, [runs]).upper_end(0, 5.0).value
    guesses, is_var = arm.guesses(), isinstance(objective, tr.VaR)

    def scores(v, first=None):
        if not is_var:
            return arm.total(v - arm.l(guesses))
        above, tied = arm.total((arm.losses > v) / arm.tail - 1), arm.total(arm.losses == v)
        return -above if first is None else tied * above[:first].sum() / tied.sum() - above

    one_loss = is_var / arm.tail / arm.size
    unit = 6 * max(rms(scores(arm.risk(3), 3)[:3]), one_loss)
    cap = max(beyond(scores(arm.risk(), 150)), one_loss)
    assert nats(scores(end)[3:], unit, cap) >= 5
    assert nats(scores(end - (end - arm.risk()) / 10)[3:], unit, cap) < 5


@pytest.mark.parametrize("count", [5, 30, 150])
@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_a_lower_end_over_a_floor_is_refuted_at_every_var(objective, count):
    runs = days(2, count, equal=count != 30)[0]
    arm, known = Raw(objective, runs), None if isinstance(objective, tr.VaR) else tr.Limits(lower=0)
    end = rule_of(objective, [runs], known=known).lower_end(0, 3.0).value
    arm.size = arm.sizes[0]
    cap = 1.5 * arm.sizes.max() / arm.size if count == 30 else 1.0
    masses = prior(0, 1.2)

    def least(v):
        if isinstance(objective, tr.VaR):
            return nats(arm.total((arm.losses >= v) / arm.tail - 1)[1:], 1.05, cap, masses)
        zs = [-1e6, -10, -1, *np.linspace(0, arm.losses.max(), 250)]
        rooms = [(z, v - objective.cvar_weight * z) for z in zs]
        each = (arm.total(arm.l(z) - v)[1:] / room for z, room in rooms if room > 0)
        return min(nats(scores, 1.05, cap, masses) for scores in each)

    assert least(end) >= 3
    assert least(end + (arm.risk() - end) / 5) < 3


@pytest.mark.parametrize("objective", OBJECTIVES[2:], ids=str)
def test_a_lower_end_with_no_floor_is_refuted_at_every_var(objective):
    runs = days(3, 80, equal=False)[0]
    arm, end = Raw(objective, runs), rule_of(objective, [runs]).lower_end(0, 5.0)
    unit = 6 * rms(arm.total(arm.l(arm.var(3)) - arm.risk(3))[:3])
    cap = beyond(arm.total(arm.l(arm.var()) - arm.risk()))

    def least(v):
        return min(nats(arm.total(arm.l(z) - v)[3:], unit, cap) for z in np.linspace(0, 6, 200))

    assert least(end.value) >= 5 > least(end.value + (arm.risk() - end.value) / 5)
    assert cap <= arm.risk() - end.clip < 1.25 * cap


@pytest.mark.parametrize("kind", [tr.VaR, tr.CVaR])
def test_where_all_runs_are_alike_the_ends_lie_on_the_safe_sides_of_their_summary(kind):
    run = np.random.default_rng(4).exponential(1, 300_000)
    repeated = np.tile(summarise(run), (1500, 1))
    for level in 0.5, 0.8, 0.9, 0.95, 0.99:
        rule = rule_of(kind(level), [])
        rule.extend(0, repeated)
        lower, upper = rule.lower_end(0, 0.5).value, rule.upper_end(0, 0.5).value
        assert lower <= tr.risk(run, kind(level)) <= upper < lower + 0.05


def test_the_searches_find_a_narrow_dip_far_from_their_seed():
    def bound(low, high, risk=0.0):
        return min(20, 3 + 1000 * max(low - 7.3, 7.3 - high, 0)) - risk

    assert 2 < least_nats(bound, [0, 1, 10], 1, 5.0) <= 3
    assert -2.3 < refuted_below(bound, [0, 1, 10], 1, 1.0, 0.1, 5.0) <= -2


def test_timid_bets_count_where_the_bold_ones_have_lost_everything():
    scores, caps = np.append(np.full(3000, 20.0), -1000), 1.25 ** np.arange(100.0)
    assert Bets(caps, np.full(100, -5.0)).nats(scores) > 40


def test_wealth_is_exact_beyond_the_range_of_a_float():
    scores = np.tile([5.0, -0.9, 3.0], 2000)
    bets = Bets(np.array([1.0, 4.0]), np.log([0.25, 0.5]))
    for each in scores, -scores / 10, np.append(scores, -2):
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(1 + each[:, None] / [1, 4], 0)).sum(axis=0)
        assert bets.nats(each) == pytest.approx(logsumexp(logs, b=[0.25, 0.5]), abs=1e-4)
    assert bets.nats(np.array([scores / 4, scores / 8])) == bets.nats(scores / 8)
    assert bets.nats(np.append(scores, np.nan)) == -math.inf
