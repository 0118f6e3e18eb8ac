"""Weighted runs through the service: it must decide as the library does on the same values."""

import csv
import io
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import msgspec
import numpy as np
import pytest

import tailrace as tr
from benchmarks.weighted import tilted
from tailraced import run
from tailraced.admin import audit, control, saved
from tailraced.protocol.messages import Answer
from tailraced.worker.simulators import Program, as_simulator
from tailraced.worker.simulators.runner import Runner
from tailraced.worker.simulators.runs import Block
from tests.races import experiment, surges, verdict
from tests.virtual import RememberingReferee, World

WEIGHTED = {
    "weighted_by": "w",
    "objective": {"kind": "cvar", "level": 0.999, "output": "loss"},
    "assumption": {},
    "arms": {"a": {"shift": 0.0}, "b": {"shift": 0.5}},
    "block": 20,
    "eta": 0.5,
}
POOLED = {"pooled": True, "objective": {"kind": "p99", "output": "loss"}}


def outputs(shift, block, count, pooled=False):
    rng = np.random.default_rng(block % 2**20)
    z, weights = tilted(1.5 if pooled else 3.0)(rng, count)
    z = z[:, None] + rng.normal(0, 0.3, (count, 5)) if pooled else z
    return {"loss": (shift + z).tolist(), "w": weights.tolist()}


def worker(spoil=lambda made, block: made):
    def answer(command):
        made = outputs(command.params["shift"], command.block, command.count, command.pooled)
        made = spoil(made, command.block)
        assert command.needs == ("w",)
        keys = ("runs", "run_outputs") if command.pooled else ("values", "outputs")
        sent = {key: getattr(command, key) for key in ("v", "experiment", "run", "arm", "block")}
        sent["understood"] = ["pooled", "vectorised"]
        return [sent | dict(zip(keys, (made.pop("loss"), made), strict=True))]

    world = World()
    world.behave = answer
    return world


def in_the_library(definition):
    race = tr.Race.from_terms(definition.terms())
    while not race.done:
        for ask in race.ask():
            for block in range(ask.start // 20, (ask.start + ask.count) // 20):
                made = outputs(definition.arms[ask.arm]["shift"], block, 20, definition.pooled)
                race.tell(ask.arm, 20 * block, made)
    return race.result


@pytest.mark.parametrize("keys", [{}, POOLED, {"vectorised": True}], ids=str)
def test_a_farm_decides_as_the_library_and_the_audit_exports_the_weights(keys):
    definition, world = experiment(**WEIGHTED | keys), worker()
    decision = world.finish(definition)
    assert verdict(decision) == verdict(in_the_library(definition))
    assert (decision["winner"], world.dead_letters()) == ("a", [])
    file, listing = io.StringIO(), control.find(world.operator, "race")
    export = audit.csv_export(file, definition)
    assert audit.audit(world.operator, listing, RememberingReferee, export).identical
    first = next(csv.DictReader(io.StringIO(file.getvalue())))
    weight = outputs(0, 0, 20, definition.pooled)["w"][0]
    assert float(first["w_mean" if definition.pooled else "w"]) == weight


def test_an_outputs_mean_is_weighted_and_the_weights_own_is_not():
    world = worker()
    world.finish(experiment(**WEIGHTED))
    listing = control.find(world.operator, "race")
    runs = saved.read_samples(world.operator, listing)["a"].outputs
    means = saved.read_snapshot(world.operator, listing).output_means["a"]
    expected = {"loss": np.average(runs["loss"], weights=runs["w"]), "w": runs["w"].mean()}
    assert means == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "weight", "said"),
    [({}, -1.0, "the weight -1"), ({}, None, "no weight"), (POOLED, [1, 2], "no weight")],
)
def test_a_bad_weight_ends_the_race_and_names_its_run(keys, weight, said):
    def spoil(made, block):
        made["w"][3] = weight if block == 2 else made["w"][3]
        return made

    decision = worker(spoil).finish(experiment(**WEIGHTED | keys))
    assert decision["state"] == "failed"
    assert f"run 43 has {said}; give each run one finite weight" in decision["reason"]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"failure_loss": 9}, "gives no weight to charge it at"),
        ({"batch": 10, "mode": "observe"}, "carries one weight"),
    ],
)
def test_what_would_have_no_weight_is_refused(keys, said):
    with pytest.raises((tr.InputError, msgspec.ValidationError), match=said):
        experiment(**WEIGHTED | keys)


def test_observed_runs_are_weighted_and_one_with_no_weight_is_a_dead_letter():
    world = World()
    world.submit(experiment(**WEIGHTED, mode="observe"))
    world.start_daemon()
    world.send(Answer(v=1, experiment="race", arm="a", value=99.0))
    for block in range(200):
        made = outputs(block % 2, block, 20)
        record = {"arm": "ab"[block % 2], "values": made.pop("loss"), "outputs": made}
        world.send(Answer(v=1, experiment="race", **record))
    decision = world.decide()
    assert decision["winner"] == "a"
    assert decision["arms"]["a"]["estimate"] == pytest.approx(3.367, rel=0.03)
    (letter,) = world.dead_letters()
    assert "run 0 has no weight" in letter["detail"]


def test_a_study_on_an_executor_is_continued_with_its_weights(tmp_path):
    keys = {"weighted_by": "w", "block": 20, "state": tmp_path, "progress": False}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        first = run(surges, tr.grid(shift=[0, 1]), tr.CVaR(0.999), executor=executor, **keys)
    assert "if the sampling behind the weights reaches every way" in " ".join(repr(first).split())
    runs = first.samples().query("shift == 0")
    estimate = tr.risk(runs["value"], tr.CVaR(0.999), weights=runs["weight"])
    assert first.result.arms["shift=0"].estimate == pytest.approx(estimate)
    second = run(surges, tr.grid(shift=[0, 1]), tr.VaR(0.9999), workers=1, **keys)
    assert (second.best_params, "reused" in repr(second)) == ({"shift": 0}, True)
    assert second.result.arms["shift=0"].estimate == pytest.approx(3.719, rel=0.04)


def test_a_program_prints_its_weight_beside_its_loss():
    program = Program("""echo '{"loss": 3, "w": 0.25}'""")
    *_, row = Runner(program, print).replies(Block({}, 5, 1, needs=("w",)))
    assert row == (3, {"w": 0.25})


def reply(simulate, **keys):
    *_, last = Runner(as_simulator(simulate), print).replies(Block({}, 5, 3, **keys))
    return last


@pytest.mark.parametrize(
    "simulate",
    [lambda: (2.5, 0.1), lambda size: np.ones((size, 2)), lambda size: (np.ones(size),) * 2],
)
def test_a_pair_is_told_about_weighted_by(simulate):
    assert "set weighted_by" in reply(simulate)


def test_beside_its_weight_a_runs_only_output_needs_no_name():
    made = reply(lambda: {"w": 0.5, "loss": 3}, needs=("w",))
    assert (made.values, made.outputs) == ([3] * 3, {"w": [0.5] * 3})
    assert "choose one" in reply(lambda: {"w": 1, "loss": 3, "cost": 2}, needs=("w",))
