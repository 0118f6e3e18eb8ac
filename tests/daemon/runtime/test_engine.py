"""The engine on a virtual clock."""

import json
from dataclasses import replace

import pytest

from tailrace.errors import InputError
from tailrace.problem.terms import MAX_ARMS
from tailrace.race.referee import Referee
from tailrace.race.results import State
from tailraced.admin import control, saved, submission
from tailraced.admin.audit import audit
from tailraced.protocol import catalog, journal, messages
from tailraced.race.replay import RecordsGone
from tailraced.runtime import board
from tailraced.transport.base import Topic
from tests.races import block_values, experiment, undisturbed, verdict
from tests.schedules import GARBAGE
from tests.virtual import RememberingReferee, World, honest

RACE = experiment(gap=1.0)
TIE = experiment(gap=0.0)


@pytest.fixture(scope="module")
def expected():
    return verdict(undisturbed(RACE))


def started(*experiments, **options):
    world = World(**options)
    world.submit(*experiments)
    return world, world.start_daemon()


def under_way(definition=RACE, **options):
    world, daemon = started(definition, **options)
    world.run_until(lambda: daemon.board.snapshot().experiments and daemon.shown().checkpoints > 5)
    return world, daemon


def declare(world, state, name="race"):
    return control.declare(world.operator, name, state, patience=0)


def status(world, name="race"):
    return control.find(world.operator, name).snapshot()


class Skewed(RememberingReferee):
    """Another release, whose plans differ by a block."""

    def judge(self, previous):
        checkpoint = super().judge(previous)
        if checkpoint.result.state.ended:
            return checkpoint
        return replace(checkpoint, targets=(*checkpoint.targets[:2], checkpoint.targets[2] + 5))


@pytest.mark.parametrize("workers", [1, 8])
def test_large_losses_that_come_back_last_change_nothing(workers, expected):
    world, _ = started(RACE, workers=workers)
    world.duration = lambda command: 0.02 * max(honest(command)[0].values) ** 3
    assert verdict(world.decide()) == expected


def test_a_stop_record_ends_every_partition_of_the_commands_topic():
    world, _ = started(RACE)
    world.decide()
    stop = {"v": 1, "experiment": "race", "run": RACE.run, "stop": "decided"}
    last = [world.storage.records[Topic.COMMANDS, each][-1].value for each in range(4)]
    assert list(map(json.loads, last)) == [stop] * 4


def test_a_restart_solves_no_checkpoint_again(expected):
    world, first = under_way()
    first.log.flush()
    second = world.restart()
    assert verdict(world.decide()) == expected
    solved = sum(first.solver.counts) + sum(second.solver.counts)
    assert solved <= second.shown().checkpoints + 1
    assert len(second.shown().history) == second.shown().checkpoints


def test_a_restart_reads_nothing_of_finished_experiments_and_still_shows_them():
    world, _ = started(RACE)
    world.decide()
    world.run(2)
    world.storage.records[Topic.SAMPLES, 0][:] = [None] * world.storage.committed[Topic.SAMPLES, 0]
    daemon = world.restart()
    world.run(1)
    assert daemon.shown().result.winner == "a"
    assert len(world.storage.messages(Topic.DECISIONS)) == 1


@pytest.mark.parametrize("writes", range(8))
def test_a_crash_at_any_write_of_an_ending_still_publishes_all_of_it(writes, expected):
    world, daemon = started(RACE)
    world.run_until(lambda: any(b'"decided"' in each[2] for each in daemon.log.outbox))
    daemon.log.flush()
    daemon.log.writes_left = writes
    world.tick()
    world.restart()
    world.run(1)
    assert verdict(world.decisions()["race"]) == expected
    assert all(b'"stop"' in world.storage.records[Topic.COMMANDS, n][-1].value for n in range(4))
    assert control.find(world.operator, "race").ended


def test_of_two_releases_that_plan_differently_the_first_record_counts():
    world, _ = started(RACE)
    world.start_daemon(referee_for=Skewed)
    world.batch = lambda: world.random.choice((1, 20))
    world.decide()
    world.run(5)
    decisions = world.storage.messages(Topic.DECISIONS)
    assert all(each == decisions[0] for each in decisions)
    assert world.daemons[0].shown().result == world.daemons[1].shown().result


def test_a_release_that_plans_differently_takes_over_a_backlog_that_was_never_committed():
    world, first = under_way()
    first.log.flush()
    world.storage.committed.clear()
    world.storage.records[Topic.STATUS, 0][1:] = []
    logged = first.shown().result
    world.batch = lambda: 1
    second = world.restart(referee_for=Skewed)
    assert world.decide()["winner"] == "a"
    assert logged in second.shown().history


def test_pause_outlasts_a_restart_and_resume_gives_the_same_decision(expected):
    world, _ = under_way()
    declare(world, State.PAUSED)
    world.run(1)
    asked, checkpoints = len(world.commands()), status(world).checkpoints
    daemon = world.restart()
    world.run(600, step=1)
    assert (len(world.commands()), daemon.shown().checkpoints) == (asked, checkpoints)
    assert status(world).result.state == daemon.shown().result.state == "paused"
    declare(world, State.RUNNING)
    assert verdict(world.decide()) == expected


def test_a_cancel_sent_while_no_daemon_runs_is_obeyed_and_never_reverts():
    world, _ = under_way()
    world.daemons.clear()
    assert declare(world, State.CANCELLED)[1] is False
    declare(world, State.RUNNING)
    world.start_daemon()
    decision = world.decide()
    assert (decision["state"], decision["winner"], decision["leader"]) == ("cancelled", None, "a")
    with pytest.raises(InputError, match="ended as cancelled"):
        declare(world, State.RUNNING)
    assert world.submit(RACE) == {"race"}


def test_an_edited_experiment_is_refused_or_replaces_the_old_run_and_never_mixes_with_it():
    world, _ = under_way(TIE)
    with pytest.raises(InputError, match="cancel it first"):
        world.submit(RACE)
    world.submit(RACE, replace=True)
    world.run_until(lambda: len(world.storage.messages(Topic.DECISIONS)) == 2)
    old, new = world.storage.messages(Topic.DECISIONS)
    assert (old["run"], old["state"]) == (TIE.run, "cancelled")
    assert verdict(new) == verdict(undisturbed(RACE))
    assert not world.dead_letters()


def test_of_two_submissions_of_one_name_that_cross_the_second_fails():
    world, _ = under_way(TIE)
    world.send(journal.submission(RACE))
    decision = world.decide()
    assert (decision["run"], decision["state"]) == (RACE.run, "failed")
    assert (status(world).run, status(world).result.state) == (TIE.run, "running")


def test_a_submission_that_was_listed_and_never_logged_is_taken_up(expected):
    world = World()
    catalog.write_definition(world.operator, RACE, 0)
    world.operator.flush()
    world.start_daemon()
    assert verdict(world.decide()) == expected


def test_submitting_again_changes_only_how_the_farm_is_driven():
    world, daemon = under_way(TIE)
    world.submit(experiment(gap=0.0, max_in_flight=2))
    world.run(10)
    assert daemon.shown().run == TIE.run
    assert 0 < daemon.shown().farm.in_flight <= 2


def test_experiments_past_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(submission, "MAX_EXPERIMENTS", 2)
    world, _ = started(experiment("one"), experiment("two"))
    with pytest.raises(InputError, match="limit is 2"):
        world.submit(experiment("three"))
    assert len(catalog.read_listings(world.operator)) == 2


def test_a_definition_that_would_not_fit_in_a_message_is_refused():
    arms = {f"arm-{index}": {"table": "x" * 60_000} for index in range(9)}
    with pytest.raises(InputError, match="limit is 500000"):
        World().submit(experiment(arms=arms))


def test_every_record_of_the_largest_experiment_fits_in_a_message():
    arms = {f"{index:0200}": {"shift": index / 7000} for index in range(MAX_ARMS)}
    var = {"objective": {"kind": "var", "level": 0.5}, "assumption": {}}
    world = World(workers=64)
    world.duration = lambda _: 0.001
    world.submit(experiment(arms=arms, block=20, max_samples=20 * MAX_ARMS, **var))
    world.start_daemon(referee_for=Referee)
    assert world.decide()["state"] == "budget_exhausted"
    sizes = [len(each.value) for records in world.storage.records.values() for each in records]
    assert 500_000 < max(sizes) < messages.MAX_MESSAGE_BYTES


def test_experiments_share_the_farm_equally():
    world = World()
    world.submit(experiment("old", gap=0.0, max_in_flight=1000))
    world.start_daemon(max_in_flight=32)
    world.run(20)
    world.submit(experiment("new", gap=0.0))
    world.run(5)
    world.started.clear()
    world.run(20)
    share = sum(command.experiment == "new" for command in world.started) / len(world.started)
    assert 0.45 < share < 0.55


def test_a_solver_that_raises_fails_its_experiment_and_no_other(expected):
    class Fragile(RememberingReferee):
        def judge(self, previous):
            if self.terms.seed == 13:
                raise FloatingPointError("overflow")
            return super().judge(previous)

    world = World()
    world.submit(experiment("unlucky", seed=13), RACE)
    world.start_daemon(referee_for=Fragile)
    assert verdict(world.decide()) == expected
    unlucky = world.decisions()["unlucky"]
    assert unlucky["state"] == "failed"
    assert "FloatingPointError: overflow" in unlucky["reason"]


@pytest.mark.parametrize("target", [-5, 7, 10**30])
def test_a_checkpoint_with_an_impossible_plan_stops_no_daemon(target, expected):
    world, victim = World(), experiment("victim")
    world.submit(victim, RACE)
    opening = replace(Referee(victim.terms()).opening(), targets=(target,) * 3)
    world.send(
        journal.Judged(
            experiment="victim", run=victim.run, step=journal.Step.of(opening, "", victim.edition)
        )
    )
    world.start_daemon(max_in_flight=16)
    assert verdict(world.decide()) == expected


def test_only_a_bounded_number_of_finished_experiments_stays_in_memory(monkeypatch):
    monkeypatch.setattr(board, "MAX_ENDED", 3)
    world, daemon = started(*(experiment(f"race-{index}", gap=1.0) for index in range(6)))
    world.run_until(lambda: len(world.decisions()) == 6)
    world.run(1)
    assert len(daemon.board.snapshot().experiments) == 3
    assert len(catalog.read_listings(world.operator)) == 6


def test_each_unusable_record_is_counted_and_dead_lettered_once_across_restarts(expected):
    world, daemon = under_way()
    for garbage in GARBAGE:
        world.send(garbage)
    declare(world, State.PAUSED)
    world.run(2)
    assert sum(daemon.board.snapshot().rejected.values()) == len(GARBAGE)
    world.restart()
    declare(world, State.RUNNING)
    assert verdict(world.decide()) == expected
    assert [letter["reason"] for letter in world.dead_letters()] == [
        *["not_json"] * 3,
        "malformed",
        "too_deep",
        "unknown_version",
        "malformed",
        "unknown_experiment",
    ]


def test_answers_on_the_wrong_partition_reach_their_experiment(expected):
    world, first = started(RACE, partitions=3)
    first.log.owned, world.start_daemon().log.owned = {0}, {1, 2}

    def misdirect(command):
        world.send(honest(command)[0], (command.reply_partition + 1 + command.block % 2) % 3)
        return []

    world.behave = misdirect
    assert verdict(world.decide()) == expected
    assert not world.dead_letters()


def test_an_experiment_stays_in_its_partition_when_more_are_added(expected):
    world, _ = under_way()
    world.storage.partitions[Topic.SAMPLES] = 5
    hashed = world.operator.partition_for(Topic.SAMPLES, b"race")
    assert hashed != 0
    world.behave = lambda command: world.send(honest(command)[0], hashed) or []
    world.restart()
    assert verdict(world.decide()) == expected


@pytest.mark.parametrize("loss", ["retention", "deletion"])
def test_blocks_lost_from_the_log_are_asked_for_again(loss, expected):
    world, _ = under_way()
    declare(world, State.PAUSED)
    world.run(2)
    records = world.storage.records[Topic.SAMPLES, 0]
    if loss == "retention":
        world.storage.first[Topic.SAMPLES, 0] = len(records) // 2
    else:
        records.clear()
    world.started.clear()
    world.restart()
    declare(world, State.RUNNING)
    assert verdict(world.decide()) == expected
    assert any(command.block == 0 for command in world.started)


def test_two_different_answers_are_a_conflict_and_the_first_counts(expected):
    world, daemon = under_way()
    for block, values in (0, [9.0] * 5), (1, block_values(RACE, "a", 1)):
        fields = {"experiment": "race", "run": RACE.run, "arm": "a", "block": block}
        world.send(messages.Answer(v=1, **fields, values=values))
    assert verdict(world.decide()) == expected
    assert (daemon.shown().farm.duplicates, daemon.shown().farm.conflicts) == (2, 1)


def test_an_audit_confirms_a_decision_and_exports_the_samples_that_it_used():
    world, _ = started(RACE)
    decision, exported = world.decide(), {name: [] for name in RACE.arms}
    listing = control.find(world.operator, "race")
    found = audit(world.operator, listing, Referee, lambda arm, _, new: exported[arm].extend(new))
    assert (found.matches, found.identical, found.samples) == (True, True, decision["samples"])
    for arm, samples in exported.items():
        blocks = range(decision["arms"][arm]["samples"] // RACE.block)
        assert samples == [value for block in blocks for value in block_values(RACE, arm, block)]


def test_an_audit_follows_the_plans_of_another_release():
    world = World()
    world.submit(RACE)
    world.start_daemon(referee_for=Skewed)
    world.decide()
    found = audit(world.operator, control.find(world.operator, "race"), Referee)
    assert (found.matches, found.identical) == (True, False)


def test_an_audit_notices_a_changed_sample():
    world, _ = started(RACE)
    world.decide()
    records = world.storage.records[Topic.SAMPLES, 0]
    first = next(record for record in records if b'"values"' in record.value)
    altered = json.loads(first.value) | {"values": [2.5] * 5}
    records[first.offset] = first._replace(value=json.dumps(altered).encode())
    found = audit(world.operator, control.find(world.operator, "race"), Referee)
    assert not found.matches
    assert "checkpoint 1" in found.difference


@pytest.mark.parametrize("gone", [b'"values"', b'"judged"', b"another topic"])
def test_an_audit_says_that_records_are_gone_and_not_that_they_differ(gone):
    world = World()
    world.storage.ids[Topic.SAMPLES] = "first"
    world.finish(RACE)
    records = world.storage.records[Topic.SAMPLES, 0]
    if lost := [record for record in records if gone in record.value]:
        records[lost[3].offset] = lost[3]._replace(value=None)
    else:
        world.storage.ids[Topic.SAMPLES] = "second"
    listing = control.find(world.operator, "race")
    with pytest.raises(RecordsGone, match="no longer holds"):
        audit(world.operator, listing, Referee)
    assert saved.read_snapshot(world.operator, listing).result.winner == "a"
