"""The rules with no assumption: the floor on runs, screening, open ends, and the odds quoted."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tailrace as tr
from benchmarks.scenarios import Table, results
from tailrace.kernels.screening import bound
from tailrace.problem.terms import Terms
from tailrace.race.goals import goal_for
from tests.core.betting import holding, risk

CVAR = tr.CVaR(0.9)  # its min_samples is 500
ABOVE_ZERO = tr.Limits(lower=0)


def rule_on(arms, objective=CVAR, known=None, **terms):
    names = tuple(map(str, range(len(arms))))
    return holding(goal_for(Terms(names, objective, known, **terms)).rule, *arms)


def course(draw, objective=CVAR, known=None, seed=0, **terms):
    return results(Table(draw, seed), objective, known, **{"max_samples": 20_000} | terms)


def shifted(*shifts):
    """Arms that share their scenarios, but for a little noise."""

    def draw(rng, size):
        noise = rng.uniform(0, 0.1, (len(shifts), size))
        return np.array(shifts)[:, None] + rng.exponential(1, size) + noise

    return draw


def plain_wealth(losses, objective, v, least=0.0):
    """The screening bets' mixture against a risk of v, at its least over many VaRs."""
    a1, a2, level = objective.mean_weight, objective.cvar_weight, objective.level
    top = (v - a1 * least) / a2 if a2 else 0.0
    z = np.append(top - np.geomspace(1e-7, 1e5, 3000), losses[losses < top])[:, None]
    payoffs = a1 * (losses - least) + a2 * np.maximum(losses - z, 0) / (1 - level)
    payoffs = payoffs / (v - a1 * least - a2 * z)
    stakes, masses = [1, 0.5, 0.25, 0.1, 0.04], [0.25, 0.25, 0.2, 0.15, 0.15]
    with np.errstate(over="ignore", invalid="ignore"):
        each = [
            m * np.prod(1 - s + s * payoffs, axis=1) for s, m in zip(stakes, masses, strict=True)
        ]
    return np.nansum(each, axis=0).min()


@pytest.mark.parametrize("objective", [CVAR, tr.MeanCVaR(0.8, 2, 1), tr.Mean()], ids=str)
@pytest.mark.parametrize("count", [6, 14])
def test_screening_stops_just_short_of_brute_force(objective, count):
    for seed in range(4):
        losses = 3 + np.random.default_rng(seed).lognormal(0, 1, count)
        rule = rule_on([losses, losses], objective, ABOVE_ZERO)
        found, floor = rule.lower_end(0, 3.0)
        enough = 2 * math.exp(3)  # half of the error is left for the bets that come later
        assert floor is None
        assert plain_wealth(losses, objective, found * (1 - 1e-9)) >= enough
        assert plain_wealth(losses, objective, found * 1.25) < enough


@given(st.integers(0, 10**6), st.floats(0.5, 0.95))
def test_the_screening_bets_gain_nothing_at_the_true_risk(seed, level):
    """Over all pairs of draws from a law, the least wealth at its risk has a mean of at most 1."""
    atoms = np.random.default_rng(seed).lognormal(size=5).round(1)
    truth = risk(tr.CVaR(level), atoms) + 1e-9

    def wealth(pair):
        passes = (
            enough
            for enough in np.geomspace(1e4, 0.01, 60)
            if bound.exceeds(np.zeros(2), np.sort(pair), 1 - level, truth, enough)
        )
        return next(passes, 0.0)

    assert np.mean([wealth(np.array([x, y])) for x in atoms for y in atoms]) <= 1


@pytest.mark.parametrize(("arms", "top"), [(2, 1), (5, 2), (300, 1)])
def test_the_errors_behind_a_verdict_sum_to_delta(arms, top):
    """The bets, both ends of screening, and the odds of the unseen, each by its own union."""
    losses = np.random.default_rng(0).exponential(size=500)
    rule = rule_on([losses, losses + 9] + [[]] * (arms - 2), top=top)
    spent = {}

    def noting(name):
        method = getattr(rule, name)

        def noted(arm, nats):
            spent[name] = min(spent.get(name, math.inf), nats)
            return method(arm, nats)

        setattr(rule, name, noted)

    noting("upper_end"), noting("lower_end")
    found, pairs = rule.evidence(0, 1, 0.0), top * (arms - top)
    # Each pair's record gap and each other arm's worst loss; a fifth is kept for later counts.
    unseen = (pairs + arms - top) * math.exp(-(500 - 16) / found.unseen.one_in) / 0.8
    screening = (arms - top) * math.exp(-spent["upper_end"]) + top * math.exp(-spent["lower_end"])
    assert found.enough
    assert 0.047 < pairs * math.exp(-found.threshold) + screening + unseen <= 0.05


def test_the_odds_grow_with_the_runs_but_only_at_counts_fixed_in_advance():
    rule = rule_on([[], []], tr.Mean(), paired=False)
    odds = [rule.unseen(runs, True, True).one_in for runs in (200, 399, 400, 800)]
    first, second = (math.log(2 / (0.15 * 0.05 * mass)) for mass in (0.8, 0.1))
    assert odds[:3] == [int(200 / first), int(200 / first), int(400 / second)]
    assert odds[3] > odds[2]


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.parametrize("objective", [CVAR, tr.Mean(), tr.MeanCVaR(0.9)], ids=str)
def test_nothing_is_claimed_before_min_samples_and_all_claims_rest_on_them(objective, paired):
    each = course(shifted(0, 1.5, 30), objective, paired=paired, min_samples=700, tolerance=0.01)
    for result in each:
        leader = result.arms[result.leader]
        if leader.samples < 700:
            assert result.contenders == result.could_be_best == ("0", "1", "2")
            assert (result.gap_bound, result.unseen, leader.upper) == (None, None, math.inf)
    last = each[-1]
    assert last.winner == "0" and last.unseen.runs >= 700
    assert "2" not in last.could_be_best
    assert last.unseen.windfall == bool(objective.mean_weight)
    if objective.mean_weight:  # only a rival's own runs can show its gains
        assert min(arm.samples for arm in last.arms.values()) >= 700
        assert all(arm.lower == -math.inf for arm in each[5].arms.values())
        assert last.arms["2"].floor <= 30.01
    else:
        assert last.arms["2"].samples == 4
        assert each[5].arms["2"].waiting and not last.arms["2"].waiting


def test_few_shared_scenarios_must_cover_the_leaders_worst_loss():
    """The rival is a little worse in every scenario, but could be spared a loss like the worst."""
    shock = np.random.default_rng(0).exponential(size=500)
    shock[20] = 12
    assert rule_on([shock, shock[:150] + 0.5], rule_version=2).evidence(0, 1, 0.0).enough
    assert not rule_on([shock, shock[:450] + 0.5]).evidence(0, 1, 0.0).enough
    assert rule_on([shock, shock + 0.5]).evidence(0, 1, 0.0).unseen.beyond_worst is False
    far = rule_on([shock, shock[:300] + 3]).weigh(0, 1, 0.0)
    assert far.enough and far.unseen.beyond_worst and far.unseen.runs == 500
    # For a mean, the rival could be spared all of it, down to the least loss possible.
    assert not rule_on([shock, shock[:150] + 0.3], tr.Mean(), ABOVE_ZERO).weigh(0, 1, 0.0).enough
    assert rule_on([shock, shock[:200] + 0.3], tr.Mean(), ABOVE_ZERO).weigh(0, 1, 0.0).enough


def test_the_cap_covers_the_worst_loss_at_every_var_that_the_rival_may_have(monkeypatch):
    stretches = []
    for seed in range(6):
        shock, tried = np.random.default_rng(seed).exponential(size=1000), []
        rule = rule_on([shock, shock[:300] + 3])

        def noted(pair, tolerance, rung, var, restart, search=rule._search, tried=tried):
            low, high = var
            tried.append((pair.frame.origin + pair.frame.unit * (low + 1.3**rung), low, high))
            return search(pair, tolerance, rung, var, restart)

        monkeypatch.setattr(rule, "_search", noted)
        assert rule.weigh(0, 1, 0.0).enough
        reaches, lows, highs = zip(*tried, strict=True)
        lowest, highest, *_ = rule._pair(0, 1).var_range
        assert min(reaches) >= shock.max()
        assert (*highs, lowest) == (highest, *lows)
        stretches.append(len(tried))
    assert max(stretches) > 1


@given(st.integers(0, 10**6), st.sampled_from([CVAR, tr.Mean()]), st.booleans())
@settings(max_examples=12)
def test_an_arm_whose_interval_lies_above_the_winners_is_called_worse(seed, objective, paired):
    draw = shifted(0, 0.1, 0.5, 1, 2, 3, 5)
    last = course(draw, objective, seed=seed, tolerance=2, paired=paired, eta=0.5)[-1]
    above = {name for name, arm in last.arms.items() if arm.lower > last.arms[last.winner].upper}
    assert "6" in above or last.arms["6"].shown_worse
    assert not above & set(last.could_be_best)


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_limit_on_the_good_side_lets_a_poor_mean_fall_early_and_is_checked(direction, sign):
    known = tr.Limits(**{"lower" if sign > 0 else "upper": 0})
    draw = lambda rng, size: sign * shifted(0, 30)(rng, size)  # noqa: E731
    last = course(draw, tr.Mean(), known, direction=direction)[-1]
    assert (last.winner, last.proven, last.unseen.windfall) == ("0", False, False)
    assert last.arms["1"].samples <= 6
    broken = course(lambda rng, size: draw(rng, size) - sign, tr.Mean(), known, direction=direction)
    assert broken[-1].state == "assumption_violated"
    with pytest.raises(tr.InputError, match="is missing"):
        tr.Race("ab", tr.Mean(), known, direction=direction, rule_version=2)


@pytest.mark.parametrize("limit", [{"at_most": 0.001}, {"at_least": 0.001}])
def test_a_limit_on_a_rate_waits_for_the_runs_that_the_limit_calls_for(limit):
    rate = tr.Constraint("outage", tr.Mean(), **limit)
    race = tr.Race("ab", tr.Known({"a": 1, "b": 2}), constraints=[rate])
    while race.result.arms["a"].feasible is None:
        for ask in race.ask():
            race.tell(ask.arm, ask.start, np.zeros(ask.count))
    assert race.result.arms["a"].feasible == ("at_most" in limit)
    assert 4000 < race.result.arms["a"].samples < 6000
    assert race.result.unseen.runs > 4000


def test_paired_rates_are_compared_at_a_cap_of_a_whole_event():
    rule = rule_on([np.zeros(400), np.zeros(400)], tr.Mean(), tolerance=0.002)
    assert not rule.evidence(0, 1, 0.002).enough


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.parametrize("objective", [CVAR, tr.Mean()], ids=str)
@pytest.mark.parametrize("place", [3, 50])
def test_one_huge_loss_of_a_losing_arm_does_not_multiply_the_cost(objective, paired, place):
    def cost(outlier):
        def draw(rng, size):
            own, other = rng.lognormal(0, 0.7, (2, size))
            rival = 1.2 * own if paired else 1.5 * other
            rival[place] += outlier
            return np.array([own, rival])

        last = course(draw, objective, paired=paired)[-1]
        assert last.winner == "0"
        return last.samples

    assert cost(1e4) < 1.6 * cost(0)


@pytest.mark.parametrize("objective", [CVAR, tr.VaR(0.8)], ids=str)
def test_an_exact_tie_is_named_early_with_its_cure(objective):
    def draw(rng, size):
        return np.tile(rng.poisson(3, size), (2, 1)).astype(float)

    early = course(draw, objective, max_samples=400)[-1]
    assert any("exactly the same" in text and "`tolerance`" in text for text in early.warnings)
    apart = course(shifted(0, 0.01), objective, max_samples=400)[-1]
    assert not any("exactly the same" in text for text in apart.warnings)


GRID = shifted(0, 0.6, *np.linspace(8, 30, 38))


@pytest.mark.parametrize(
    ("objective", "terms"),
    [
        (CVAR, {"tolerance": 0.2}),
        (CVAR, {"paired": False}),
        (CVAR, {"top": 2}),
        (tr.VaR(0.95), {"paired": True}),
        (tr.VaR(0.95), {"top": 2}),
    ],
    ids=str,
)
def test_poor_designs_fall_within_a_few_runs_and_are_called_worse(objective, terms):
    last = course(GRID, objective, **terms)[-1]
    assert last.winner == "0"
    assert np.median([arm.samples for arm in last.arms.values()]) <= 12
    assert set(last.could_be_best) <= {"0", "1"}


def test_poor_designs_fall_within_a_few_runs_under_a_constraint():
    table, wait = Table(GRID, 0), tr.Constraint("wait", CVAR, at_most=5)
    race = tr.Race(map(str, range(40)), CVAR, output="cost", constraints=[wait], eta=0.3)
    while not race.done:
        for ask in race.ask():
            column = table.first(ask.start + ask.count)[:, ask.start :]
            arm = int(ask.arm)  # the odd arms are cheap, and far over the limit
            own, usual = column[arm], column[0]
            outputs = (
                {"cost": usual - 1, "wait": own + 9} if arm % 2 else {"cost": own, "wait": usual}
            )
            race.tell(ask.arm, ask.start, outputs)
    assert race.result.winner == "0"
    assert max(arm.samples for arm in list(race.result.arms.values())[1:]) <= 10


@pytest.mark.parametrize("objective", [CVAR, tr.VaR(0.9)], ids=str)
def test_poor_designs_stay_out_when_the_leader_changes(objective):
    def draw(rng, size):
        table = GRID(rng, size)
        table[1] -= 0.4
        table[0, 150:] += 1  # the first leader's luck ends
        return table

    each = course(draw, objective, paired=True)
    assert {result.leader for result in each[3:]} == {"0", "1"} and each[-1].winner == "1"
    assert max(arm.samples for arm in list(each[-1].arms.values())[2:]) <= 20


def test_a_small_budget_is_announced_and_goes_to_the_best_arms():
    draw = shifted(*np.linspace(0, 0.3, 32))
    assert (
        "at least 624 runs"
        in tr.Race(map(str, range(32)), CVAR, max_samples=600).result.warnings[0]
    )
    assert (
        "too small"
        in tr.Race(
            map(str, range(32)), CVAR, max_samples=640, min_samples=9, block=10
        ).result.warnings[0]
    )
    last = course(draw, max_samples=1200)[-1]
    counts = [arm.samples for arm in last.arms.values()]
    assert last.samples == 1200 and int(last.leader) < 2
    assert min(counts[:2]) > 8 * max(counts[16:])


def test_a_generous_budget_changes_nothing():
    assert course(GRID, max_samples=10**5) == course(GRID, max_samples=None)
