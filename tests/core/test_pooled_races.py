"""Races on runs of many losses."""

import math

import numpy as np
import pytest

import tailrace as tr
from benchmarks import pooled_instances
from tailrace.problem.terms import Terms
from tailrace.race.goals import goal_for
from tailrace.race.referee import Referee
from tailrace.samples.summary import summarise

OBJECTIVES = [tr.VaR(0.9), tr.CVaR(0.9), tr.MeanCVaR(0.9, 1, 0.5), tr.Mean()]


def race(simulate, arms, objective, **settings):
    """`simulate` takes an arm's name and the generator of a scenario."""
    running = tr.Race(arms, objective, pooled=True, **{"max_samples": 3000, "eta": 0.3} | settings)
    while not running.done:
        for ask in running.ask():
            seeds = range(ask.start, ask.start + ask.count)
            runs = [simulate(ask.arm, np.random.default_rng(seed)) for seed in seeds]
            if isinstance(runs[0], dict):
                runs = {name: [run[name] for run in runs] for name in runs[0]}
            running.tell(ask.arm, ask.start, runs)
    return running.result


def judged(objective, arms, **settings):
    """The result of one look at these runs, for arms "a" and "b"."""
    referee = Referee(Terms(("a", "b"), objective, pooled=True, **settings))
    for arm, runs in enumerate(arms):
        referee.extend(arm, np.array([summarise(run) for run in runs]))
    return referee.judge(referee.opening()).result


def scaled(arm, rng):
    return float(arm) * rng.exponential(1, 300)


def exponential_risk(objective):
    var = -math.log(1 - objective.level)
    if isinstance(objective, tr.VaR):
        return var
    return objective.mean_weight + objective.cvar_weight * (var + 1)


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_runs_of_any_size_give_the_best_arm_and_intervals_that_hold(objective, paired):
    def simulate(arm, rng):
        rng = rng if paired else np.random.default_rng([int(10 * float(arm)), rng.integers(2**60)])
        return scaled(arm, rng)[: rng.integers(4) * (100 if arm == "1" else 30)]

    result = race(simulate, ["1.3", "1", "2"], objective, paired=paired)
    assert result.winner == "1"
    assert result.arms["1"].samples >= 100
    assert result.arms["1"].upper < 1.5 * exponential_risk(objective)
    for name, arm in result.arms.items():
        assert arm.lower <= float(name) * exponential_risk(objective) <= arm.upper


def test_the_pooled_tail_counts_the_bad_days_that_a_mean_of_percentiles_hides():
    def simulate(arm, rng):
        losses = rng.exponential(1, 200)
        return losses * (1.7 if arm == "steady" else 4 if rng.random() < 0.15 else 1)

    own = {
        arm: np.mean(
            [np.quantile(simulate(arm, np.random.default_rng(k)), 0.99) for k in range(200)]
        )
        for arm in ("spiky", "steady")
    }
    assert own["spiky"] < own["steady"]
    assert race(simulate, ["spiky", "steady"], tr.VaR(0.99)).winner == "steady"


def test_rewards_are_judged_by_their_lower_tail():
    def simulate(arm, rng):
        return rng.normal(*{"safe": (0, 1), "risky": (0.5, 2)}[arm], 400)

    result = race(simulate, ["risky", "safe"], tr.VaR(0.95), direction="maximize")
    assert result.winner == "safe"
    assert -1.8 < result.arms["safe"].lower < -1.645 < result.arms["safe"].upper < -1.5


def test_the_best_two():
    result = race(scaled, ["1.2", "1", "3", "1.1"], tr.CVaR(0.9), top=2)
    assert (result.state, result.shortlist) == (tr.State.DECIDED, ("1", "1.1"))


def test_the_fewest_agents_whose_p95_wait_is_within_a_limit():
    def simulate(agents, rng):
        return {"wait": rng.exponential(2.4 / int(agents), 500), "cost": int(agents) + rng.random()}

    limit = tr.Constraint("wait", tr.VaR(0.95), at_most=2)
    result = race(simulate, "2345", tr.Mean(), output="cost", constraints=[limit])
    assert result.winner == "4"
    assert [result.arms[arm].constraints[0].met for arm in "234"] == [False, False, True]


def test_whole_numbers_give_a_var_that_is_exactly_on_its_limit():
    result = judged(tr.VaR(0.95), [np.random.default_rng(0).poisson(3, (150, 2000))] * 2)
    assert (result.arms["a"].lower, result.arms["a"].upper) == (6, 6)


@pytest.mark.parametrize("objective", OBJECTIVES[:2], ids=str)
def test_a_plainly_worse_arm_falls_within_a_third_of_the_winners_runs(objective):
    result = race(scaled, ["1", "10"], objective)
    assert (result.winner, result.arms["1"].samples) == ("1", 100)
    assert 30 <= result.arms["10"].samples <= 39
    assert (result.unseen.runs, result.unseen.larger_run) == (result.arms["10"].samples, True)
    assert result.unseen.one_in == int(30 / math.log(4 / (0.8 * 0.2 * 0.15 * 0.05)))


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_identical_arms_are_only_told_apart_by_a_tolerance(objective):
    runs = np.random.default_rng(1).exponential(1, (120, 200))
    assert judged(objective, [runs, runs]).winner is None
    assert judged(objective, [runs, runs], tolerance=0.2).winner is not None
    assert judged(objective, [np.full((120, 200), 0.1)] * 2).winner is None


@pytest.mark.parametrize("objective", OBJECTIVES[:2], ids=str)
def test_a_rival_does_not_fall_on_scenarios_that_miss_the_leaders_bad_days(objective):
    runs = np.random.default_rng(2).exponential(1, (100, 500))
    rival = runs[:70] + 1.0
    assert judged(objective, [runs, rival]).winner == "a"
    runs[90:] += 2.6
    result = judged(objective, [runs, rival[:25]])
    assert (result.leader, result.winner) == ("a", None)


@pytest.mark.parametrize("objective", OBJECTIVES[:2], ids=str)
def test_a_lead_that_only_the_pairs_bets_show_needs_a_winners_runs_of_both(objective):
    rng = np.random.default_rng(2)
    runs = rng.exponential(1, (150, 150)) * rng.uniform(0.7, 1.3, (150, 1))
    assert judged(objective, [runs, runs[:100] + 0.1]).winner == "a"
    result = judged(objective, [runs, runs[:99] + 0.1])
    assert (result.leader, result.winner) == ("a", None)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_a_winner_needs_25_runs_that_matter(objective):
    runs = np.tile(np.linspace(0, 1, 150), (600, 1))
    runs[::20] += 3  # 15 bad runs in the first 300, and 25 in 500
    short = judged(objective, [runs[:300], runs[:300] + 50])
    assert (short.winner, short.arms["a"].upper, short.arms["b"].waiting) == (None, math.inf, True)
    assert short.arms["a"].remaining == pytest.approx(200, abs=1)
    assert judged(objective, [runs, runs[:100] + 50]).winner == "a"
    spent = judged(objective, [runs[:300], runs[:300] + 50], max_samples=600)
    assert "too few of the leader's runs held its risk" in spent.reason


def test_one_rare_blip_does_not_hold_up_a_clear_win_for_ever():
    runs = np.ones((5000, 2))
    runs[7] = 2
    assert judged(tr.Mean(), [runs[:4999], runs[:100] + 50]).winner is None
    assert judged(tr.Mean(), [runs, runs[:100] + 50]).winner == "a"


@pytest.mark.parametrize("objective", OBJECTIVES[:2], ids=str)
def test_a_rival_is_not_screened_on_runs_too_few_to_show_how_sizes_vary(objective):
    rng = np.random.default_rng(3)
    runs = list(rng.exponential(1, (150, 100)))
    rival = [run + 9 for run in runs]
    assert judged(objective, [runs, rival[:29]]).arms["b"].lower == -math.inf
    assert judged(objective, [runs, rival[:30]]).winner == "a"
    # Sizes that depend on the design: the leader cannot vouch for the rival's.
    own = [run[: 100 - place % 2] for place, run in enumerate(rival)]
    assert judged(objective, [runs, own[:99]]).arms["b"].lower == -math.inf
    assert judged(objective, [runs, own[:100]]).winner == "a"
    # Sizes that vary alike: some arm must have shown their range.
    alike = [run[: 100 - place % 2] for place, run in enumerate(runs)]
    assert judged(objective, [alike[:99], own[:30]]).arms["b"].lower == -math.inf
    assert judged(objective, [alike, own[:30]]).winner == "a"
    runs[40::5] = np.zeros((22, 20_000))  # days of easy requests, which dilute every arm's tail
    assert judged(objective, [runs, rival[:30]]).arms["b"].lower < 1


def test_a_limit_is_no_longer_broken_once_another_arms_runs_show_larger_days():
    def day(cold, size):
        return summarise(np.where(np.arange(size) < cold, 3.0, 0.2))

    limit = tr.Constraint("wait", tr.VaR(0.95), at_most=1)
    prices = tr.Known({"cheap": 1, "dear": 2})
    referee = Referee(Terms(("cheap", "dear"), prices, pooled=True, constraints=[limit]))
    for arm, cold in enumerate((10, 0)):
        referee.extend(arm, np.array([day(cold, 40)] * 30))
    early = referee.judge(referee.opening())
    assert early.result.arms["cheap"].feasible is False
    assert early.result.unseen.larger_run
    referee.extend(1, np.array([day(0, 2000 if k % 6 == 0 else 40) for k in range(70)]))
    (check,) = referee.judge(early).result.arms["cheap"].constraints
    assert (check.met, check.lower) == (None, -math.inf)


def test_rivals_that_look_beaten_wait_for_a_leader_with_few_losses():
    def simulate(arm, rng):
        return rng.exponential(1 + 9 * (arm != "a"), rng.poisson(0.3 if arm == "a" else 30))

    # At min_samples = 8 it is the open end alone that holds the leader up, and not a floor.
    for objective, least in (tr.VaR(0.95), 8), (tr.VaR(0.95), 100), (tr.CVaR(0.95), 100):
        result = race(simulate, "abc", objective, max_samples=None, min_samples=least)
        assert (result.winner, result.arms["a"].samples > 500) == ("a", True)
        assert max(result.arms[arm].samples for arm in "bc") < 150


def test_a_pairs_cap_lies_further_out_where_few_runs_hold_the_leads():
    runs = np.tile(np.linspace(0, 1, 5), (1000, 1))
    runs[::20] += 1
    # The leader is 0.85 behind in 1 run of 20, and else 0.15 ahead: a margin of 3 times 0.5.
    rival = np.tile(np.linspace(0, 1, 5), (1000, 1)) + 0.15
    rule = goal_for(Terms(("a", "b"), tr.Mean(), pooled=True)).rule
    for arm, each in enumerate((runs, rival)):
        rule.extend(arm, np.array([summarise(run) for run in each]))
    assert 0.85 + 1.5 <= rule.weigh(0, 1, 0.0).cap < 1.25 * (0.85 + 1.5)


def test_the_warning_of_a_heavy_tail_reads_whole_runs():
    rng = np.random.default_rng(9)
    runs = [rng.random(int(size)) + (size > 8) for size in 4 * rng.pareto(1.2, 600) + 1]
    assert "too heavy" in "".join(judged(tr.Mean(), [runs, [run + 9 for run in runs]]).warnings)
    # Here a run's losses have no variance, but its count beyond the VaR is light.
    runs = rng.pareto(1.2, (600, 200))
    assert not judged(tr.VaR(0.9), [runs, runs + 9]).warnings


def test_a_mean_needs_as_many_runs_of_the_rival_unless_losses_have_a_floor():
    assert race(scaled, ["1", "10"], tr.Mean()).arms["10"].samples >= 100
    floored = race(scaled, ["1", "10"], tr.Mean(), assumption=tr.Limits(lower=0))
    assert floored.winner == "1"
    assert floored.arms["10"].samples < 40


def test_no_claim_stands_on_too_few_runs_or_too_few_losses_in_the_tail():
    runs = np.random.default_rng(4).random((1000, 3))
    for count, level, decided in (99, 0.5, False), (100, 0.5, True), (1000, 0.99, False):
        result = judged(tr.CVaR(level), [runs[:count], runs[:count] + 0.5])
        assert (result.winner == "a", result.arms["a"].upper < math.inf) == (decided, decided)
    # 50 losses in the worst 1% take 5,000 losses, which is more than the runs that matter ask for.
    assert result.arms["a"].remaining == math.ceil(5000 / 3) - 1000


def test_the_worst_loss_is_no_upper_end_when_one_run_holds_the_whole_tail():
    runs = np.repeat(np.random.default_rng(5).exponential(1, (100, 1)), 500, axis=1)
    assert judged(tr.VaR(0.999), [runs, runs], min_samples=0).arms["a"].upper == math.inf


def test_a_service_level_is_not_shown_by_too_few_values():
    result = judged(tr.Mean(), [np.zeros((100, 10))] * 2)
    assert 3 / 1000 < result.arms["a"].upper < 20 / 1000


def test_the_odds_of_the_unseen_follow_their_formula():
    runs = np.random.default_rng(6).exponential(1, (1000, 20))
    unseen = judged(tr.Mean(), [runs, runs + 0.01]).unseen
    assert (unseen.runs, unseen.one_in) == (1000, int(997 / math.log(4 * 193 / (0.12 * 0.05))))
    # A CVaR's claim also rests on the largest of 800 runs, the third doubling of `min_samples`.
    unseen = judged(tr.CVaR(0.9), [runs, runs + 0.1]).unseen
    assert unseen.one_in == int(800 / math.log(4 / (0.2 / 12 * 0.03 * 0.05)))
    assert unseen.larger_run


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_empty_runs_and_huge_values_give_no_verdict_and_no_error(objective):
    rng = np.random.default_rng(7)
    for other in [[]] * 120, rng.choice([-1.7e308, 1.7e308], (120, 200)):
        result = judged(objective, [other, other])
        assert result.winner is None
        for arm in result.arms.values():
            assert arm.lower <= arm.upper
            assert arm.estimate is None or math.isfinite(arm.estimate)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_a_checkpoint_does_not_depend_on_how_runs_were_cut_or_on_earlier_looks(objective):
    rng = np.random.default_rng(8)
    sizes = rng.integers(400, size=(3, 130)) * (rng.random((3, 130)) < 0.9)
    sizes[0, 110] = 900
    rows = [
        np.array([summarise(rng.exponential(1 + arm / 10, size)) for size in each])
        for arm, each in enumerate(sizes)
    ]
    rows[2] = rows[2][:60]
    terms = Terms(("a", "b", "c"), objective, pooled=True, tolerance=0.01)
    whole, pieces = Referee(terms), Referee(terms)
    for start, end in (0, 1), (1, 2), (2, 9), (9, 61), (61, 105), (105, 130):
        for arm in range(3):
            pieces.extend(arm, rows[arm][start:end])
        found = pieces.judge(pieces.opening())
    for arm in range(3):
        whole.extend(arm, rows[arm])
    assert found == whole.judge(whole.opening())


@pytest.mark.parametrize("kind", [tr.VaR, tr.CVaR])
def test_an_arm_just_past_the_tolerance_seldom_wins(kind):
    model, objective = pooled_instances.coin_days, kind(0.75)
    population, tolerance = pooled_instances.just_behind(model, objective, 1e-3, days=200)
    settings = {"delta": 0.2, "min_samples": 10, "max_samples": 120, "eta": 0.5}
    results = [population.race(objective, n, tolerance=tolerance, **settings) for n in range(40)]
    assert sum(result.winner == "1" for result in results) <= 0.2 * len(results)
