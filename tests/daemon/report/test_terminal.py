import io
import math
import threading
from dataclasses import replace

import pytest
from rich.console import Console

from tailrace.problem.assumptions import MomentBound
from tailrace.problem.objectives import Known, Mean
from tailrace.race.results import State
from tailraced.protocol.snapshot import Snapshot, StalledBlock
from tailraced.report import json_view, terminal
from tailraced.report.display import printable
from tests.daemon.snapshots import AWKWARD, KINDS, WAIT, experiment, grid, with_arm, with_result


def drawn(picture, width=200):
    console = Console(file=io.StringIO(), width=width, height=24, color_system=None)
    console.print(picture)
    return console.file.getvalue()


def test_the_final_table_gives_the_winner_and_what_it_rests_on(capsys):
    terminal.print_final(experiment(state=State.DECIDED))
    out, err = capsys.readouterr()
    text = " ".join(out.split())
    assert "a 1 [-0.5492, 2.55] 150 winner" in text
    assert "with 95% confidence" in text
    assert "E|X|^2 <= 14" in text
    assert err == ""


@pytest.mark.parametrize("state", State)
@pytest.mark.parametrize("step", [0, 15])
def test_every_picture_of_a_heuristic_race_says_unproven(state, step):
    race = experiment(state=state, step=step, terms={"rule": "heuristic"})
    detail, service = json_view.detail(race), json_view.overview(Snapshot((race,)))
    assert "unproven" in drawn(terminal.draw_race(detail))
    assert "unproven" in drawn(terminal.draw_race(detail, final=True))
    assert "unproven" in drawn(terminal.draw_service(service))
    assert "unproven" in terminal.service_lines(service)


@pytest.mark.parametrize("name", AWKWARD)
def test_names_and_errors_stay_text(name):
    stalled = (StalledBlock(name, 1, 2, 3, 4.0, name),)
    race = experiment((name, "plain"), name=name, stalled=stalled)
    race = replace(race, params={name: {name: name}}, output_means={name: {name: 1.0}})
    service = json_view.overview(Snapshot((race,), ready=False, problem=name))
    for text in (
        drawn(terminal.draw_race(json_view.detail(race), final=True)),
        drawn(terminal.draw_service(service)),
        terminal.service_lines(service),
    ):
        assert text.count(printable(name)) >= 3
        assert not {"\x1b", "\u202e"} & set(text)


def test_a_narrow_terminal_cuts_no_figure_short():
    assert "…" not in drawn(terminal.draw_race(json_view.detail(experiment(AWKWARD))), width=40)


def test_the_list_gives_names_in_full():
    service = json_view.overview(Snapshot((experiment(name="n" * 200),)))
    assert "…" not in drawn(terminal.draw_service(service), width=80)


def verdict(race, width=80):
    return drawn(terminal.draw_race(json_view.detail(race), final=True), width)


def test_a_long_table_says_what_it_leaves_out():
    text = verdict(experiment(500, step=1))
    shown = len([line for line in text.splitlines() if line.startswith("design-")])
    assert f"and {500 - shown} more arms: {25 - shown} still in, 475 worse" in text


@pytest.mark.parametrize("state", [State.DECIDED, State.BUDGET_EXHAUSTED])
@pytest.mark.parametrize("kind", ["stated", "capped", "unpaired", "shortlist", "heuristic"])
def test_a_verdict_on_sixty_arms_fits_one_screen_and_comes_last(state, kind):
    race = grid(state, terms=KINDS[kind])
    text = verdict(race)
    assert len(text.splitlines()) < 24
    last = json_view.summary(race)["headline" if state is State.DECIDED else "answer"]
    assert " ".join(text.split()).endswith(last)
    assert "servers policy buffer estimate" in " ".join(text.split())


def test_a_race_that_failed_at_once_ends_with_its_traceback_and_no_table(capsys):
    trace = ["It failed:", '  File "m.py", line 2', "KeyError: [x]", "repeat --seed 1 " * 20 + "x"]
    race = with_result(experiment(state=State.FAILED, step=0), reason="\n".join(trace))
    terminal.print_final(race)
    assert capsys.readouterr().out.splitlines()[1:] == ["No winner: the race failed.", *trace]


def test_a_long_shortlist_is_given_whole():
    text = verdict(experiment(60, State.DECIDED, terms={"top": 30}))
    assert text.count("selected") == 30


def test_the_winners_params_close_the_verdict():
    params = {"a": {"servers": 3, "policy": "fifo", "table": list(range(999))}, "b": {"servers": 2}}
    last = verdict(experiment(state=State.DECIDED, params=params), 200).splitlines()[-1]
    assert last.startswith('Params of "a": servers=3, policy=fifo, table=[0, 1, 2')
    assert len(last) < 100


def test_the_winners_own_assumption_is_given_and_the_rest_are_counted():
    arms = [f"design-{number}" for number in range(60)]
    bounds = {arm: MomentBound(2, 100 + place) for place, arm in enumerate(reversed(arms))}
    race = experiment(arms, State.DECIDED, terms={"assumption": bounds})
    race = replace(race, result=replace(race.result, arms=dict(reversed(race.result.arms.items()))))
    text = " ".join(verdict(race).split())
    assert '"design-0": E|X|^2 <= 159' in text
    assert "the other 57" in text


def test_outputs_that_do_not_fit_are_still_given_for_the_winner():
    means = {"a": {f"output{number}": number + 0.5 for number in range(9)}}
    text = " ".join(verdict(experiment(state=State.DECIDED, output_means=means)).split())
    assert all(f"output{number}" in text and f"{number}.5" in text for number in range(9))


def test_limits_reuse_and_charges_are_in_the_table():
    race = experiment(state=State.DECIDED, terms=KINDS["cheapest"], reused=40, charged={"a": 7})
    text = " ".join(verdict(with_arm(race, "b", shown_worse=False)).split())
    assert "450 runs; 40 reused" in text
    assert "arm price wait <= 5 runs charged status a 1 4 met 150 7 winner" in text
    assert "150 0 no better c" in text


def test_no_column_is_shown_twice():
    params = {f"agents={count}": {"agents": count} for count in (5, 6)}
    agents = Known({name: each["agents"] for name, each in params.items()}, "agents")
    terms = KINDS["cheapest"] | {
        "objective": agents,
        "constraints": (replace(WAIT, objective=Mean()),),
    }
    means = {key: {"wait": 4.0, "lost": 0.5} for key in params}
    text = verdict(
        experiment(params, State.DECIDED, terms=terms, params=params, output_means=means)
    )
    assert " ".join(text.splitlines()[1].split()) == "agents wait <= 5 runs mean lost status"


def test_open_ends_and_waiting_arms_are_put_in_words():
    race = with_arm(experiment(step=1), "b", waiting=True, lower=-math.inf)
    text = " ".join(verdict(with_arm(race, "c", lower=-math.inf, upper=9.0)).split())
    rows = "a 1 at least -5 10 leader c 1.667 at most 9 10 still in b 1.333 open 10 waiting"
    assert rows in text.replace(" 33%", "")
    assert "A waiting arm looks beaten" in text
    assert "An open end needs more runs" in text


def test_an_arm_that_looks_good_on_a_few_runs_comes_later_and_is_explained():
    race = with_arm(experiment(step=2), "b", samples=4, estimate=0.1)
    text = verdict(race)
    assert [line[0] for line in text.splitlines()[2:5]] == ["a", "c", "b"]
    assert json_view.summary(race)["ranking"] == ["a", "b", "c"]
    assert "may look better than it is" in text
    assert "may look better" not in verdict(experiment())


def test_batches_are_counted_as_such():
    text = verdict(experiment(terms=KINDS["capped"] | {"pooled": True}, batch=500))
    assert text.splitlines()[0] == "queue  undecided (approximate)  450 batches."
    assert "batches" in text.splitlines()[1]


def test_a_spent_budget_gets_one_piece_of_advice():
    race = with_result(experiment(state=State.BUDGET_EXHAUSTED, step=1), reason="Set a tolerance.")
    assert "tolerance" not in verdict(race)
    assert "Raise max_samples" in " ".join(verdict(race).split())


def test_the_time_to_go_is_a_range():
    assert "6 s to 6 min to go" in terminal.race_line(
        json_view.detail(experiment(samples_per_second=10))
    )


def test_a_race_from_an_older_daemon_is_drawn():
    race = json_view.detail(experiment(samples_per_second=10))
    del race["caveat"], race["remaining_range"], race["order"], race["unit"], race["batch"]
    del race["arms"]["b"]["waiting"]
    assert "30 s to go" in drawn(terminal.draw_race(race, final=True))


def test_a_pipe_gets_a_warning_on_the_terms_before_any_sample(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "PLAIN_SECONDS", 3600)
    monkeypatch.setenv("TTY_COMPATIBLE", "0")
    opening = Snapshot((with_result(experiment(step=0), warnings=("The budget is too small.",)),))
    snapshots, read = [Snapshot(), opening, opening], threading.Event()

    def source():
        if len(snapshots) == 1:
            read.set()
        return snapshots.pop(0)

    with terminal.live_progress(source):
        assert read.wait(60)
    assert "The budget is too small." in capsys.readouterr().err


def test_a_capped_race_raises_no_alarm():
    assert "unproven" not in verdict(experiment(state=State.DECIDED, terms=KINDS["capped"]))


@pytest.mark.parametrize("interactive", [False, True])
def test_progress_redraws_a_terminal_and_gives_a_pipe_each_change_once(
    interactive, monkeypatch, capsys
):
    monkeypatch.setattr(terminal, "PLAIN_SECONDS", 0.001)
    monkeypatch.setattr(terminal, "REDRAW_SECONDS", 0.001)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(interactive)))
    steps, shown = [2, 2, 2, 15], threading.Event()

    def source():
        if not steps:
            shown.set()
        return Snapshot((experiment(step=steps.pop(0) if steps else 15),))

    with terminal.live_progress(source):
        assert shown.wait(60)
    out, err = capsys.readouterr()
    assert out == ""
    assert "60 runs" in err
    assert "450 runs" in err
    assert ("\x1b[" in err) == interactive
    assert interactive or len(err.splitlines()) == 2
