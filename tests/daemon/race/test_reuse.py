"""Continuing a study, on a virtual clock."""

import numpy as np
import pytest

from tailrace.race.referee import Referee
from tailrace.race.results import State
from tailraced.admin import control, submission
from tailraced.admin.audit import audit
from tailraced.protocol import messages
from tailraced.race import reruns, reuse
from tailraced.transport.base import Topic
from tests.races import block_values, experiment, undisturbed, verdict
from tests.virtual import World, honest

RACE = experiment(gap=0.6)
SHORT = experiment(gap=0.6, max_samples=150)


def paid(world):
    """How often each block of a stream was run."""
    blocks = [(each.arm, each.seed) for each in world.started]
    return len(blocks), len(set(blocks))


def edited(command):
    (answer,) = honest(command)
    answer.values = [value + (command.arm == "c") for value in answer.values]
    return [answer]


def edited_values(definition, arm, block):
    return [value + (arm == "c") for value in block_values(definition, arm, block)]


@pytest.fixture
def world():
    world = World()
    assert world.finish(SHORT)["state"] == "budget_exhausted"
    return world


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"delta": 0.2},
        {"tolerance": 0.3},
        {"objective": {"kind": "var", "level": 0.5}},
        {"assumption": {"order": 2, "bound": 3, "centre": 1}},
        {"assumption": {}, "paired": False, "max_samples": 300},
        {"arms": {"z": {"shift": 3.0}, "b": {"shift": 0.6}, "a": {"shift": 0.0}}},
    ],
    ids=str,
)
def test_new_terms_give_the_fresh_result_and_repeat_only_a_few_blocks(world, change):
    definition = experiment(gap=0.6, **change)
    fresh = definition.updated(paired=False)  # the continued study keeps its pairing
    assert verdict(world.finish(definition)) == verdict(undisturbed(fresh))
    runs, distinct = paid(world)
    assert 0 < runs - distinct <= 4
    assert world.daemons[0].shown().reused >= 100
    assert not world.dead_letters()


def test_a_continued_run_is_audited_from_its_own_records(world):
    world.finish(RACE)
    listing = control.find(world.operator, "race")
    world.storage.first[Topic.SAMPLES, 0] = listing.progress().start
    assert audit(world.operator, listing, Referee).identical


@pytest.mark.parametrize(
    ("change", "note"),
    [({"seed": 2}, "seed has changed"), ({"block": 4}, "block"), ({"paired": True}, "= false")],
)
def test_other_streams_reuse_nothing_and_say_why(world, change, note):
    world.finish(experiment(gap=0.6, max_samples=100, **change))
    assert world.daemons[0].shown().reused == 0
    assert note in world.daemons[0].shown().notes[0]


def test_an_arm_whose_params_changed_starts_afresh(world):
    definition = experiment(arms=RACE.arms | {"b": {"shift": 1.5}, "c": {"shift": 2}})
    assert verdict(world.finish(definition)) == verdict(undisturbed(definition))
    old = control.find(world.operator, "race", SHORT.run).snapshot()
    assert world.daemons[0].shown().reused == old.farm.received["a"]


def test_an_arm_that_was_left_out_and_comes_back_is_not_paid_for_again(world):
    world.finish(experiment(arms={arm: RACE.arms[arm] for arm in "ac"}))
    world.started.clear()
    assert verdict(world.finish(RACE)) == verdict(undisturbed(RACE))
    assert ("b", 1) not in {(each.arm, each.block) for each in world.started}


def test_an_edit_to_one_arm_mixes_nothing_and_undoing_it_finds_the_old_samples(world):
    world.behave = edited
    assert verdict(world.finish(RACE)) == verdict(undisturbed(RACE, edited_values))
    shown = world.daemons[0].shown()
    assert (shown.reused, "has changed" in shown.notes[0]) == (0, True)

    world.behave, third = honest, experiment(gap=0.6, delta=0.1)
    assert verdict(world.finish(third)) == verdict(undisturbed(third))
    assert world.daemons[0].shown().reused >= 150


@pytest.mark.parametrize("how", ["restart", "pause"])
def test_an_edit_is_caught_on_resume_and_the_next_start_is_fresh(how):
    world = World()
    world.submit(RACE)
    daemon = world.start_daemon()
    world.run_until(lambda: daemon.board.snapshot().experiments and daemon.shown().checkpoints > 8)
    if how == "pause":
        control.declare(world.operator, "race", State.PAUSED, patience=0)
    else:
        world.daemons.clear()
    world.run(5)
    world.behave = edited
    if how == "pause":
        control.declare(world.operator, "race", State.RUNNING, patience=0)
    else:
        world.start_daemon()
    assert (world.decide()["state"], world.decide()["reason"]) == ("failed", reuse.CHANGED)
    assert verdict(world.finish(RACE)) == verdict(undisturbed(RACE, edited_values))


def test_an_edit_to_the_rare_losses_of_a_mostly_zero_arm_is_caught():
    def rare(loss):
        def behave(command):
            hits = np.random.default_rng(command.seed).random(command.count) < 0.03
            return [messages.answer_to(command, (loss * hits).tolist())]

        return behave

    world = World()
    world.behave = rare(1.0)
    world.finish(experiment(block=1, max_samples=300, eta=1))
    world.behave = rare(2.0)
    world.finish(experiment(block=1, max_samples=30, eta=1))
    assert "has changed" in world.daemons[0].shown().notes[0]


@pytest.mark.parametrize("chance", [None, 0.5, 0.1])
def test_a_simulator_that_was_never_reproducible_continues_with_all_its_samples(chance):
    rng, world = np.random.default_rng(0), World()

    def behave(command):
        values = rng.random(1) if chance is None else 1.0 * (rng.random(1) < chance)
        return [messages.answer_to(command, values.tolist())]

    world.behave = behave
    first = world.finish(experiment(block=1, max_samples=300, eta=1))
    second = world.finish(experiment(block=1, max_samples=300, eta=1, lease_seconds=1, delta=0.04))
    assert "different values for one seed" in world.daemons[0].shown().notes[0]
    # The block that was run again is the most extreme one, and must not be replaced.
    assert [arm["worst"] for arm in first["arms"].values()] == [
        arm["worst"] for arm in second["arms"].values()
    ]
    assert world.daemons[0].shown().reused >= 300


def test_a_failed_run_carries_on_and_its_ending_stays():
    world = World()
    world.behave = lambda command: (
        honest(command) if len(world.started) < 30 else [messages.answer_to(command, "no licence")]
    )
    failed = world.finish(RACE)
    assert world.finish(RACE)["state"] == failed["state"] == "failed"
    world.behave = honest
    assert verdict(world.finish(RACE)) == verdict(undisturbed(RACE))
    assert world.daemons[0].shown().reused >= 100
    assert control.find(world.operator, "race", failed["run"]).snapshot().result.state == "failed"
    assert world.submit(RACE) == {"race"}


@pytest.mark.parametrize("writes", [0, 3, 6, 12, 25])
def test_a_crash_while_blocks_are_checked_or_copied_loses_none(world, writes, monkeypatch):
    monkeypatch.setattr(reuse, "SLICE_RECORDS", 10)
    stored = {(each.arm, each.block) for each in world.started if each.block < 5}
    world.submit(RACE)
    world.daemons[0].log.writes_left = writes
    world.run_until(lambda: not world.daemons)
    world.started.clear()
    world.start_daemon()
    assert verdict(world.finish(RACE)) == verdict(undisturbed(RACE))
    assert not stored & {(each.arm, each.block) for each in world.started}


def test_samples_past_retention_are_asked_for_again(world):
    world.run(2)
    world.storage.first[Topic.SAMPLES, 0] = 20
    assert verdict(world.finish(RACE)) == verdict(undisturbed(RACE))


def test_a_stored_run_is_found_from_its_file_under_the_version_it_began_with():
    world, old = World(), experiment(gap=0.6, rule_version=1)
    world.submit(old)
    assert submission.resolve(world.operator, [RACE])[0].run == old.run != RACE.run
    assert world.finish(RACE)["rule_version"] == 1
    for new in experiment(gap=0.6, rule_version=2), experiment(gap=0.6, delta=0.1):
        assert world.finish(new)["rule_version"] == new.rule_version
        assert world.daemons[0].shown().reused > 0


def rounded(share):
    def behave(command):
        (answer,) = honest(command)
        answer.values = [value * (1 + share) for value in answer.values]
        return [answer]

    return behave


@pytest.mark.parametrize(("share", "keys"), [(1e-7, {}), (1e-4, {"recheck_tolerance": 1e-3})])
def test_values_within_the_tolerance_are_the_same(world, share, keys):
    world.behave = rounded(share)
    assert world.finish(experiment(gap=0.6, **keys))["state"] == "decided"
    assert (world.daemons[0].shown().reused >= 150, world.daemons[0].shown().notes) == (True, ())


@pytest.mark.parametrize("keys", [{"recheck_tolerance": 1e-4}, {"keep_samples": True}])
def test_a_slight_difference_drops_nothing_until_the_user_has_spoken(world, keys):
    world.behave = rounded(2e-5)
    for _ in range(2):
        stopped = world.finish(RACE)
        assert (stopped["state"], "by up to 2.0e-05" in stopped["reason"]) == ("failed", True)
    assert world.finish(experiment(gap=0.6, **keys))["state"] == "decided"
    assert world.daemons[0].shown().reused >= 150


def test_the_user_can_keep_the_samples_of_a_run_that_a_restart_has_failed():
    world = World()
    world.submit(RACE)
    daemon = world.start_daemon()
    world.run_until(lambda: daemon.board.snapshot().experiments and daemon.shown().checkpoints > 8)
    paid_for = daemon.shown().result.samples
    world.daemons.clear()
    world.run(5)
    world.behave = rounded(0.01)
    world.start_daemon()
    assert "keep_samples" in world.decide()["reason"]
    assert world.finish(experiment(gap=0.6, keep_samples=True))["state"] == "decided"
    assert world.daemons[0].shown().reused >= paid_for
    assert "no check" in world.daemons[0].shown().notes[0]


def test_keeping_samples_does_not_bring_back_those_of_a_model_that_was_replaced(world):
    world.behave = edited
    world.finish(experiment(gap=0.6, max_samples=30))
    kept = experiment(gap=0.6, keep_samples=True)
    assert verdict(world.finish(kept)) == verdict(undisturbed(RACE, edited_values))


@pytest.mark.parametrize(
    ("stored", "again", "same"),
    [
        ([1e-17, 1, 2], [0, 1, 2], True),
        ([0, 0, 0], [0, 0, 1e-9], False),
        ([1e9, 1e9 + 1, 1e9 + 2], [1e9 + 1, 1e9 + 2, 1e9 + 3], False),
        ([1e308, -1e308, 0], [-1e308, 1e308, 0], False),
        ([0.1, 0.2, 0.3], np.float32([0.1, 0.2, 0.3]).tolist(), True),
    ],
)
def test_rounding_is_judged_by_the_size_and_the_spread_of_an_arms_values(stored, again, same):
    assert (reruns.difference(np.array(stored), np.array(again)) <= 1e-6) == same


@pytest.mark.parametrize(("version", "form"), [(1, "generator"), (2, "legacy"), (3, "auto")])
def test_a_continued_study_calls_its_simulator_as_it_did(version, form):
    world = World()
    world.finish(experiment(gap=0.6, max_samples=30, rule_version=version))
    world.started.clear()
    for budget in 60, 90, 60:
        (run,) = submission.resolve(world.operator, [experiment(gap=0.6, max_samples=budget)])
        world.submit(run) or world.finish(run)
    assert {command.seed_form for command in world.started} == {form}
    assert len(world.storage.messages(Topic.DECISIONS)) == 3
    for fresh in {"seed": 2}, {"seed_form": "auto"}:
        (run,) = submission.resolve(world.operator, [experiment(gap=0.6, **fresh)])
        assert run.given_seed_form == "auto"


P90 = {"objective": {"kind": "var", "level": 0.9}, "assumption": {}, "gap": 0.6}


def test_a_percentile_is_paired_wherever_the_seeds_are_ours():
    assert experiment(**P90).terms().is_paired
    family = {"assumption": {"family": "gaussian", "variance": 1}}
    chosen = {"paired": False}, {"rule": "paper"}, {"tracking": "equal"}, {"mode": "observe"}
    for keys in (*chosen, family, {"rule_version": 3}):
        assert not experiment(**P90 | keys).terms().is_paired, keys


def test_a_continued_study_of_a_percentile_keeps_its_pairing_and_its_runs():
    world = World()
    assert not world.finish(experiment(**P90, rule_version=3, max_samples=150))["paired"]
    decision = world.finish(experiment(**P90))
    assert (decision["rule_version"], decision["paired"]) == (4, False)
    assert world.daemons[0].shown().reused >= 150
    assert submission.resolve(world.operator, [experiment(**P90)])[0].run == decision["run"]
