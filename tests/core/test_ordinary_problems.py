"""A quick part of benchmarks/ordinary.py: the default rule, judged by the uncapped truth."""

from dataclasses import replace

import numpy as np
import pytest

import tailrace as tr
from benchmarks import budgets, ordinary, ordinary_pooled
from benchmarks.ordinary_claims import OUTPUT, Problem, false_claims, judge, missed_ends, true_risk
from benchmarks.ordinary_problems import TUNING, problem

QUICK = {"eta": 0.5}


def faults(outcomes):
    assert not any(map(ordinary.winner_cannot_be_best, outcomes))
    return sum(bool(each.ever or each.missed) for each in outcomes)


@pytest.mark.parametrize("name", ordinary.cases())
def test_an_everyday_event_does_not_mislead_the_race(name):
    outcomes = [judge(ordinary.cases()[name], seed, **QUICK) for seed in range(20)]
    assert faults(outcomes) <= 1
    assert all(each.last.winner == "1" for each in outcomes) or "dikes" in name or "least" in name


def test_the_same_cases_do_mislead_rule_version_2():
    for name, case in ordinary.cases().items():
        outcomes = (judge(case, seed, rule_version=2, **QUICK) for seed in range(20))
        faulty = (each for each in outcomes if each.ever or each.missed)
        assert next(faulty, None) and next(faulty, None), name


def test_claims_on_seeded_problems_of_every_kind_hold():
    posed = [problem(kind, number) for kind in TUNING for number in range(5)]
    outcomes = [judge(each, seed, **QUICK) for seed, each in enumerate(posed)]
    assert faults(outcomes) <= 0.05 * len(outcomes)
    assert sum(each.last.state == "decided" for each in outcomes) >= len(outcomes) / 3


def test_pooled_problems_just_past_the_tolerance_seldom_mislead():
    posed = [ordinary_pooled.problem(kind, 2) for kind in ordinary_pooled.KINDS]
    outcomes = [judge(each, seed, **QUICK) for each in posed for seed in range(3)]
    assert faults(outcomes) <= 1
    assert sum(each.last.state == "decided" for each in outcomes) >= 0.7 * len(outcomes)


def good_days(objective):
    """Arm 1 is 10% slower, but ten times as fast on 1 day in 7, which makes it the better."""
    days = np.random.default_rng(0).exponential(1, (140, 400))
    factors = np.where(np.arange(140) % 7, 1.1, 0.1)[:, None]
    terms = {"pooled": True, "assumption": tr.Limits(lower=0), "max_samples": 250}
    return ordinary_pooled.PooledProblem({OUTPUT: [days, factors * days]}, objective, terms)


def test_a_rivals_good_days_mislead_only_rule_version_3():
    posed = good_days(tr.Mean())
    wrong = {
        version: faults([judge(posed, seed, rule_version=version) for seed in range(25)])
        for version in (3, 4)
    }
    assert wrong[4] == 0 < 2 <= wrong[3]


@pytest.mark.parametrize("risk", [tr.Mean(), tr.VaR(0.9), tr.CVaR(0.83), tr.MeanCVaR(0.5, 1, 2)])
def test_the_judge_and_the_library_mean_the_same_by_a_risk(risk):
    losses = np.random.default_rng(0).poisson(30, 70).astype(float)
    assert true_risk(losses, risk) == pytest.approx(tr.risk(losses, risk), rel=1e-12)


@pytest.mark.parametrize(
    ("terms", "claims", "ends"),
    [
        ({}, {"winner", "gap_bound", "could_be_best", "ruled_out"}, {"bad end", "good end"}),
        (
            {"top": 2, "direction": "maximize"},
            {"shortlist", "gap_bound", "could_be_best", "ruled_out"},
            {"bad end", "good end"},
        ),
        (
            {"output": OUTPUT, "constraints": [tr.Constraint(OUTPUT, tr.Mean(), at_most=5)]},
            {"winner", "gap_bound", "could_be_best", "ruled_out", "met", "broken"},
            {"bad end", "good end", "bad end of a limit", "good end of a limit"},
        ),
    ],
)
def test_the_judge_faults_every_claim_of_a_race_on_the_arms_in_reverse(terms, claims, ends):
    table = np.array([[0.0], [10.0], [20.0]]) + np.linspace(0, 1, 100)
    posed = Problem({OUTPUT: table}, tr.Mean(), terms)
    outcome, reverse = judge(posed, 0, **QUICK), replace(posed, outputs={OUTPUT: table[::-1]})
    assert not outcome.ever and not outcome.missed
    assert set(false_claims(reverse, outcome.last)) == claims
    assert set(missed_ends(reverse, outcome.last)) == ends


def test_a_small_budget_finds_a_better_leader_than_equal_shares():
    table = budgets.dikes(np.random.default_rng(0), 20_000)
    posed, leaders = Problem({OUTPUT: table}, tr.CVaR(0.95)), []
    for seed in range(40):
        *_, last = posed.results(seed, max_samples=1000, **QUICK)
        leaders.append((int(last.leader), budgets.equal_shares(posed, seed, 1000)))
    ours, equal = (posed.risks[np.transpose(leaders)] - posed.risks.min()).mean(axis=1)
    assert ours < 0.75 * equal
