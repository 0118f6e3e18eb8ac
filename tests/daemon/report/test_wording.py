import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace.problem.assumptions import Limits, MomentBound, Poisson
from tailrace.problem.objectives import Known, Mean, MeanCVaR, VaR
from tailrace.problem.spaces import space
from tailrace.race.results import State, Unseen
from tailraced.protocol.snapshot import StalledBlock
from tailraced.report import json_view
from tests.daemon.snapshots import KINDS, WAIT, experiment, with_arm, with_result

DECIDED, SPENT = State.DECIDED, State.BUDGET_EXHAUSTED
STATED = ", with 95% confidence. That holds if the stated assumption is true."
UNSEEN = Unseen(runs=1000, one_in=195, beyond_worst=True, windfall=False)


def capped(state=DECIDED, terms=(), **unseen):
    """The summary of a race with no assumption, whose leader's worst run is 4."""
    race = experiment(state=state, step=100, terms=KINDS["capped"] | dict(terms))
    return json_view.summary(with_result(race, unseen=replace(UNSEEN, **unseen)))


def said(**fields):
    return json_view.detail(experiment(**fields))


@pytest.mark.parametrize(
    ("fields", "headline"),
    [
        ({"step": 0}, "Waiting for the first runs of every arm."),
        ({"step": 2}, '"a" leads, but 2 of 2 rivals are not yet ruled out.'),
        ({}, '"a" leads, but "b" is not yet ruled out.'),
        ({"state": State.PAUSED}, 'Paused. "a" leads, but "b" is not yet ruled out.'),
        (
            {"state": DECIDED, "terms": {"output": "w"}},
            f'"a" has the lowest CVaR at 0.95 of w{STATED}',
        ),
        (
            {"state": DECIDED, "terms": {"objective": VaR(0.9), "assumption": None}},
            '"a" has the lowest VaR at 0.9 (p90), with 95% confidence.',
        ),
        ({"state": State.CANCELLED, "step": 0}, "No winner: the race was cancelled."),
        ({"step": 2, "terms": {"top": 2}}, '"a" and "b" lead, but "c" is not yet ruled out.'),
        (
            {"step": 30, "terms": KINDS["capped"]},
            '"a" leads, but needs more runs to show any rare extremes.',
        ),
        (
            {"step": 30, "terms": KINDS["cheapest"]},
            '"a" leads, but is not yet shown to meet the limit.',
        ),
    ],
)
def test_the_headline_says_where_the_race_stands(fields, headline):
    assert said(**fields)["headline"] == headline


@pytest.mark.parametrize("state", [s for s in State if s.ended and s is not DECIDED])
def test_an_undecided_ending_names_no_winner(state):
    race = said(state=state)
    assert race["headline"].startswith("No winner")
    assert "names" not in race["guarantee"]
    assert (race["winner"], race["selected"]) == (None, [])


@pytest.mark.parametrize("state", [State.FAILED, State.ASSUMPTION_VIOLATED])
def test_samples_that_may_be_unsound_give_no_answer_and_no_confidence(state):
    race = said(state=state)
    assert race["answer"] == race["interval_note"] == ""
    assert race["guarantee"].startswith("None")


def test_a_race_that_runs_out_still_answers():
    race = with_arm(experiment(state=SPENT), "c", shown_worse=False, remaining=3_790)
    assert json_view.summary(race)["answer"] == (
        "Its 450 runs ruled out 1 of 2 rivals. "
        f'"a" is within 1.8 of the best{STATED} "b" and "c" could still be best. '
        "Raise max_samples: a verdict probably takes 800 to 40,000 more runs. "
        "Or accept such a gap, with tolerance = 2."
    )


@pytest.mark.parametrize(
    "fields",
    [
        {"step": 1},
        {"terms": {"min_samples": 151}},
        {"terms": {"tolerance": 1.8}},
        {"terms": KINDS["cheapest"] | {"min_samples": 0}},
        {"terms": {"objective": VaR(0.9), "assumption": Poisson()}},
    ],
    ids=["no bound", "too few runs", "set already", "limit unsettled", "takes none"],
)
def test_no_tolerance_is_advised_where_it_would_not_end_the_race(fields):
    assert "tolerance" not in said(state=SPENT, **fields)["answer"]


def test_without_a_forecast_the_advice_is_what_is_known():
    tied = with_arm(experiment(state=SPENT), "b", remaining=None)
    assert json_view.summary(tied)["answer"].endswith("To accept such a gap, set tolerance = 2.")
    short = replace(tied, terms=replace(tied.terms, min_samples=1000))
    assert "a verdict takes at least 850 more" in json_view.summary(short)["answer"]


def test_a_forecast_far_beyond_the_runs_so_far_is_given_no_range():
    race = json_view.summary(with_arm(experiment(), "b", remaining=4_300_000))
    assert race["remaining_range"] is None
    assert race["answer"].endswith("many times the runs so far, but it is too early to say.")


def test_no_winner_never_stands_beside_as_good_as_the_best():
    race = experiment(state=SPENT, step=30, terms=KINDS["capped"])
    race = json_view.summary(with_result(race, gap_bound=0.0))
    lacking = '"a" is ahead, but on only 300 of the 1,000 runs that a winner needs. Raise'
    assert lacking in race["answer"]
    assert race["guarantee"].startswith("None")


def test_an_answer_without_a_bound_or_a_forecast_claims_neither():
    race = json_view.summary(with_arm(experiment(9, SPENT, step=1), "design-1", remaining=None))
    assert race["answer"] == (
        "Its 90 runs ruled out none of 8 rivals. "
        '"design-0" is ahead, with no bound yet on the gap to the best. "design-1", "design-2" '
        "and 6 others could still be best. Raise max_samples, though no end is in sight yet."
    )
    assert race["guarantee"].startswith("None")


@given(st.floats(1e-9, 1e12), st.floats(1e-9, 1e12), st.floats(1e-12, 0.3), st.booleans())
def test_gap_cap_and_confidence_never_round_toward_a_stronger_claim(gap, cap, delta, rewards):
    direction = "maximize" if rewards else "minimize"
    terms = KINDS["unpaired"] | {"direction": direction, "delta": delta}
    race = with_result(experiment(state=SPENT, step=2, terms=terms), gap_bound=gap, cap=cap)
    race = json_view.summary(with_arm(race, "a", cap=None))
    within, sure = re.search(r"within (\S+) of the best, with (\S+)%", race["answer"]).groups()
    shown = float(re.search(r"(?:capped|floored) at (\S+)\.$", race["guarantee"])[1])
    assert float(within) >= gap
    assert float(sure) == pytest.approx(100 * (1 - delta), abs=1e-12)
    assert float(sure) < 100
    assert shown >= cap if rewards else shown <= cap


def test_a_capped_verdict_is_two_plain_sentences_and_the_exact_claim_is_kept_apart():
    race = capped()
    assert race["headline"] == (
        '"a" has the lowest CVaR at 0.95, with 95% confidence. That holds unless it has a disaster '
        "that 1,000 runs did not show: rarer than 1 in 195, and worse than its worst run, 4."
    )
    assert race["headline"].endswith(race["caveat"])
    assert race["guarantee"] == (
        "The chance that this race names a wrong winner is at most 5%, once its losses are capped "
        "at 6 and at 7.5 above a rival's loss in the same scenario (or the rival's VaR, if "
        "higher). Every claim that needs a cap rests on at least 1,000 runs, and the same 5% "
        "covers that a run beyond the caps is rarer than 1 in 195."
    )
    assert (race["proven"], race["capped"], race["warnings"]) == (False, True, [])
    assert "barring" in race["interval_note"]


@pytest.mark.parametrize(
    ("fields", "ending"),
    [
        ({"beyond_worst": False}, "worst run (4) or further behind a rival than ever before."),
        (
            {"windfall": True},
            "or a rival a windfall, that 1,000 runs did not show: rarer than 1 in 195, and more "
            "extreme than any seen.",
        ),
        ({"runs": 4, "one_in": 1}, "4 runs did not show, which after so few need not be rare."),
        ({"terms": {"direction": "maximize"}}, "worse than its worst run, -4."),
        # The worst run on record is one arm's, and of the objective's output alone.
        ({"terms": {"top": 2}}, "1 in 195, and worse than its worst run."),
        ({"terms": {"output": "w", "constraints": (WAIT,)}}, "and worse than its worst run."),
    ],
)
@pytest.mark.parametrize("state", [DECIDED, SPENT, State.RUNNING])
def test_the_caveat_goes_with_every_claim_and_covers_all_that_is_unseen(state, fields, ending):
    race = capped(state, **fields)
    assert race["caveat"].endswith(ending)
    assert f"95% confidence. {race['caveat']}" in race["headline" if state is DECIDED else "answer"]


def test_a_stated_bound_beside_a_capped_limit_gives_both_conditions():
    terms = {"assumption": MomentBound(2, 14), "output": "w", "constraints": (WAIT,)}
    both = "That holds if the stated assumption is true, unless the winner has a disaster"
    assert capped(terms=terms)["caveat"].startswith(both)


@pytest.mark.parametrize(
    ("terms", "measure"),
    [
        ({"objective": VaR(0.99), "output": "wait"}, "lowest pooled p99 of wait"),
        ({"objective": VaR(0.999)}, "lowest pooled p99.9"),
        ({"objective": VaR(0.9), "direction": "maximize"}, "highest pooled p10"),
        ({}, "lowest pooled CVaR at 0.95"),
    ],
)
def test_a_pooled_verdict_is_about_a_kind_of_run_and_quotes_no_cap_as_a_loss(terms, measure):
    race = capped(terms=terms | {"pooled": True}, runs=100, one_in=9)
    assert race["headline"] == (
        f'"a" has the {measure}, with 95% confidence. That holds unless there is a kind of run, '
        "such as a very bad day, that 100 runs did not show: rarer than 1 in 9, and more extreme "
        "than any seen. The winner had 1,000 runs, but the weakest comparison had fewer."
    )
    assert "7.5" not in race["guarantee"]
    assert (race["cap_kind"], race["unit"]) == ("run", "run")


def test_a_pooled_rival_that_fell_early_is_owned_up_to_and_no_odds_are_quoted():
    race = capped(terms={"pooled": True, "rule_version": 3}, runs=13, one_in=2)
    assert race["caveat"].endswith("the winner on 1,000 runs, and some arms on as few as 13 runs.")
    assert "1 in" not in race["headline"] + race["guarantee"]


def test_the_odds_of_a_vectorised_race_count_blocks():
    race = capped(terms={"vectorised": True, "block": 50}, runs=400, one_in=30)
    assert "400 blocks of 50 runs did not show: rarer than 1 block in 30" in race["caveat"]
    assert "a block beyond the caps" in race["guarantee"]
    assert "7.5" not in race["guarantee"]


@pytest.mark.parametrize("state", [DECIDED, SPENT, State.RUNNING])
def test_every_claim_from_batches_is_marked_approximate(state):
    race = experiment(state=state, terms=KINDS["capped"] | {"pooled": True}, batch=500)
    race = json_view.summary(with_result(race, unseen=UNSEEN))
    claim = race["headline" if state is DECIDED else "answer"]
    assert "about 95% confidence. That is approximate: it holds if batches of 500" in claim
    assert "1,000 batches did not show" in claim
    assert race["guarantee"].startswith("Approximate")
    assert "about 95%" in race["interval_note"]
    assert race["assumes"][0].startswith("Batches of 500 consecutive values are independent")


@pytest.mark.parametrize("state", [DECIDED, SPENT])
def test_a_race_under_rule_version_2_quotes_no_odds(state):
    race = experiment(state=state, step=200, terms=KINDS["capped"] | {"rule_version": 2})
    race = json_view.summary(with_arm(race, "b", samples=32))
    assert "1 in" not in race["headline"] + race["answer"] + race["guarantee"]
    assert race["caveat"].endswith("which under rule version 2 need not be rare.")
    assert "capped at 7.5 above" in race["guarantee"]
    assert "as few as 32 runs" in race["guarantee"]


@pytest.mark.parametrize(
    ("terms", "cap"),
    [
        ({"objective": Mean()}, "and at 7.5 above a rival's loss in the same scenario."),
        ({"objective": MeanCVaR(0.9)}, "and at 7.5 above a rival's loss in the same scenario."),
        ({"direction": "maximize"}, "-6 and at 7.5 below a rival's value in the same scenario (or"),
        ({"paired": False}, "its losses are capped at 6."),
        ({"paired": False, "rule_version": 2}, "its losses are capped at 7.5."),
        ({"paired": False, "objective": Mean()}, "6, and a rival's good outcomes are cut off"),
        (KINDS["unpaired"], "its values are floored at -6."),
    ],
)
def test_the_exact_claim_has_the_tightest_cap_and_for_paired_arms_the_margin(terms, cap):
    assert cap in said(state=DECIDED, terms=KINDS["capped"] | terms)["guarantee"]


@pytest.mark.parametrize(
    ("params", "counted"),
    [
        (space(64, servers=(1, 200), policy=["fifo", "lifo"]), True),
        (space(3, height=(3.0, 6.5)), True),
        (space(4, stock=(0, 1000)), True),
        ({f"servers={count}": {"servers": count} for count in (2, 3, 4, 6)}, False),
        ({key: {} for key in "abcdefgh"}, False),
    ],
)
def test_a_verdict_on_points_of_a_range_is_about_the_designs_tried(params, counted):
    tried = f"f the {len(params)} designs tried"
    assert (tried in said(arms=params, params=params, state=DECIDED)["headline"]) == counted
    assert (tried in said(arms=params, params=params, state=SPENT)["answer"]) == counted


def test_a_tolerance_weakens_the_claim_and_rewards_turn_it_round():
    race = said(state=DECIDED, terms={"tolerance": 0.1234567, "direction": "maximize"})
    assert race["headline"] == '"a" is within 0.1234567 of the highest CVaR at 0.95' + STATED
    assert "more than 0.1234567 from the highest CVaR at 0.95" in race["guarantee"]


def test_an_arm_ruled_out_by_the_tolerance_is_not_called_worse():
    race = experiment(state=DECIDED, terms={"tolerance": 0.5})
    race = json_view.summary(with_arm(race, "b", shown_worse=False))
    assert [arm["status"] for arm in race["arms"].values()] == ["selected", "no_better", "worse"]
    assert race["answer"] == '"b" is not shown to be worse, only to be no better by more than 0.5.'
    assert (race["arms"]["b"]["ruled_out"], race["could_be_best"]) == (True, ["a", "b"])


def test_a_shortlist_is_measured_against_the_last_of_the_best():
    race = said(state=DECIDED, terms=KINDS["shortlist"])
    claim = '"a" and "b" are the 2 with the lowest CVaR at 0.95, to within 0.5'
    assert race["headline"] == claim + STATED
    assert "worse by more than 0.5 than the last of the true best 2" in race["guarantee"]
    assert race["selected"] == ["a", "b"]


def test_a_constrained_verdict_claims_the_limit_only_within_its_tolerance_and_cap():
    agents = Known({"a": 5, "b": 6, "c": 7}, "agents")
    race = capped(terms=KINDS["cheapest"] | {"objective": agents, "tolerance": 2})
    assert race["headline"].startswith(
        '"a" meets the limit (CVaR at 0.9 of wait at most 5) to within 0.1, and no arm that meets '
        "it is lower in agents by more than 2, with 95% confidence. That holds unless the winner"
    )
    assert "breaks a limit by more than its tolerance" in race["guarantee"]
    assert 'once its "wait" is capped at 30.' in race["guarantee"]
    assert race["constraints"][0]["text"] == str(WAIT)


def test_an_infeasible_race_has_no_leader_to_speak_of():
    race = capped(State.INFEASIBLE, KINDS["cheapest"])
    assert race["headline"] == "No winner: no arm meets every limit, with 95% confidence."
    assert race["answer"] == ""
    assert {arm["status"] for arm in race["arms"].values()} == {"infeasible"}
    assert race["guarantee"].endswith("at most 5%.")
    on_the_mean = KINDS["cheapest"] | {"constraints": (replace(WAIT, objective=Mean()),)}
    race = capped(State.INFEASIBLE, on_the_mean, windfall=True)
    assert "unless an arm has a windfall that 1,000 runs did not show" in race["headline"]
    assert "cut off" in race["guarantee"]


@pytest.mark.parametrize("state", State)
def test_the_heuristic_rule_is_called_unproven_in_every_state(state):
    race = said(state=state, terms={"rule": "heuristic"})
    assert race["proven"] is False
    assert "unproven" in race["guarantee"]
    assert "%" not in race["headline"] + race["guarantee"] + race["answer"]
    assert "unproven" in race["answer"] or not race["answer"]
    assert any("unproven" in warning for warning in race["warnings"])


def test_a_pooled_race_charges_a_whole_run_and_a_pooled_table_one_row():
    pooled = {"terms": KINDS["capped"] | {"pooled": True}, "failure_loss": 9.0}
    assert "counts as failure_size values, each of them 9." in said(**pooled)["assumes"][1]
    assert "row counts as one value of 9," in said(**pooled, observing=True)["assumes"][1]


def test_conditions_follow_the_assumptions_and_the_mode():
    each = {"a": MomentBound(2, 3), "b": Limits(0, 1), "c": Limits(0, 1)}
    assert "E|X|^2 <= 14" in said()["assumes"][-1]
    assert "its own" in said(terms={"assumption": each})["assumes"][-1]
    assert said(terms={"assumption": each})["arms"]["b"]["assumption"] == "X >= 0, X <= 1"
    assert len(said(terms={"objective": VaR(0.9), "assumption": None})["assumes"]) == 1
    assert "does not depend on its value" in said(observing=True)["assumes"][1]
    assert "keeps failing counts as 500" in said(failure_loss=500.0)["assumes"][1]
    assert "independent of the other arms" in said()["assumes"][0]
    assert "Scenarios" in said(terms={"paired": True})["assumes"][0]


def test_each_trouble_has_a_warning_and_a_sound_race_has_none():
    stalled = (StalledBlock("b", 3, 42, 2, 70.0),)
    race = experiment(conflicts=1, stalled=stalled, idle_seconds=300, charged={"c": 9, "a": 1})
    race = with_result(with_arm(race, "c", moment_use=1.5), warnings=("A heavy tail.",))
    library, moment, charged, conflict, stall, idle = json_view.detail(race)["warnings"]
    assert json_view.summary(race)["warnings"] == [library, moment, charged]
    assert library == "A heavy tail."
    assert '"c" exceed the moment bound' in moment
    assert '10 failed runs, to "a" (1) and "c" (9)' in charged
    assert "ignores its seed" in conflict
    assert "1 stalled block" in stall
    assert "No run for 5 min" in idle
    assert said()["warnings"] == []
    assert said(state=State.PAUSED, stalled=stalled, idle_seconds=300)["warnings"] == []


def test_a_simulator_that_no_worker_serves_is_named():
    (warning,) = said(simulator="bank-v3", unserved=True, idle_seconds=300)["warnings"]
    assert 'No worker serves the simulator "bank-v3"' in warning
