import pytest

from tailrace.assumptions import Limits, MomentBound
from tailrace.objectives import VaR
from tailrace.results import State
from tailraced.protocol.snapshot import StalledBlock
from tailraced.report import json_view
from tests.daemon.snapshots import experiment, with_arm


def said(**fields):
    return json_view.detail(experiment(**fields))


@pytest.mark.parametrize(
    ("fields", "headline"),
    [
        ({"step": 0}, "Waiting for the first samples of every arm."),
        ({"step": 2}, '"a" leads, but 2 of 2 rivals are not yet ruled out.'),
        ({}, '"a" leads, but "b" is not yet ruled out.'),
        ({"state": State.PAUSED}, 'Paused. "a" leads, but "b" is not yet ruled out.'),
        ({"state": State.DECIDED}, '"a" has the lowest CVaR at 0.95.'),
        ({"state": State.CANCELLED, "step": 0}, "No winner: the race was cancelled."),
    ],
)
def test_the_headline_says_where_the_race_stands(fields, headline):
    assert said(**fields)["headline"] == headline


@pytest.mark.parametrize("state", [s for s in State if s.ended and s is not State.DECIDED])
def test_an_undecided_ending_promises_nothing_for_its_leader(state):
    race = said(state=state)
    assert race["headline"].startswith("No winner")
    assert race["guarantee"].startswith("None")
    assert race["winner"] is None


def test_a_tolerance_weakens_the_claim_and_rewards_turn_it_round():
    race = said(state=State.DECIDED, terms={"tolerance": 0.5, "direction": "maximize"})
    assert race["headline"] == '"a" is within 0.5 of the highest CVaR at 0.95.'
    assert "more than 0.5 from the highest CVaR at 0.95" in race["guarantee"]


@pytest.mark.parametrize("state", State)
def test_the_heuristic_rule_is_called_unproven_in_every_state(state):
    race = said(state=state, terms={"rule": "heuristic"})
    assert race["proven"] is False
    assert "unproven" in race["guarantee"]
    assert "%" not in race["guarantee"]
    assert any("unproven" in warning for warning in race["warnings"])


def test_conditions_follow_the_assumptions_and_the_mode():
    each = {"a": MomentBound(2, 3), "b": Limits(0, 1), "c": Limits(0, 1)}
    assert "E|X|^2 <= 14" in said()["assumes"][-1]
    assert "its own" in said(terms={"assumption": each})["assumes"][-1]
    assert said(terms={"assumption": each})["arms"]["b"]["assumption"] == "X >= 0, X <= 1"
    assert len(said(terms={"objective": VaR(0.9), "assumption": None})["assumes"]) == 1
    assert "does not depend on its value" in said(observing=True)["assumes"][1]
    assert "keeps failing counts as 500" in said(failure_loss=500.0)["assumes"][1]


def test_each_trouble_has_a_warning_and_a_sound_race_has_none():
    stalled = (StalledBlock("b", 3, 42, 2, 70.0),)
    race = with_arm(experiment(conflicts=1, stalled=stalled, idle_seconds=300), "c", moment_use=1.5)
    moment, conflict, stall, idle = json_view.detail(race)["warnings"]
    assert '"c" exceed the moment bound' in moment
    assert "ignores its seed" in conflict
    assert "1 stalled block" in stall
    assert "No sample for 5 min" in idle
    assert said()["warnings"] == []
    assert said(state=State.PAUSED, stalled=stalled, idle_seconds=300)["warnings"] == []
