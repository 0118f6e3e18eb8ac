"""Paired arms that share one generator for each block."""

from dataclasses import replace

import numpy as np
import pytest

import tailrace as tr

BLOCK = 20


def race(draw, arms, seed=0, objective=tr.CVaR(0.8), **keys):  # noqa: B008
    contest = tr.Race(arms, objective, block=BLOCK, **{"vectorised": True} | keys)
    while not contest.done:
        for ask in contest.ask():
            assert ask.start % BLOCK == ask.count % BLOCK == 0
            for start in range(ask.start, ask.start + ask.count, BLOCK):
                contest.tell(ask.arm, start, draw(ask.arm, np.random.default_rng([seed, start])))
    return contest.result


def scaled(arm, rng):
    return float(arm) * rng.lognormal(0, 0.5, BLOCK)


def test_it_is_the_pooled_race_on_blocks_with_counts_of_runs():
    whole = race(scaled, ["1.2", "1", "1.5"])
    pooled = tr.Race(["1.2", "1", "1.5"], tr.CVaR(0.8), pooled=True, min_samples=30)
    while not pooled.done:
        for ask in pooled.ask():
            starts = range(ask.start * BLOCK, (ask.start + ask.count) * BLOCK, BLOCK)
            runs = [scaled(ask.arm, np.random.default_rng([0, start])) for start in starts]
            pooled.tell(ask.arm, ask.start, runs)
    assert (whole.winner, whole.cap) == ("1", pooled.result.cap)
    assert whole.unseen == replace(pooled.result.unseen, larger_run=False)  # its size is known
    for ours, theirs in zip(whole.arms.values(), pooled.result.arms.values(), strict=True):
        assert ours.samples == BLOCK * theirs.samples
        assert (ours.lower, ours.upper) == (theirs.lower, theirs.upper)


def test_the_error_bound_holds_when_the_runs_of_a_block_move_together():
    def tied(arm, rng):
        """The arms have one law. Within a block, one is steadily the better."""
        weather = rng.normal() * (1 if arm == "a" else -1)
        return weather + rng.normal(0, 0.1, BLOCK)

    keys = {"delta": 0.2, "max_samples": 80 * BLOCK, "min_samples": 10 * BLOCK, "eta": 0.5}
    results = [race(tied, "ab", seed, tr.Mean(), **keys) for seed in range(40)]
    # Each arm may be named wrongly with chance 0.2.
    assert sum(result.winner is not None for result in results) <= 8


def test_budgets_and_their_messages_count_runs():
    result = race(scaled, ["1", "1.2"], max_samples=510)
    assert result.samples == 500
    assert "budget of 510 samples ran out before the leader had the 600 samples" in result.reason
    assert race(scaled, ["1", "3"], min_samples=1010).arms["1"].samples >= 1010


def test_a_block_may_be_one_run():
    contest = tr.Race("ab", tr.Mean(), vectorised=True, max_samples=8)
    for arm in "ab":
        contest.tell(arm, 0, [1, 2, 3, 6])
    assert contest.result.arms["a"].estimate == pytest.approx(3)


def test_each_output_of_a_block_is_summarised_apart():
    def draw(arm, rng):
        return {"cost": scaled(arm, rng), "wait": rng.random(BLOCK) / float(arm) ** 3}

    limit = tr.Constraint("wait", tr.Mean(), at_most=0.3)
    result = race(draw, ["1", "1.5", "2"], output="cost", constraints=[limit])
    assert result.winner == "1.5"
    assert result.arms["1"].constraints[0].estimate == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"paired": False}, "unpaired ones get whole blocks anyway"),
        ({"assumption": tr.MomentBound(2, 9)}, "assumption cannot go with vectorised"),
        ({"pooled": True}, "vectorised has no rule for pooled runs"),
        ({"rule_version": 2}, "no rule for vectorised blocks"),
        ({"vectorised": "yes"}, "give true or false"),
    ],
)
def test_what_has_no_proof_is_refused(keys, message):
    with pytest.raises(tr.InputError, match=message):
        tr.Race("ab", tr.CVaR(0.8), **{"vectorised": True} | keys)
