"""The goals other than the best arm, through the commands, the service and the views."""

import json
from dataclasses import replace

import jsonschema
import numpy as np
import pytest
from markdown_it import MarkdownIt

import tailrace as tr
from tailrace.race.referee import Referee
from tailraced import load, run
from tailraced.admin import control
from tailraced.admin.audit import audit
from tailraced.protocol import messages, steps
from tailraced.protocol.snapshot import Snapshot
from tailraced.report import json_view, metrics
from tailraced.report.markdown import as_markdown
from tests.cluster import ROOT
from tests.daemon.cli.offline import command_line  # noqa: F401
from tests.daemon.snapshots import experiment as snapshot
from tests.races import experiment, simulate, undisturbed, verdict
from tests.virtual import World

SCHEMA = json.loads((ROOT / "docs/protocol/decision.schema.json").read_text())
PRICED = {"a": {"shift": 1.0, "cost": 1}, "b": {"shift": 2.0, "cost": 2}}
PRICED["c"] = {"shift": 0.0, "cost": 3}
QUESTIONS = {
    "baseline": {"baseline": "a", "margin": "10%"},
    "precision": {"precision": "20%"},
    "frontier": {"frontier": "cost", "tolerance": "1%"},
}
P99 = "--objective", "p99"


def write(name, scale, rows=6000, shift=0.0):
    values = np.random.default_rng(list(name.encode())).lognormal(0, 0.3, rows)
    np.savetxt(f"{name}.csv", shift + scale * values, header="ms", comments="")
    return f"{name}.csv"


@pytest.mark.parametrize(
    ("others", "code", "said"),
    [
        ({"new": 80}, 0, '"new" passes: its VaR at 0.99 (p99) is at most that of "Prod" plus 5%'),
        ({"new": 130}, 4, '"new" fails: its VaR at 0.99 (p99) is above that of "Prod" plus 5%'),
        ({"new": 105}, 3, '"new" is not yet shown to pass or fail against "Prod"'),
        ({"new": 130, "next": 105}, 4, 'with 95% confidence. "next" is not yet shown'),
        ({"new": 80, "next": 105}, 3, '"new" passes'),
    ],
)
def test_a_baseline_is_a_gate_with_three_exit_codes(tailrace, others, code, said):
    files = [write(name, scale) for name, scale in {"Prod": 100, **others}.items()]
    found, out, _ = tailrace("analyze", *files, *P99, "--baseline", "Prod", "--margin", "5%")
    assert found == code
    assert said in " ".join(out.split())
    assert "winner" not in out


def test_analyze_gives_the_figures_in_json_and_markdown(tailrace):
    flags = write("prod", 100), write("new", 80), "--baseline", "prod", "--margin", "-2"
    code, race, _ = tailrace("analyze", *flags, "--json")
    new = race["arms"]["new"]
    assert (code, race["question"], race["winner"], race["margin"]) == (0, "baseline", None, -2)
    assert (new["passed"], new["status"]) == (True, "passed")
    assert new["ratio"]["lower"] < 0.8 < new["ratio"]["upper"] < 1
    assert new["difference"]["estimate"] == new["estimate"] - race["arms"]["prod"]["estimate"]
    code, out, _ = tailrace("analyze", *flags, "--markdown")
    assert out.startswith('**"new" passes: its CVaR at 0.95 is at most that of "prod" minus 2,')
    assert "| arm | estimate | interval | difference | change | runs | status |" in out
    assert tailrace("analyze", *flags, "--markdown", "--json")[0] == 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--baseline", "prd"), "the closest is 'prod'"),
        (("--baseline", "prod", "--margin", "5%"), "Give margin as a number"),
        (("--tolerance", "2%"), "Give tolerance as a number"),
        (("--precision", "two"), "a percentage such as"),
        (("--frontier", "cost"), "'prod' has no column 'cost'"),
    ],
)
def test_analyze_names_what_it_cannot_use(tailrace, flags, cause):
    code, _, err = tailrace(
        "analyze", write("prod", 1, shift=-9), write("new", 2, shift=-9), *flags
    )
    assert (code, cause in " ".join(err.split())) == (2, True)


def test_one_file_is_enough_for_a_precision(tailrace):
    code, out, _ = tailrace("analyze", write("prod", 100), *P99, "--precision", "10%")
    assert (code, "to within 10%, with 95% confidence" in " ".join(out.split())) == (0, True)
    code, race, _ = tailrace("analyze", "prod.csv", *P99, "--precision", "1", "--json")
    assert (code, race["remaining"] > 6000) == (3, True)
    assert "give a precision" in tailrace("analyze", "prod.csv")[2]


def test_a_frontier_reads_its_prices_from_a_column_and_lists_them_rising(tailrace, tmp_path):
    rng = np.random.default_rng(0)
    arms = ("large", 30, 1), ("odd", 25, 3), ("small", 10, 2.5), ("medium", 20, 1.6)
    rows = [f"{a},{p},{s * v}" for a, p, s in arms for v in rng.lognormal(0, 0.3, 1500)]
    (tmp_path / "t.csv").write_text("\n".join(["size,Cost,loss", *rows]))
    code, out, _ = tailrace("analyze", "t.csv", "--arm=size", "--value=loss", "--frontier=cost")
    table = [line.split() for line in out.splitlines()[2:6]]
    assert code == 0
    assert [(row[0], row[4], row[-1]) for row in table] == [
        *(("small", "10", "selected"), ("medium", "20", "selected")),
        *(("large", "30", "selected"), ("odd", "25", "out")),
    ]


@pytest.mark.parametrize(
    "name",
    [
        *("a|b", r"a\|b", "<img src=x>", "[x](http://a.test)", "**b** _c_", "`a`", "$a$ &amp;"),
        *("@team", "#12", "www.a.test", ":tada:", "two\nlines", "a\\", "~~a~~ ![i](x)"),
    ],
)
def test_users_text_stays_text_in_markdown(name):
    race = snapshot(("live", name), terms={"baseline": "live", "output": name})
    arms = {"live": race.result.arms["live"], name: replace(race.result.arms[name], passed=True)}
    race = replace(race, result=replace(race.result, arms=arms, question="baseline"))
    tokens = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .parse(as_markdown(json_view.detail(race)))
    )
    parts = [token.children for token in tokens if token.type == "inline"]
    kinds = {child.type for part in parts for child in part}
    assert kinds <= {"text", "code_inline", "strong_open", "strong_close"}
    shown = name.replace("\n", "\\n")
    texts = ["".join(child.content for child in part) for part in parts]
    assert texts[0].startswith(f'"{shown}" passes')
    assert shown in texts
    plain = " ".join(child.content for part in parts for child in part if child.type == "text")
    assert not any(linked in plain for linked in ("@team", "#12", "www.", ":tada:", "http://"))


@pytest.mark.parametrize("question", QUESTIONS)
def test_the_service_publishes_each_goal_and_survives_a_crash(question):
    definition = experiment(arms=PRICED, assumption={}, eta=0.5, **QUESTIONS[question])
    calm, world = World().finish(definition), World()
    world.submit(definition)
    daemon = world.start_daemon()
    world.run_until(lambda: any(e.checkpoints > 3 for e in daemon.board.snapshot().experiments))
    world.restart()
    decision = world.decide()
    jsonschema.validate(decision, SCHEMA)
    assert decision == calm
    assert (decision["state"], decision["question"], decision["winner"]) == (
        "decided",
        question,
        None,
    )
    found = {
        "baseline": [arm.get("passed") for arm in decision["arms"].values()] == [None, False, True],
        "precision": all(arm.get("precise") for arm in decision["arms"].values()),
        "frontier": decision["selected"] == ["a", "c"],
    }
    assert found[question]
    assert audit(world.operator, control.find(world.operator, "race"), Referee).identical


def test_a_race_for_the_best_publishes_none_of_it():
    decision = World().finish(experiment())
    assert verdict(decision) == verdict(undisturbed(experiment()))
    assert not {"question", "margin", "passed", "ratio"} & {*decision, *decision["arms"]["a"]}


def test_a_canary_shows_in_the_metrics_while_another_is_open():
    arms = {"live": {"shift": 0}, "slow": {"shift": 1}, "twin": {"shift": 0}}
    world, rng = World(), np.random.default_rng(0)
    world.submit(experiment(arms=arms, assumption={}, mode="observe", baseline="live"))
    for name, params in arms.items():
        record = {"experiment": "race", "arm": name, "values": simulate(params, rng, 400).tolist()}
        world.send(json.dumps({"v": 1, **record}).encode())
    daemon = world.start_daemon()
    world.run(10)
    registry = metrics.registry(lambda: Snapshot((daemon.shown(),)))

    def value(name, arm):
        return registry.get_sample_value(f"tailrace_{name}", {"experiment": "race", "arm": arm})

    assert daemon.shown().result.state == "running"
    assert [value("passed", arm) for arm in arms] == [None, 0, None]
    assert 0 < value("baseline_difference_lower_bound", "slow") < 1
    assert (
        value("baseline_ratio_lower_bound", "twin")
        < 1
        < value("baseline_ratio_upper_bound", "twin")
    )
    assert value("leader", "live") is None


def test_a_simulator_that_ignores_its_seed_passes_nothing():
    world = World()
    world.behave = lambda command: [
        messages.answer_to(command, [np.pi + command.params["shift"]] * command.count)
    ]
    decision = world.finish(experiment(assumption={}, baseline="b", block=50))
    assert (decision["state"], "ignore its seed" in decision["reason"]) == ("failed", True)
    assert not any("passed" in arm for arm in decision["arms"].values())


def test_the_largest_baseline_race_fits_in_a_record():
    rng, names = np.random.default_rng(0), [f"arm {number}" for number in range(2000)]
    opening = Referee(experiment(arms={n: {} for n in names}, baseline="arm 0").terms()).opening()

    def full():
        own = rng.normal(size=14) * 1e-100
        each = {"difference": tr.Estimate(*own[:3]), "ratio": tr.Estimate(*own[3:6])}
        return tr.ArmResult(10**9, *own[6:12], None, 10**9, worst=own[12], cap=own[13], **each)

    result = replace(opening.result, arms={name: full() for name in names})
    step = steps.Step.of(replace(opening, result=result), "", experiment().edition)
    assert len(messages.encode(step)) < messages.MAX_RECORD_BYTES - steps.REST_BYTES
    assert step.checkpoint(names).result == result


def test_stored_runs_answer_another_question(tmp_path):
    def study(**keys):
        arms, keys = PRICED, {"workers": 1, "progress": False, "block": 20, "eta": 0.5} | keys
        return run(simulate, arms, tr.CVaR(0.7), state=tmp_path, **keys)

    assert study().result.winner == "c"
    frontier = study(frontier=tr.Known({"a": 1, "b": 2, "c": 3}, "cost"))
    assert frontier.result.selected == ("a", "c")
    assert frontier._snapshot.reused >= 200
    axes = load(tmp_path).plot().axes[-1]
    assert axes.get_xlabel() == "cost"
    estimates = [frontier.result.arms[arm].estimate for arm in "ac"]
    assert axes.lines[-1].get_xydata().tolist() == [[1, estimates[0]], [3, estimates[1]]]
    frame = study(baseline="a").to_frame().set_index("arm")
    assert list(frame.passed) == [None, False, True]
    assert frame.difference_upper["c"] < 0 < frame.difference_lower["b"]
