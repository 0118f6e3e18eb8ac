import numpy as np
import pytest

import tailrace as tr

GRID = np.linspace(0, 1, 101)
ARMS = {"low": GRID, "high": GRID + 0.5}
VAR = tr.VaR(0.5)
SAMPLERS = {
    "low": lambda rng, size: rng.random(size),
    "high": lambda rng, size: 2 + rng.random(size),
}


def test_resampled_arms_are_judged_by_their_own_risks():
    seen = []
    outcome = tr.simulate(ARMS, VAR, runs=20, delta=1e-3, progress=seen.append)
    assert outcome.risks == {"low": 0.5, "high": 1.0}
    assert (outcome.error_rate, outcome.coverage) == (0, 1)
    assert len(set(outcome.stopping_times)) > 3
    assert tuple(seen) == outcome.runs


def test_the_outcome_depends_on_the_seed_and_not_on_the_workers():
    once = tr.simulate(ARMS, VAR, runs=6, seed=1)
    assert tr.simulate(ARMS, VAR, runs=6, seed=1, workers=2) == once
    assert tr.simulate(ARMS, VAR, runs=6, seed=2) != once


def test_wrong_winners_and_missed_intervals_are_counted():
    outcome = tr.simulate(SAMPLERS, VAR, runs=5, risks={"low": 2.5, "high": 0.5}, block=50)
    assert (outcome.error_rate, outcome.coverage) == (1, 0)


def test_a_winner_within_the_tolerance_is_not_wrong():
    outcome = tr.simulate(SAMPLERS, VAR, runs=5, risks={"low": 0.5, "high": 0.45}, tolerance=0.1)
    assert {run.winner for run in outcome.runs} == {"low"}
    assert outcome.error_rate == 0


def test_rewards_are_judged_the_other_way_round():
    outcome = tr.simulate(ARMS, VAR, runs=5, direction="maximize")
    assert {run.winner for run in outcome.runs} == {"high"}
    assert (outcome.error_rate, outcome.coverage) == (0, 1)


def test_a_risk_that_sits_on_a_limit_is_covered():
    arms = {"safe": [0.1] * 7, "risky": [0.1] * 3 + [0.7] * 4}
    outcome = tr.simulate(arms, tr.CVaR(0.7), tr.Limits(0.1, 0.7), runs=3)
    assert outcome.coverage == 1


def test_a_tie_ends_at_the_budget():
    outcome = tr.simulate({"a": GRID, "b": GRID}, VAR, runs=2, delta=1e-6)
    assert {(run.state, run.samples) for run in outcome.runs} == {("budget_exhausted", 1_000_000)}


def test_a_function_needs_its_true_risk():
    with pytest.raises(tr.InputError, match="risks lacks arm 'low'"):
        tr.simulate(SAMPLERS, VAR)


def test_a_function_that_returns_too_few_samples_is_refused():
    arms = {"a": lambda rng, size: [], "b": GRID}
    with pytest.raises(tr.InputError, match="arm 'a' returned 0 runs"):
        tr.simulate(arms, VAR, risks={"a": 0})
