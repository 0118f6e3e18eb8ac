"""Runs that contradict one unchanging law."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace as tr
from tailrace.problem.terms import Terms
from tailrace.race.drift import Drift, Watch, contradiction


def raced(streams, *setting, **terms):
    race = tr.Race(streams, *setting, **terms)
    while not race.done:
        for ask in race.ask():
            race.tell(ask.arm, ask.start, streams[ask.arm][ask.start : ask.start + ask.count])
    return race.result


def degrading(steady, factors, shape=()):
    rng = np.random.default_rng(0)
    streams = {arm: rng.lognormal(4, 0.5, (4 * steady, *shape)) for arm in "ab"}
    for stream, factor in zip(streams.values(), factors, strict=True):
        stream[steady:] *= factor
    return streams


def change_named(result):
    assert result.state == "assumption_violated"
    assert result.winner is result.gap_bound is None
    arm, run = re.match(r"Arm '(.)' changed at about its run ([\d,]+):", result.reason).groups()
    return arm, int(run.replace(",", ""))


@pytest.mark.parametrize(
    "setting", [(tr.VaR(0.99),), (tr.CVaR(0.9),), (tr.Mean(), tr.MomentBound(2, 1e6))], ids=str
)
def test_tied_arms_that_both_degrade_give_no_winner(setting):
    result = raced(degrading(50_000, (3, 3.3)), *setting, max_samples=200_000, paired=False)
    assert change_named(result)[1] == pytest.approx(50_000, rel=0.11)
    assert "too often high" in result.reason


def test_the_arm_that_changed_is_named_also_if_it_improved():
    result = raced(degrading(3000, (1, 0.5)), tr.VaR(0.5), max_samples=12_000)
    assert change_named(result) == ("b", pytest.approx(3000, rel=0.11))
    assert "too often low" in result.reason


def test_pooled_runs_and_vectorised_blocks_are_watched_whole():
    streams = degrading(150, (2, 1), (40,))
    result = raced(streams, tr.VaR(0.9), pooled=True, max_samples=600)
    assert change_named(result) == ("a", pytest.approx(150, rel=0.11))
    flat = {arm: stream.ravel() for arm, stream in streams.items()}
    result = raced(flat, tr.CVaR(0.9), vectorised=True, block=40, max_samples=24_000)
    assert change_named(result) == ("a", pytest.approx(6000, rel=0.11))


def test_a_change_in_the_far_tail_alone_is_seen():
    rng, watch = np.random.default_rng(1), Watch()
    later = rng.normal(size=20_000)
    watch.extend(np.concatenate([rng.normal(size=50_000), np.where(later > 2.6, 40, later)]))
    assert watch.change(math.log(400)).run == pytest.approx(50_000, rel=0.11)


@pytest.mark.parametrize("seed", range(4))
def test_a_change_in_a_rate_of_failures_is_seen(seed):
    failures, watch = (
        np.random.default_rng(seed).random(4000) < np.repeat([0.2, 0.4], 2000),
        Watch(),
    )
    watch.extend(failures.astype(float))
    assert watch.change(math.log(400)) == (pytest.approx(2000, rel=0.11), True)


def test_a_released_rule_version_does_not_look():
    assert raced(degrading(3000, (1, 0.5)), tr.VaR(0.5), rule_version=3).winner == "b"


@pytest.mark.parametrize("draw", ["standard_cauchy", "poisson", "random"])
def test_one_law_is_seldom_taken_for_drift(draw):
    """At delta 0.5, a tenth of delta allows 2 of these 40 races."""
    rng, alarms = np.random.default_rng(2), 0
    for _ in range(40):
        drift = Drift(Terms(("a", "b"), tr.VaR(0.9), delta=0.5))
        for size in (40, 20, 60, 200, 2000):
            drift.extend(0, getattr(rng, draw)(size=size).astype(float))
            if drift.reason():
                alarms += 1
                break
    assert alarms <= 2


def test_the_threshold_follows_its_formula():
    """61 zeros and then some ones: one of the points parts them cleanly."""

    def alarm(ones):
        drift = Drift(Terms(("a", "b"), tr.VaR(0.9), delta=0.05))
        drift.extend(0, np.repeat([0.0, 1.0], [61, ones]))
        return drift.reason() is not None

    def is_due(ones):
        runs = 61 + ones
        points = {math.ceil(16 * 1.1**k) for k in range(50)}
        tests = 2 * 2 * sum(point < runs for point in points)  # two sides of two records
        union = 2 * 2 * tests * runs * math.log(runs) ** 2
        return ones * math.log((runs - 16) / ones) > math.log(union / (0.05 / 10))

    assert [alarm(ones) for ones in range(1, 30)] == [is_due(ones) for ones in range(1, 30)]
    assert not is_due(1) and is_due(29)


@given(st.lists(st.integers(1, 9000), max_size=6), st.integers(0, 99))
def test_how_a_stream_was_cut_and_when_it_was_tested_have_no_say(cuts, seed):
    rng, whole, pieces = np.random.default_rng(seed), Watch(), Watch()
    values = np.concatenate([rng.normal(size=6000), rng.normal(0.15, 1, 3001)])
    values[rng.integers(9000, size=20)] = np.nan
    whole.extend(values)
    for piece in np.split(values, sorted(cuts)):
        pieces.extend(piece)
        if len(piece) % 2:
            pieces.change(1.0)
    assert pieces.change(1.0) == whole.change(1.0)


def test_a_verdict_that_its_own_intervals_refute_is_no_verdict():
    rng = np.random.default_rng(3)
    terms = Terms(("a", "b"), tr.VaR(0.5))
    result = raced({"a": rng.random(500), "b": 2 + rng.random(500)}, tr.VaR(0.5), min_samples=200)
    assert contradiction(terms, result) is None
    swapped = result.arms | {"b": replace(result.arms["b"], lower=-3.0, upper=-2.0)}
    assert "show 'b' to be better" in contradiction(terms, replace(result, arms=swapped))
