"""Failed runs, named outputs and shared seeds, from the command to the decision."""

import csv
import io
from collections import defaultdict

import msgspec
import numpy as np
import pytest

from tailrace.race.referee import Referee
from tailrace.samples.batch import Batch
from tailraced.admin import control, saved
from tailraced.admin.audit import audit, csv_export
from tailraced.protocol import messages
from tailraced.report.cautions import farm_warnings
from tailraced.transport.base import Topic
from tests.races import experiment, undisturbed, verdict
from tests.virtual import RememberingReferee, World

FLAKY = {
    "arms": {"fast": {"base": 0, "crash": 0.02}, "slow": {"base": 5, "crash": 0}},
    "objective": {"kind": "mean"},
    "assumption": {"lower": 0, "upper": 10},
    "failure_loss": 10,
    "max_attempts": 2,
    "block": 50,
}


def runs_of(params, seed, count):
    crashes, values = np.random.default_rng(seed).random((count, 2)).T
    return params["base"] + values, crashes < params["crash"]


def flaky(command, *, foreign=False):
    values, crashed = runs_of(command.params, command.seed, command.count)
    if crashed.any() and (foreign or not command.partial):
        return [messages.answer_to(command, "diverged")]
    failed = tuple(np.flatnonzero(crashed).tolist())
    return [messages.answer_to(command, Batch(values.tolist(), {}, failed, "diverged"))]


def foreign(command):
    return flaky(command, foreign=True)


def world_of(behave, workers=16):
    world = World(workers=workers)
    world.behave = behave
    return world


def samples_of(world):
    return saved.read_samples(world.operator, control.find(world.operator, "race"))


def test_only_the_run_that_failed_is_charged_and_a_new_loss_reuses_its_block():
    def charged(definition, arm, block):
        seed = messages.block_seed(definition.seed, arm, block)
        values, crashed = runs_of(definition.arms[arm], seed, 50)
        return np.where(crashed, definition.failure_loss, values)

    world = world_of(flaky)
    for loss in 10, 8:
        definition = experiment(**FLAKY | {"failure_loss": loss})
        decision = world.finish(definition)
        assert verdict(decision) == verdict(undisturbed(definition, charged))
        fast = samples_of(world)["fast"]
        assert decision["arms"]["fast"]["charged"] == len(fast.failed) > 0
        assert not list(farm_warnings(control.find(world.operator, "race").snapshot()))
        assert (fast.values[list(fast.failed)] == loss).all()
        assert control.find(world.operator, "race").snapshot().charged == {"fast": len(fast.failed)}


def test_an_error_that_passes_is_retried_and_never_charged():
    def once(command):
        values = runs_of(command.params, command.seed, command.count)[0].tolist()
        if command.attempt > 1:
            return [messages.answer_to(command, values)]
        lost = Batch(values, failed=(0,)) if command.partial else "no licence"
        return [messages.answer_to(command, lost)]

    world = world_of(once)
    assert world.finish(experiment(**FLAKY))["arms"]["fast"]["charged"] == 0
    (warning,) = farm_warnings(control.find(world.operator, "race").snapshot())
    assert "then worked with the same seed" in warning


@pytest.mark.parametrize(("block", "whole_blocks_fail"), [(1, False), (50, False), (50, True)])
def test_a_fault_of_the_machine_is_never_charged(block, whole_blocks_fail):
    def full(command):
        own = whole_blocks_fail and command.count > 1
        return [messages.answer_to(command, "diverged" if own else messages.Blameless("no room"))]

    world, definition = world_of(full), experiment(**FLAKY | {"block": block})
    decision = world.finish(definition)
    assert (decision["state"], decision["reason"].endswith("no room")) == ("failed", True)
    assert not any(record.get("failed") for record in world.storage.messages(Topic.SAMPLES))


def test_where_only_whole_blocks_fail_the_failures_are_still_binomial():
    """Charging blocks would give 0.49 of the runs, and redrawing each block once 0.10."""
    arms = {arm: {"base": 0, "crash": 0.2} for arm in "ab"}
    changes = {"arms": arms, "block": 3, "max_samples": 1800, "eta": 1, "max_attempts": 1}
    world = world_of(foreign, workers=256)
    world.finish(experiment(**FLAKY | changes))
    failed = np.concatenate(
        [np.isin(range(len(arm)), arm.failed) for arm in samples_of(world).values()]
    )
    shares = np.bincount(failed.reshape(-1, 3).sum(axis=1), minlength=4) / 600
    assert shares == pytest.approx([0.512, 0.384, 0.096, 0.008], abs=0.05)


def test_replacing_failed_blocks_does_not_depend_on_timing_or_restarts():
    definition, world = experiment(**FLAKY), world_of(foreign, workers=3)
    expected = world_of(foreign, workers=64).finish(definition)
    assert (expected["winner"], expected["arms"]["fast"]["charged"] > 0) == ("fast", True)
    world.duration = lambda _: 0.03 * world.random.lognormvariate(0, 1)
    world.submit(definition)
    while not world.decisions():
        world.restart()
        world.run(0.8)
    assert world.decisions()["race"] == expected
    assert audit(world.operator, control.find(world.operator, "race"), Referee).identical


def test_a_block_that_fails_though_no_single_run_does_ends_the_race_with_the_cure():
    def too_long(command):
        return [messages.answer_to(command, "timed out" if command.count > 1 else [1.0])]

    decision = world_of(too_long).finish(experiment(**FLAKY | {"block": 2}))
    assert (decision["state"], "set block = 1" in decision["reason"]) == ("failed", True)


@pytest.mark.parametrize("block", [1, 5])
def test_a_worker_with_one_generator_a_block_never_shares_it_between_arms(block):
    world = World()
    world.finish(experiment(assumption={}, block=block, max_samples=30))
    seeds, shared = defaultdict(set), defaultdict(set)
    for command in world.started:
        seeds[command.seed].add((command.arm, command.block))
        shared[command.shared_seed].add((command.arm, command.block))
    assert shared[messages.shared_seed(1, 0)] == {("a", 0), ("b", 0), ("c", 0)}
    assert all(len({number for _, number in each}) == 1 for each in shared.values())
    assert seeds == shared if block == 1 else {len(each) for each in seeds.values()} == {1}


def test_a_paired_race_does_not_depend_on_timing_and_wastes_little_on_arms_that_are_out():
    arms = {f"arm-{n}": {"shift": n / 8} for n in range(8)}
    definition = experiment(assumption={}, arms=arms, block=5)
    world = World(workers=4)
    world.duration = lambda _: 0.03 * world.random.lognormvariate(0, 1)
    decision = world.finish(definition)
    assert verdict(decision) == verdict(undisturbed(definition))
    assert decision["samples"] >= 0.8 * 5 * len(world.started)
    file = io.StringIO()
    listing = control.find(world.operator, "race")
    audit(world.operator, listing, RememberingReferee, csv_export(file, definition))
    rows = list(csv.DictReader(file.getvalue().splitlines()))
    assert [row["scenario"] for row in rows] == [row["index"] for row in rows] != []


STAFFING = {
    "arms": {name: {"servers": n} for n, name in enumerate(("one", "two", "three"), 1)},
    "objective": {"kind": "mean", "output": "cost"},
    "assumption": {"lower": 0, "upper": 5},
    "block": 20,
}
WAIT = {"output": "wait", "kind": "var", "level": 0.8, "at_most": 1.2}


def shop(command):
    rng, servers = np.random.default_rng(command.seed), command.params["servers"]
    outputs = {
        "cost": servers + rng.random(command.count),
        "wait": rng.exponential(1 / servers**2, command.count) * 1.5,
        "balked": np.where(rng.random(command.count) < 0.5, np.nan, 2.0),
    }
    outputs = {name: values.tolist() for name, values in outputs.items()}
    failed = (3,) if command.block == 0 and command.params.get("crash") else ()
    outcome = Batch(outputs.pop(command.output), outputs, failed)
    return [messages.answer_to(command, outcome)]


def test_constraints_read_other_outputs_whose_means_rest_on_the_results_samples():
    world = world_of(shop)
    decision = world.finish(experiment(**STAFFING, constraints=[WAIT]))
    assert (decision["winner"], decision["params"]) == ("two", {"two": {"servers": 2}})
    assert decision["arms"]["one"]["constraints"][0]["met"] is False
    listing = control.find(world.operator, "race")
    for arm, samples in samples_of(world).items():
        means = {name: np.nanmean(values) for name, values in samples.outputs.items()}
        assert listing.snapshot().output_means[arm] == pytest.approx(means)
        assert (means["balked"], len(samples.values)) == (2, decision["arms"][arm]["samples"])
    read, live = saved.read_snapshot(world.operator, listing), world.daemons[0].shown()
    for field in "result", "history", "output_means", "sketch":
        assert getattr(read, field) == getattr(live, field), field
    assert audit(world.operator, listing, Referee).identical


def test_a_race_on_another_output_reuses_the_stored_runs():
    world = world_of(shop)
    world.finish(experiment(**STAFFING))
    other = experiment(**STAFFING | {"objective": {"kind": "var", "level": 0.8, "output": "wait"}})
    fresh = other.updated(paired=False)  # the continued study keeps its pairing
    assert verdict(world.finish(other)) == verdict(world_of(shop).finish(fresh))
    assert world.daemons[0].shown().reused >= 60
    assert "cost" in world.daemons[0].shown().output_means["one"]


def test_a_failed_run_is_charged_in_every_output_that_is_read():
    arms = {"one": {"servers": 2, "crash": True}, "two": {"servers": 3}}
    with pytest.raises(msgspec.ValidationError, match="give it a failure_loss too"):
        experiment(**STAFFING, constraints=[WAIT], failure_loss=5)
    changes = {"arms": arms, "constraints": [WAIT | {"failure_loss": 99}], "failure_loss": 5}
    world, rows = world_of(shop), []
    world.finish(experiment(**STAFFING | changes))
    listing = control.find(world.operator, "race")
    audit(world.operator, listing, Referee, lambda arm, first, new: rows.extend(new.tolist()))
    assert (rows[3], rows.count([5, 99])) == ([5, 99], 1)


def test_a_worker_that_sends_no_needed_output_fails_the_race_naming_it():
    world = world_of(lambda command: [messages.answer_to(command, [1.0] * command.count)])
    assert "output 'wait'" in world.finish(experiment(**STAFFING, constraints=[WAIT]))["reason"]
