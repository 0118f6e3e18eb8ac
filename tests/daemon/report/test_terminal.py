import io
import threading

import pytest
from rich.console import Console

from tailrace.results import State
from tailraced.protocol.snapshot import Snapshot, StalledBlock
from tailraced.report import json_view, terminal
from tailraced.report.display import printable
from tests.daemon.snapshots import AWKWARD, experiment


def drawn(picture, width=200):
    console = Console(file=io.StringIO(), width=width, color_system=None)
    console.print(picture)
    return console.file.getvalue()


def test_the_final_table_gives_the_winner_and_what_it_rests_on(capsys):
    terminal.print_final(experiment(state=State.DECIDED))
    out, err = capsys.readouterr()
    text = " ".join(out.split())
    assert "a 1 [-0.5492, 2.55] 150 (33%) 33% winner" in text
    assert "at most 5%" in text
    assert "E|X|^2 <= 14" in text
    assert "overlap" in text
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


def test_a_long_table_says_what_it_leaves_out():
    assert "and 490 more arms" in drawn(terminal.draw_race(json_view.detail(experiment(500))))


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
    assert "60 samples" in err
    assert "450 samples" in err
    assert ("\x1b[" in err) == interactive
    assert interactive or len(err.splitlines()) == 2
