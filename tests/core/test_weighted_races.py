"""Races on weighted runs, against true risks that `benchmarks.weighted` works out on its own."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import tailrace as tr
from benchmarks.weighted import PROBLEMS, tilted
from tailrace.problem.terms import Terms
from tailrace.race.referee import Referee

OBJECTIVES = [tr.VaR(0.9), tr.CVaR(0.9), tr.MeanCVaR(0.9, 1, 0.5), tr.Mean()]
RARE = tr.CVaR(0.999)
Z, W = tilted(3.0)(np.random.default_rng(0), 20_000)
LOSSES = np.exp(0.5 * Z)
TRUTH = math.exp(0.125) * norm.sf(norm.ppf(0.999) - 0.5) / 0.001


def race(outputs, arms=("1.1", "1", "2"), objective=RARE, **settings):
    """`outputs` takes an arm's name as a number, and gives all of its runs."""
    running = tr.Race(
        arms, objective, **{"weighted_by": "w", "eta": 0.3, "max_samples": len(W)} | settings
    )
    while not running.done:
        for ask in running.ask():
            asked = slice(ask.start, ask.start + ask.count)
            runs = {name: each[asked] for name, each in outputs(float(ask.arm)).items()}
            running.tell(ask.arm, ask.start, runs)
    return running.result


def scaled(scale):
    return {"loss": scale * LOSSES, "w": W}


def worth(losses, weights, var):
    tail = weights[losses >= var]
    return tail.sum() ** 2 / (tail**2).sum()


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_best_arm_wins_and_both_intervals_hold_their_true_risks(name):
    problem = PROBLEMS[name]
    result = problem.race(0, eta=0.4)
    assert (result.winner, result.proven) == ("best", False)
    for arm, truth in zip(result.arms.values(), problem.truths, strict=False):
        assert arm.lower <= truth <= arm.upper
    assert math.isfinite(result.arms["best"].upper)


def test_a_tail_of_1_in_1000_is_decided_in_under_1000_runs():
    result = race(scaled)
    assert (result.winner, result.samples < 1000) == ("1", True)
    assert result.arms["1"].estimate == pytest.approx(TRUTH, rel=0.05)


def test_a_winner_needs_runs_worth_50_plain_ones_in_its_tail():
    z, weights = tilted(1.5)(np.random.default_rng(1), 20_000)
    for objective in RARE, tr.VaR(0.999):
        result = race(lambda shift: {"x": z + 50 * shift, "w": weights}, "12", objective, eta=0.1)
        runs = result.arms["1"].samples
        var = tr.risk(z[:runs], tr.VaR(0.999), weights=weights[:runs])
        assert result.winner == "1"
        assert 50 <= worth(z[:runs], weights[:runs], var) < 70


def test_the_weights_decide_and_not_the_runs_as_they_were_sampled():
    def outputs(arm):  # arm 2 is milder in most sampled runs, and far worse in the usual ones
        return {"loss": np.abs(Z - 1.5) if arm == 1 else 4.0 * (Z < 0.5), "w": W}

    assert outputs(2)["loss"].mean() < outputs(1)["loss"].mean()
    assert race(outputs, "12", tr.Mean()).leader == "1"


def test_rewards_the_best_few_limits_and_budgets_are_all_weighted():
    assert race(lambda scale: {"gain": -scale * LOSSES, "w": W}, direction="maximize").winner == "1"
    assert race(scaled, top=2).selected == ("1", "1.1")
    limit = tr.Constraint("loss", RARE, at_most=1.5 * TRUTH)
    prices = tr.Known({"1": 3, "1.1": 2, "2": 1}, "price")
    limited = race(scaled, objective=prices, constraints=[limit])
    assert (limited.winner, limited.arms["2"].feasible) == ("1.1", False)
    short = race(scaled, max_samples=150)
    assert (short.state, short.leader) == (tr.State.BUDGET_EXHAUSTED, "1")


@pytest.mark.parametrize("objective", [tr.Mean(), RARE, tr.VaR(0.999)], ids=str)
def test_a_design_that_never_fails_wins_though_its_mild_runs_weigh_much(objective):
    result = race(lambda height: {"fails": height < Z, "w": W}, ["2.5", "99"], objective)
    assert (result.winner, result.samples < 3000) == ("99", True)


def test_a_rival_needs_shared_runs_worth_25_in_the_tail_and_not_a_winners_runs():
    z, weights = tilted(1.5)(np.random.default_rng(1), 20_000)
    result = race(lambda shift: {"x": z + shift / 5, "w": weights}, "12", eta=0.1, min_samples=9000)
    runs = result.arms["2"].samples
    var = tr.risk(z[:runs], tr.VaR(0.999), weights=weights[:runs])
    assert (result.winner, result.arms["1"].samples) == ("1", 9000)
    assert 25 <= worth(z[:runs], weights[:runs], var) < 50


def test_poor_arms_stop_long_before_the_winner():
    result = race(scaled, [str(scale) for scale in range(1, 9)], min_samples=5000)
    assert result.arms["1"].samples >= 5000
    assert result.arms["8"].samples < 300


@pytest.mark.parametrize("objective", [tr.VaR(0.9), tr.CVaR(0.9)], ids=str)
def test_relative_weights_give_one_race_whatever_their_factor(objective):
    z, weights = tilted(0.5, 1.5)(np.random.default_rng(2), 5000)

    def with_factor(factor):
        result = race(
            lambda shift: {"x": z + shift, "w": factor * weights},
            "12",
            objective,
            relative_weights=True,
        )
        return [(arm.samples, arm.estimate, arm.lower, arm.upper) for arm in result.arms.values()]

    for factor in 2.0**-30, 2.0**30:
        np.testing.assert_allclose(with_factor(factor), with_factor(1), rtol=1e-9)


def test_an_offset_in_every_loss_does_not_make_a_mean_noisier():
    z, weights = tilted(0.5)(np.random.default_rng(3), 5000)
    near, far = (
        race(lambda arm, by=by: {"x": by + z * arm + arm, "w": weights}, "12", tr.Mean())
        for by in (0, 1000)
    )
    assert (far.winner, far.samples) == ("1", near.samples)
    assert far.arms["1"].upper - 1000 == pytest.approx(near.arms["1"].upper)


def test_a_run_of_weight_0_counts_for_nothing():
    weights = np.where(np.arange(len(W)) % 2, 2 * W, 0)
    wild = race(lambda scale: {"x": np.where(weights, scale * LOSSES, 1e300), "w": weights})
    assert wild == race(lambda scale: {"x": np.where(weights, scale * LOSSES, 0), "w": weights})
    assert wild.arms["1"].lower < TRUTH < wild.arms["1"].upper < 2 * TRUTH


@pytest.mark.parametrize("pooled", [False, True])
def test_weights_whose_mean_is_over_1_end_the_race(pooled):
    result = race(lambda scale: {"x": scale * LOSSES, "w": 1.0 + (Z > 3) * 3}, pooled=pooled)
    assert (result.state, result.winner) == (tr.State.ASSUMPTION_VIOLATED, None)
    assert "relative_weights" in result.reason


def test_weights_that_sum_to_1_give_no_verdict_and_a_warning():
    result = race(lambda scale: {"x": scale * LOSSES, "w": np.full(len(W), 1e-4)}, max_samples=3000)
    assert result.winner is None
    assert any("relative_weights" in warning for warning in result.warnings)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(
    ("weight", "said"),
    [
        (-0.5, "the weight -0.5"),
        (math.inf, "the weight inf"),
        (math.nan, "no weight"),
        (None, "no weight"),
    ],
)
def test_a_bad_weight_is_refused_with_the_number_of_its_run(weight, said, pooled):
    running = tr.Race("ab", RARE, weighted_by="w", pooled=pooled)
    with pytest.raises(tr.InputError, match=f"arm 'a' for 'w': run 41 has {said};"):
        running.tell("a", 40, {"x": [1, 2], "w": [1, weight]})


@pytest.mark.parametrize(
    ("values", "keys", "said"),
    [
        ([1.0, 2.0], {"weighted_by": "w"}, "lack the output 'w'"),
        ({"x": [1], "y": [1], "w": [1]}, {"weighted_by": "w"}, "`output` to compare"),
        ({"x": [1, 2], "w": [1]}, {"weighted_by": "w"}, "different lengths"),
        ({"x": [[1, 2]], "w": [[1, 1]]}, {"weighted_by": "w", "pooled": True}, "one weight for"),
        ([(1.0, 0.5)] * 3, {}, "set weighted_by"),
    ],
)
def test_runs_of_the_wrong_shape_are_told_the_right_one(values, keys, said):
    with pytest.raises(tr.InputError, match=said):
        tr.Race("ab", RARE, **keys).tell("a", 0, values)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"assumption": tr.MomentBound(2, 9)}, "says nothing of how heavy their weights"),
        ({"assumption": tr.Gaussian(1)}, "cannot go with weighted_by"),
        ({"rule": "heuristic"}, "no rule for weighted runs"),
        ({"tracking": "optimistic"}, "no rule for weighted runs"),
        ({"rule_version": 3}, "has no weighted_by"),
        ({"output": "w"}, "also judged as a loss"),
        ({"weighted_by": ""}, "name the output"),
        ({"weighted_by": None, "relative_weights": True}, "no use without weighted_by"),
    ],
)
def test_what_has_no_proof_is_refused_with_the_reason(keys, said):
    with pytest.raises(tr.InputError, match=said):
        tr.Race("ab", RARE, **{"weighted_by": "w"} | keys)


def judged(terms, cuts):
    referee = Referee(terms)
    for arm, scale in enumerate((1, 1.1)):
        for part in np.split(np.column_stack([scale * LOSSES, W])[:600], cuts):
            referee.extend(arm, part)
    return referee.judge(referee.opening())


@pytest.mark.parametrize("objective", [tr.VaR(0.999), tr.MeanCVaR(0.999)], ids=str)
@settings(max_examples=5, deadline=None)
@given(cuts=st.lists(st.integers(0, 600), max_size=6).map(sorted), relative=st.booleans())
def test_a_checkpoint_does_not_depend_on_how_the_runs_arrived(objective, cuts, relative):
    terms = Terms(("a", "b"), objective, weighted_by="w", relative_weights=relative)
    assert judged(terms, cuts) == judged(terms, [])


def test_the_tail_that_is_drawn_is_the_weighted_one():
    terms = Terms(("a", "b"), RARE, weighted_by="w")
    for each in terms, replace(terms, vectorised=True, block=10):
        tail = judged(each, []).sketch.tails["a"]
        shares, true = np.array(tail.shares), norm.sf(2 * np.log(tail.values))
        assert shares[-1] < 1e-6
        seen = (true > 1e-5) & (true < 1e-2)
        np.testing.assert_allclose(shares[seen], true[seen], rtol=0.3)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
@settings(max_examples=30, deadline=None)
@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(0, 6)), min_size=1, max_size=20))
def test_whole_weights_are_as_repeats_of_their_samples(objective, runs):
    values, counts = np.array([*runs, (0, 1)]).T
    for direction in "minimize", "maximize":
        expected = pytest.approx(tr.risk(values.repeat(counts), objective, direction), abs=1e-9)
        keys = {"weights": counts, "relative_weights": True}
        assert tr.risk(values, objective, direction, **keys) == expected
        assert tr.risk(values, objective, direction, weights=counts / counts.mean()) == expected


def test_estimates_agree_with_closed_forms_and_are_not_divided_by_the_mean_weight():
    assert tr.risk(LOSSES, RARE, weights=W) == pytest.approx(TRUTH, rel=0.003)
    var = math.exp(0.5 * norm.ppf(0.999))
    assert tr.risk(LOSSES, tr.VaR(0.999), weights=W) == pytest.approx(var, rel=0.005)
    failures = tr.risk(Z > 3.5, tr.Mean(), weights=W)
    assert failures == pytest.approx(np.mean(W * (Z > 3.5)))
    assert failures == pytest.approx(norm.sf(3.5), rel=0.06)


@pytest.mark.parametrize(
    ("weights", "said"),
    [(np.full(100, 3), "relative_weights"), (np.zeros(100), "all 0"), ([1], "different lengths")],
)
def test_risk_refuses_weights_that_it_cannot_use(weights, said):
    with pytest.raises(tr.InputError, match=said):
        tr.risk(np.arange(100), RARE, weights=weights)
