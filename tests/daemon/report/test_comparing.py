"""What the terminal, a frame and a figure say of real races, and of their budgets."""

import re
from dataclasses import replace

import pytest

import tailrace as tr
from tailrace.race.results import State
from tailraced.report import json_view, metrics
from tailraced.study.stored import Study
from tests.daemon.refereed import SHOCKS, misleading, refereed
from tests.daemon.snapshots import KINDS, experiment, source, with_arm

STREAMS = {str(place): SHOCKS + place / 10 for place in range(3)}


def test_every_view_ranks_by_the_difference_on_shared_scenarios():
    study = Study(misleading(), None)
    frame = study.to_frame().set_index("arm")
    assert frame.estimate["far"] < frame.estimate["best"]
    assert frame.vs_leader[["best", "mid", "far"]].tolist() == pytest.approx([0, 4, 9])
    assert frame.vs_leader_runs["far"] == frame.samples["far"] < 100
    near = frame.loc["near"]
    assert near.vs_leader_rough_lower < near.vs_leader < near.vs_leader_rough_upper
    order = ["best", "near", "mid", "far"]
    assert frame.sort_values("vs_leader_rank").index.tolist() == order

    head, *rows = (line.split() for line in repr(study).splitlines()[1:6])
    assert head[:4] == ["arm", "vs", "leader", "roughly"]
    assert [row[0] for row in rows] == order
    assert rows[3][1:4] == ["+9", "too", "few"]
    assert "rough range is approximate" in " ".join(repr(study).split())

    own, differences, _ = study.plot().axes
    assert [label.get_text() for label in own.get_yticklabels()] == order
    dots = [line.get_xdata()[0] for line in differences.lines if line.get_marker() == "o"]
    assert dots == frame.vs_leader[order].tolist()


def test_differences_of_an_earlier_checkpoint_are_not_shown():
    race = misleading()
    stale = replace(race, sketch=replace(race.sketch, samples=race.result.samples - 10))
    assert not json_view.summary(stale)["compared"]


@pytest.mark.parametrize(
    ("objective", "terms"),
    [
        (tr.CVaR(0.95), {}),
        (tr.VaR(0.99), {}),
        (tr.VaR(0.99), {"paired": False}),
        (tr.CVaR(0.95), {"baseline": "0"}),
        (
            tr.CVaR(0.95),
            {"constraints": (tr.Constraint("x", tr.Mean(), at_most=9),), "output": "x"},
        ),
    ],
)
def test_a_budget_that_cannot_reach_a_verdict_is_named_at_the_start_and_the_end(objective, terms):
    race = refereed(STREAMS, objective, max_samples=150, **terms)
    assert race.result.state is State.BUDGET_EXHAUSTED
    for result in race.history[0], race.result:
        assert re.search(r"takes at least [\d,]+ runs, and max_samples is 150", result.warnings[0])


def test_a_percentile_is_warned_of_up_to_the_runs_that_its_easiest_race_takes():
    streams = {"a": SHOCKS, "b": SHOCKS + 1000}
    for paired in True, False:
        warned = refereed(streams, tr.VaR(0.95), max_samples=20, paired=paired, block=1)
        least = int(re.search(r"at least (\d+)", warned.result.warnings[0])[1])
        decided = refereed(streams, tr.VaR(0.95), paired=paired, block=1).result
        assert least <= decided.samples
        short = refereed(
            streams, tr.VaR(0.95), max_samples=decided.samples - 9, paired=paired, block=1
        )
        assert "too small" in short.history[0].warnings[0]


def test_a_spent_budget_says_what_it_bought_and_no_arm_waits():
    race = with_arm(experiment(5, State.BUDGET_EXHAUSTED, step=8), "design-1", waiting=True)
    text = " ".join(repr(Study(race, None)).split())
    assert "Its 400 runs ruled out 1 of 4 rivals; 1 more looks beaten." in text
    assert "wait" not in text


@pytest.mark.parametrize(("tolerance", "shown"), [(0.35 * 0.05, "0.0175"), (1 / 3, "0.3334")])
def test_a_tolerance_that_a_program_worked_out_is_rounded_up(tolerance, shown):
    race = experiment(state=State.DECIDED, terms={"tolerance": tolerance})
    assert f"is within {shown} of" in json_view.summary(race)["headline"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_verdict_has_one_word_for_a_run_and_explains_its_terms(kind):
    race = experiment(state=State.BUDGET_EXHAUSTED, terms=KINDS[kind], reused=10**6)
    text = " ".join(repr(Study(race, None)).split())
    assert not re.search(r"\bsamples?\b", text)
    assert "450 runs; 450 reused" in text
    assert re.search(r"An arm is one of the designs compared. CVaR at \S+ is the mean of", text)


def test_ended_races_never_crowd_a_running_one_out_of_the_metrics():
    ended = [experiment(900, State.CANCELLED, 1, name=name) for name in "xy"]
    families = metrics.registry(source(*ended, experiment(1500, step=1))).collect()
    (omitted,) = (each for each in families if each.name == "tailrace_arms_omitted")
    by_name = {each.labels["experiment"]: each.value for each in omitted.samples}
    assert by_name == {"queue": 0, "x": 650, "y": 650}
