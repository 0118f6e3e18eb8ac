"""Verdicts and metrics of results that the library really gives."""

import re

import numpy as np
import pytest

import tailrace as tr
from tailrace.problem.terms import Terms
from tailrace.race.referee import Referee
from tailrace.race.results import State
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report import json_view, metrics
from tests.daemon.snapshots import source

ARMS = ("a", "b", "c")


def raced(shifts, objective=None, assumption=None, **terms):
    """A race whose arms are one lognormal scenario, some noise, and `shifts`."""
    terms = Terms(ARMS, objective or tr.CVaR(0.8), assumption, block=10, **terms)
    rng, referee = np.random.default_rng(5), Referee(terms)
    shared = rng.lognormal(0, 0.5, (1 if terms.is_paired else 3, 20_000))
    values = shared + rng.uniform(0, 0.3, (3, 20_000)) + np.array(shifts)[:, None]
    checkpoint = referee.opening()
    while not checkpoint.result.state.ended:
        for index, arm in enumerate(checkpoint.result.arms.values()):
            referee.extend(
                index, terms.sign * values[index, arm.samples : checkpoint.targets[index]]
            )
        checkpoint = referee.judge(checkpoint)
    return ExperimentSnapshot("real", "0", terms, checkpoint.result, sketch=checkpoint.sketch)


@pytest.mark.parametrize("paired", [True, False])
def test_rewards_get_the_mirror_image_of_the_verdict_on_losses(paired):
    losses, rewards = (
        json_view.summary(raced([0, 2, 3], paired=paired, direction=direction))
        for direction in ("minimize", "maximize")
    )
    assert losses["winner"] == rewards["winner"] == "a"
    sizes = [
        re.findall(r"\d[\d.,]*", race["headline"] + race["guarantee"]) for race in (losses, rewards)
    ]
    assert sizes[0] == sizes[1]
    assert len(sizes[0]) >= 4
    assert "floored at -" in rewards["guarantee"]


def test_a_tie_is_ruled_out_by_the_tolerance_and_is_not_called_worse():
    race = json_view.summary(raced([0, 0, 3], tolerance=0.5))
    tied = sorted(race["arms"][name]["status"] for name in "ab")
    assert tied == ["no_better", "selected"]
    assert set(race["could_be_best"]) >= {"a", "b"}
    assert "not shown to be worse" in race["answer"]


def test_a_tie_that_runs_out_answers_with_a_bound_under_a_stated_cap():
    race = json_view.summary(raced([0, 0, 3], max_samples=1500))
    assert race["state"] == State.BUDGET_EXHAUSTED
    assert "of the best, with 95% confidence" in race["answer"]
    assert '" could still be best' in race["answer"]
    assert '"c"' not in race["answer"]
    assert "losses are capped at" in race["guarantee"]


@pytest.mark.parametrize("paired", [True, False])
def test_the_tolerance_that_is_advised_ends_the_race_on_the_same_budget(paired):
    answer = json_view.summary(raced([0, 0, 3], paired=paired, max_samples=1500))["answer"]
    tolerance = float(re.search(r"tolerance = (\S+)\.$", answer)[1])
    assert raced([0, 0, 3], paired=paired, max_samples=1500, tolerance=tolerance).result.winner


def test_the_optimistic_allocation_sends_traffic_to_the_better_arms():
    race = raced([0, 0, 3], tr.VaR(0.8), tracking="optimistic", max_samples=3000)
    families = {each.name: each.samples for each in metrics.registry(source(race)).collect()}
    ratio = {each.labels["arm"]: each.value for each in families["tailrace_allocation_ratio"]}
    assert sum(ratio.values()) == pytest.approx(1)
    assert ratio["c"] < 0.05


def pooled(**terms):
    race = tr.Race("ab", tr.VaR(0.9), pooled=True, eta=0.5, **terms)
    runs = np.random.default_rng(0).exponential(1, (400, 200))
    while not race.done:
        for ask in race.ask():
            race.tell(ask.arm, ask.start, runs[ask.start :][: ask.count] + 9 * (ask.arm == "b"))
    snapshot = ExperimentSnapshot("real", "0", race._referee.terms, race.result)
    return json_view.summary(snapshot)


def test_a_pooled_verdict_quotes_its_weakest_odds_and_the_largest_run():
    race = pooled()
    assert "rarer than 1 in 3, and larger or more extreme than any seen" in race["headline"]
    assert not race["warnings"]


def test_a_pooled_verdict_of_rule_version_3_says_that_version_4_may_differ():
    assert "Version 4 may judge otherwise" in "".join(pooled(rule_version=3)["warnings"])
