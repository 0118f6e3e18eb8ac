"""Races on scenarios through the service: what counts, what is stored, and what is said."""

import json
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from tailrace.errors import InputError
from tailrace.race.referee import Referee
from tailraced.admin import control, saved
from tailraced.cli import app
from tailraced.dispatch.commands import Commands
from tailraced.experiment.severity import Draw
from tailraced.ingest.inputs import ScenarioInputs
from tailraced.ingest.side_blocks import SideBlock
from tailraced.offline.scenarios import with_scenarios
from tailraced.protocol import messages
from tailraced.race.severity import SeverityCheck
from tailraced.report import json_view
from tailraced.runtime.stamps import restamp
from tailraced.study.frames import runs_frame
from tailraced.worker.simulators import Block, as_simulator
from tailraced.worker.simulators.outputs import gather
from tailraced.worker.simulators.runner import Runner
from tests.races import experiment, verdict, write_experiment
from tests.virtual import MemoryLog, Storage, World


def shocks(rng, n):
    shock = rng.standard_normal(n)
    return {"shock": shock, "calm": -shock, "noise": rng.random(n)}


def loss(shift, shock):
    return shift + shock


def severe(**changes):
    fields = {"severity": "shock", "assumption": {}, "block": 50, "eta": 0.5, "min_samples": 0}
    arms = {"a": {"shift": 0.0}, "b": {"shift": 1.0}}
    objective = {"kind": "cvar", "level": 0.95}
    return experiment(**fields | {"objective": objective, "arms": arms} | changes)


def worker(simulate=loss, scenarios=shocks):
    simulator = with_scenarios(as_simulator(simulate), scenarios)
    runner = Runner(simulator, lambda notice: None)

    def behave(command):
        outcome, *rows = runner.replies(Block.of(command)._replace(racing=False))
        return [messages.answer_to(command, gather(rows, command.pooled) if rows else outcome)]

    return behave


def finished(race, behave=None, world=None):
    """The race's snapshot and its runs, as a reader of the log gets them."""
    world = world or World()
    world.behave = behave or worker()
    world.daemons or world.start_daemon(Referee)
    listing = control.find(world.operator, "race", world.finish(race)["run"])
    snapshot = saved.read_snapshot(world.operator, listing)
    return snapshot, runs_frame(snapshot, saved.read_samples(world.operator, listing))


@pytest.fixture(scope="module")
def trusting():
    return finished(severe())


def test_the_estimate_and_interval_are_of_the_true_risk(trusting):
    arm, truth = trusting[0].result.arms["a"], stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    assert trusting[0].result.winner == "a"
    assert arm.lower < truth < arm.upper
    assert arm.estimate == pytest.approx(truth, abs=0.15)
    assert not trusting[0].result.warnings
    assert not trusting[0].output_means


def test_samples_carry_weights_and_the_scenarios_that_arms_share(trusting):
    runs = trusting[1]
    assert list(runs)[-4:] == ["weight", "shock", "calm", "noise"]
    assert (runs["value"] == runs["shift"] + runs["shock"]).all()
    assert (runs.groupby("scenario")[["shock", "weight"]].nunique() == 1).all(axis=None)


def test_saved_samples_are_analyzed_by_their_weights(trusting, tmp_path):
    trusting[1].to_csv(table := tmp_path / "runs.csv", index=False)
    file = write_experiment(tmp_path, severe())
    flags = "--data", table, "--arm", "arm", "--value", "value", "--json"
    found = json.loads(CliRunner().invoke(app, list(map(str, ["analyze", file, *flags]))).stdout)
    assert found["arms"]["a"]["estimate"] == pytest.approx(trusting[0].result.arms["a"].estimate)
    planned = CliRunner().invoke(app, ["plan", str(file), "--simulator", "never:called"])
    assert "a weighted race cannot be forecast" in f"{planned.exception}{planned.output}"


def test_the_winners_worst_scenarios_are_listed_with_their_inputs(trusting):
    worst = trusting[1].query("arm == 'a'").nlargest(5, "value")
    listed = json_view.summary(trusting[0])["worst_scenarios"]
    assert [each["number"] for each in listed] == list(worst["scenario"])
    assert [each["value"] for each in listed] == list(worst["value"])
    assert [each["inputs"] for each in listed] == worst[["shock", "calm", "noise"]].to_dict(
        "records"
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_the_worst_of_any_first_runs_are_known_and_a_row_is_listed_once(sign):
    rng, kept = np.random.default_rng(0), ScenarioInputs(10, sign)
    rows = rng.integers(30, size=600)
    values = rows + rng.normal(0, 2, 600)
    for start in range(0, 600, 10):
        kept.extend(start, {"row": rows[start : start + 10].tolist()}, values[start : start + 10])
    for count in range(0, 601, 10):
        firsts = {}
        for run in np.argsort(-sign * values[:count]):
            firsts.setdefault(rows[run], run)
        assert [each.number for each in kept.worst(count)] == list(firsts.values())[:5]


def test_a_verdict_gives_its_odds_among_mild_scenarios_and_says_what_it_trusts(trusting):
    snapshot = trusting[0]
    result = replace(snapshot.result, unseen=replace(snapshot.result.unseen, one_in=104))
    headline = json_view.summary(replace(snapshot, result=result))["headline"]
    assert "among mild scenarios such an event is only shown to be rarer than 1 in 20." in headline
    assert 'With min_samples = 0, this trusts "shock"' in headline


def test_by_default_the_winner_keeps_its_floor_and_the_status_says_when_only_that_is_left():
    snapshot, _ = finished(severe(min_samples=None, objective={"kind": "cvar", "level": 0.98}))
    arms, sentence = snapshot.result.arms, "Only min_samples is left: a winner needs 2,500 runs"
    assert arms["a"].samples >= 2500 > 2 * arms["b"].samples
    assert "trust" not in json_view.summary(snapshot)["headline"]
    answers = [
        json_view.summary(replace(snapshot, result=each))["answer"] for each in snapshot.history
    ]
    assert [sentence in answers[place] for place in (0, -2, -1)] == [False, True, False]
    assert 'min_samples = 0 would trust "shock"' in answers[-2]


@pytest.mark.parametrize(
    ("changes", "candidates", "floor"),
    [
        ({"objective": {"kind": "cvar", "level": 0.999}}, 10_000, 50_000),
        ({"objective": {"kind": "var", "level": 0.99}}, 1000, 5000),
        ({"objective": {"kind": "mean"}}, 10, 200),
        (
            {
                "objective": {"kind": "known", "param": "shift"},
                "constraints": [{"output": "x", "kind": "cvar", "level": 0.995, "at_most": 1}],
            },
            2000,
            10_000,
        ),
    ],
)
def test_candidates_and_floor_follow_the_thinnest_tail(changes, candidates, floor):
    race = severe(min_samples=None, **changes)
    assert (Commands(race).of("a", 0).candidates, race.terms().winner_samples) == (
        candidates,
        floor,
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": {"kind": "cvar", "level": 0.999999}}, "10,000,000 candidates"),
        ({"weighted_by": "w"}, "weighted_by cannot go with severity"),
        ({"assumption": {"order": 2, "bound": 9}}, "assumption cannot go with severity"),
        ({"mode": "observe"}, "leave it out to observe"),
        ({"severity": " "}, "severity is empty"),
        ({"rule_version": 3}, "which has no severity"),
    ],
)
def test_what_has_no_proof_or_no_end_is_refused(changes, message):
    with pytest.raises((InputError, msgspec.ValidationError), match=message):
        severe(**changes)


def test_unpaired_arms_meet_scenarios_of_their_own():
    for paired, count in (True, 1), (False, 2):
        commands = Commands(severe(paired=paired))
        assert len({commands.of(arm, 3).draw for arm in "ab"}) == count
    assert commands.of("a", 3).draw == Commands(severe(paired=False, block=150)).of("a", 1).draw


def test_a_wrong_way_severity_gets_a_warning_and_the_right_winner():
    snapshot, _ = finished(severe(severity="calm", objective={"kind": "cvar", "level": 0.8}))
    assert snapshot.result.winner == "a"
    assert "'calm' seems to point the wrong way" in " ".join(snapshot.result.warnings)


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
@pytest.mark.parametrize(
    ("losses", "finding"),
    [
        (lambda ranked, other: ranked, ""),
        (lambda ranked, other: ranked + other, ""),
        (lambda ranked, other: np.maximum(ranked, 3), ""),
        (lambda ranked, other: np.minimum(ranked, 2), ""),
        (lambda ranked, other: 0 * ranked, ""),
        (lambda ranked, other: other, "seems useless"),
        (lambda ranked, other: np.maximum(other, 2.3), "seems useless"),
        (lambda ranked, other: -ranked, "seems to point the wrong way"),
    ],
)
def test_what_is_said_of_a_severity(losses, finding, direction):
    race, rng, right = severe(direction=direction), np.random.default_rng(1), 0
    for seed in range(20):
        draw, check = Draw(seed, 0, "shock", 200), SeverityCheck(race)
        ranked = stats.norm.isf(rng.beta(draw.ranks(8000) + 1, 200 - draw.ranks(8000)))
        values = race.terms().sign * losses(ranked, rng.standard_normal(8000))
        for runs in np.split(np.column_stack([values, draw.weights(8000)]), [10, 500]):
            check.watch("b", runs)
        warning = check.warning("a")
        right += finding in (warning or "") if finding else warning is None
    assert right >= 19


def fails_when_hard(shift, shock):
    return shift + shock if shock < 2 or not shift else 1 / 0


def fails_whole(shift, shock, size):
    return shift + shock if shock.max() < 2.7 or not shift else 1 / 0


@pytest.mark.parametrize(
    ("simulate", "keys", "edge"),
    [
        (fails_when_hard, {}, 2),
        (fails_whole, {"paired": False, "block": 4}, 2.7),
        (fails_whole, {"paired": False, "block": 1}, 2.7),
    ],
    ids=["alone", "replaced", "whole"],
)
def test_a_failed_run_is_charged_at_its_own_weight(simulate, keys, edge):
    race = severe(failure_loss=9.0, max_attempts=1, max_samples=1200, min_samples=600, **keys)
    snapshot, runs = finished(race.updated(delta=1e-200), worker(simulate))
    own = runs.query("arm == 'b'")
    assert snapshot.charged["b"] == own["failed"].sum() > 40
    assert set(own.query("failed")["value"]) == {9.0}
    charged = own["weight"] * own["failed"]
    assert charged.mean() == pytest.approx(stats.norm.sf(edge), abs=4 * charged.sem())
    assert charged.sem() < stats.norm.sf(edge) / 3


def test_the_runs_that_replace_a_failed_block_meet_fresh_scenarios():
    commands = Commands(severe())
    numbers = [0, 3, *(SideBlock(3, False, serial).number for serial in range(5))]
    assert len({commands.of("a", number).draw for number in numbers}) == 7
    assert commands.of("a", SideBlock(3, True, 9).number).draw == commands.of("a", 3).draw


def older(command):
    """A worker that reads every field but the severity, of a model that gives a weight too."""
    answer = messages.answer_to(command, [-5.0 * command.params["shift"]] * command.count)
    answer.understood = tuple(name for name in answer.understood if name != "severity")
    answer.worker = "tailrace 0.3.0"
    return [answer]


def test_an_older_worker_is_never_counted(trusting):
    ours = worker()
    snapshot, _ = finished(severe(), lambda command: older(command) + ours(command))
    assert verdict(snapshot.result) == verdict(trusting[0].result)
    alone = finished(severe(), older)[0].result
    assert (alone.state, alone.samples) == ("failed", 0)
    assert "(tailrace 0.3.0) does not read the command's field `severity`" in alone.reason


def test_pooled_runs_are_drawn_by_severity_too():
    def waits(shift, shock, rng):
        return shift + shock + 0.1 * rng.standard_normal(5)

    snapshot, runs = finished(severe(pooled=True), worker(waits))
    assert snapshot.result.winner == "a"
    assert snapshot.result.arms["a"].estimate == pytest.approx(2.07, abs=0.2)
    assert np.allclose(runs["value"], runs["shift"] + runs["shock"], atol=0.3)


@pytest.mark.parametrize(
    ("changes", "scenarios", "note"),
    [
        ({"delta": 0.04}, shocks, None),
        ({"delta": 0.04}, lambda rng, n: {"shock": rng.normal(0, 1.1, n)}, "has changed: it gives"),
        ({"severity": "noise"}, shocks, "as severity has changed"),
        ({"objective": {"kind": "cvar", "level": 0.9}}, shocks, "as the level has changed"),
    ],
)
def test_stored_runs_are_reused_only_if_they_were_drawn_alike(changes, scenarios, note):
    world = World()
    finished(severe(max_samples=200), world=world)
    snapshot, runs = finished(severe(max_samples=300, **changes), worker(loss, scenarios), world)
    assert (snapshot.reused >= 200) == (note is None)
    assert (note or "") in " ".join(snapshot.notes)
    assert (runs["value"] == runs["shift"] + runs["shock"]).all()


def test_an_edit_to_the_scenarios_file_has_an_ended_run_checked(tmp_path):
    file, log = tmp_path / "storms.py", MemoryLog(Storage())
    simulator, edits = with_scenarios(as_simulator(loss), f"{file}:draw"), []
    for text in "draw = 1", None, "draw = 22":
        text and file.write_text(text)
        edits.append(restamp(log, "run", simulator))
        log.flush()
    assert edits == [False, False, True]


@pytest.mark.parametrize("field", [{"candidates": 10**12}, {"first_scenario": -1}])
def test_a_worker_skips_a_command_past_the_limits(field):
    command = msgspec.structs.replace(Commands(severe()).of("a", 0), **field)
    with pytest.raises(messages.Unusable, match=next(iter(field))):
        messages.decode_command(messages.encode(command))


def test_inputs_give_way_to_values_in_a_full_answer():
    command = Commands(severe(block=16_000)).of("a", 0)
    inputs = {"surge": [1.5] * 16_000, "story": ["é" * 500] * 16_000}
    batch = replace(gather([]), values=[np.pi * 1e-300] * 16_000, inputs=inputs)
    record = messages.encode(messages.answer_to(command, batch))
    assert len(record) < 1_000_000
    assert list(json.loads(record)["inputs"]) == ["surge"]
