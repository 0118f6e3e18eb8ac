"""Monitors in the daemon, on the virtual log."""

import json
import random
import tracemalloc

import msgspec
import numpy as np
import pytest
from structlog.testing import capture_logs

import tailrace as tr
from tailrace.race.referee import Referee
from tailrace.race.results import State
from tailraced.admin import control
from tailraced.admin.audit import audit
from tailraced.experiment.file import experiment_from
from tailraced.protocol import messages
from tailraced.race.monitor import storage
from tailraced.transport.base import Topic
from tests.daemon.protocol.test_protocol import conforms
from tests.races import experiment
from tests.streams import monitor, observation, traffic
from tests.virtual import World


def watching(definition=None, records=(), **options):
    world = World(**options)
    world.submit(definition or monitor())
    world.start_daemon()
    return fed(world, records)


def fed(world, records, partition=0):
    for record in records:
        world.send(record, partition)
    world.run(2.5, step=0.25)
    return world


def readings(world):
    shown = world.daemons[-1].shown("live").monitor.readings
    return {arm: msgspec.structs.replace(each, silent_seconds=0) for arm, each in shown.items()}


def events(world):
    """By key, once every repeat is shown to be the same."""
    found = {}
    for record in world.storage.records[Topic.DECISIONS, 0]:
        assert found.setdefault(record.key.decode(), record.value) == record.value
    return {key: json.loads(value) for key, value in found.items()}


def kinds(world):
    return [each.get("event") for each in world.storage.messages(Topic.DECISIONS)]


def declare(world, state):
    control.declare(world.operator, "live", state, patience=0)
    world.run(1.5)


def test_it_gives_the_librarys_windows_and_alarms_with_each_arms_own_limit():
    records = traffic()
    world = watching(monitor(arms={"a": {}, "b": {"at_most": 20}}), records)
    for arm, limit in ("a", 9), ("b", 20):
        own = tr.Monitor(tr.CVaR(0.9), 1000, at_most=limit)
        sent = [each["values"] for each in map(json.loads, records) if each["arm"] == arm]
        expected = [(e.alarm, e.at, e.began) for e in own.update(np.concatenate(sent))]
        published = (each for each in events(world).values() if each["arm"] == arm)
        assert [(e["event"] == "alarm", e["at"], e["began"]) for e in published] == expected
        assert len(expected) == (6 if arm == "a" else 0)
        shown = readings(world)[arm]
        assert (shown.estimate, shown.lower, shown.upper) == (own.estimate, own.lower, own.upper)
    assert all(conforms(json.dumps(each), "alarm") for each in events(world).values())
    assert all(key == each["id"] for key, each in events(world).items())
    assert not world.commands() and not world.dead_letters(late=True)
    reported = control.find(world.operator, "live").snapshot().monitor.readings
    assert reported["a"].alarms == 3


@pytest.mark.parametrize("seed", range(6))
def test_crashes_zombies_and_duplicates_change_nothing(seed):
    records, luck = traffic(), random.Random(seed)
    edits = {70: monitor(at_most=8), 200: monitor(at_most=9.5, batch=5)}
    worlds = watching(partitions=2), watching(partitions=2)
    home = control.find(worlds[0].operator, "live").partition
    for index, record in enumerate(records):
        for world in worlds:
            world.send(record, home)
            if index in edits:
                world.submit(edits[index])
        if luck.random() < 0.2:
            world.send(records[luck.randrange(index + 1)], luck.randrange(2))
        if not world.daemons or luck.random() < 0.04:
            world.daemons[:] = world.daemons[-1:] * luck.randrange(2)  # the old one may live on
            world.start_daemon()
        for daemon in world.daemons:
            daemon.frozen = luck.random() < 0.3
            if luck.random() < 0.03:
                daemon.log.writes_left = luck.randrange(3)
        world.tick(luck.choice([0.01, 1, 70]))
    world.restart()
    unbroken, broken = (fed(each, []) for each in worlds)
    assert (readings(broken), events(broken)) == (readings(unbroken), events(unbroken))
    assert len(events(broken)) >= 6 and not broken.dead_letters(late=True)


def test_a_restart_repeats_no_alarm_that_was_reported():
    world = watching(records=traffic()[:100])
    before = kinds(world)
    world.restart()
    assert kinds(fed(world, [])) == before == ["alarm", "cleared"]


def test_records_forwarded_twice_count_once_across_a_restart():
    world = watching(partitions=2)
    away = 1 - control.find(world.operator, "live").partition
    fed(world, [observation("a", value=1)] * 5, away).run(4000, step=100)
    world.storage.committed.clear()
    world.restart()
    assert readings(fed(world, []))["a"].samples == 5


def test_ids_are_remembered_for_as_many_records_as_the_monitor_holds_values():
    world = World()
    world.batch = lambda: 10_000
    world.submit(monitor(arms={"a": {}}))
    world.start_daemon()
    fed(world, [observation("a", value=1, id=each) for each in range(20_001)]).run(4000, step=100)
    world.restart()
    fed(world, [observation("a", value=1, id=each) for each in (10_001, "20000", 0)])
    assert readings(world)["a"].samples == 20_002


def test_replay_retention_and_memory_follow_the_window_though_one_arm_is_silent():
    world = watching(monitor(at_most=None), [observation("b", values=[7, 8, 9])])
    rng, samples, used = np.random.default_rng(0), world.storage.records[Topic.SAMPLES, 0], []
    for round_ in range(30):
        fed(world, [observation("a", values=rng.random(2000).round(3).tolist())] * 10)
        if round_ in (9, 29):
            before, needed = readings(world), control.find(world.operator, "live").progress().start
            assert len(samples) - needed < 40
            world.storage.first[Topic.SAMPLES, 0] = needed
            tracemalloc.start()
            world.restart()
            assert readings(fed(world, [])) == before
            used.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert used[1] < 1.2 * used[0] and before["b"].estimate == 9


def test_a_silent_monitor_moves_on_past_old_records_and_stays_stale_after_a_restart():
    world = watching(monitor(stale_seconds=60), [observation("a", value=1)])
    written = len(world.storage.records[Topic.SAMPLES, 0])
    world.run(4000, step=50)
    assert control.find(world.operator, "live").progress().start >= written
    world.restart()
    shown = fed(world, [observation("b", value=1)]).daemons[0].shown("live").monitor
    assert [shown.is_stale(each) for each in shown.readings.values()] == [True, False]


@pytest.mark.parametrize("loss", ["retention", "topic", "part"])
def test_a_monitor_whose_state_is_lost_refills_and_still_clears_its_alarm(loss):
    world = watching(records=[observation("a", values=[50] * 500)])
    world.run(100, step=10)
    samples = world.storage.records[Topic.SAMPLES, 0]
    if loss == "retention":
        world.storage.first[Topic.SAMPLES, 0] = len(samples)
    elif loss == "topic":
        samples.clear()
    else:
        samples[-1] = samples[-1]._replace(value=b"{}")
    with capture_logs() as logged:
        world.restart()
        fed(world, [observation("a", values=[1] * 300)])
    assert any("lost a monitor's windows" in each["event"] for each in logged)
    assert (readings(world)["a"].filled, readings(world)["a"].alarm) == (300, True)
    fed(world, [observation("a", values=[1] * 700 + [50] * 50)])
    assert [each["number"] for each in events(world).values()] == [1, 1, 2]


def test_a_large_state_is_stored_in_records_that_kafka_takes():
    values = np.random.default_rng(0).random(40_000).round(9).tolist()
    world = watching(monitor(window=200_000), [observation("a", values=values)] * 5)
    world.run(4000, step=100)
    sizes = [len(each.value) for each in world.storage.records[Topic.SAMPLES, 0]]
    before = readings(world)
    world.restart()
    assert max(sizes) < messages.MAX_RECORD_BYTES and readings(fed(world, [])) == before


def test_a_state_of_a_newer_format_is_left_alone(monkeypatch):
    world = watching()
    monkeypatch.setattr(storage, "FORMAT", 0)
    with capture_logs() as logged:
        world.restart()
        world.run(1)
    assert any("upgrade Tailrace" in each.get("cause", "") for each in logged)
    assert not world.daemons[0].board.snapshot().experiments


def test_an_edited_limit_keeps_run_and_window_and_another_window_replaces_them():
    world = watching(records=[observation("a", values=[10] * 1000)])
    world.submit(monitor(at_most=11, patience=500, arms={"a": {}, "b": {"at_most": 3}}))
    shown = readings(fed(world, []))
    assert (shown["a"].filled, shown["a"].limit, shown["b"].limit) == (1000, 11, 3)
    assert kinds(world) == ["alarm", "cleared"]
    for window in 500, 1000:  # and back again
        world.submit(monitor(window=window), replace=True)
        assert readings(fed(world, [observation("a", value=1)]))["a"].samples == 1


def test_a_pause_silences_it_and_a_cancel_ends_it():
    world, slow = watching(), [observation("a", values=[50] * 100)]
    declare(fed(world, slow), State.PAUSED)
    world.run(100, step=10)
    world.restart()
    assert readings(fed(world, slow))["a"].samples == 200
    assert kinds(world) == ["alarm", "cleared"]
    declare(world, State.RUNNING)
    declare(fed(world, slow), State.CANCELLED)
    assert kinds(fed(world, slow)) == ["alarm", "cleared"] * 2 + [None]
    assert conforms(json.dumps(events(world)["live"]), "decision")
    assert [letter["reason"] for letter in world.dead_letters(late=True)] == ["ended"]
    with pytest.raises(tr.InputError, match="is a monitor"):
        audit(world.operator, control.find(world.operator, "live"), Referee)


def test_bad_records_are_counted_and_change_nothing():
    definition = monitor(objective={"kind": "mean"}, assumption={"lower": 0})
    bad = [{}, {"values": []}, {"values": [1, None]}, {"values": [1, -1]}, {"runs": [[1]]}]
    records = [observation("a", id=1, **fields) for fields in bad] + [observation("c", value=1)]
    world = watching(definition, [*records, observation("a", id=1, value=2)])
    assert world.daemons[0].board.snapshot().rejected == {"malformed": 5, "unknown_arm": 1}
    assert (len(world.dead_letters(late=True)), readings(world)["a"].estimate) == (6, 2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", ["var", "cvar", "mean-cvar"])
def test_the_largest_numbers_stop_nothing(kind):
    terms = {"objective": {"kind": kind, "level": 0.5}, "assumption": {"lower": -1.7e308}}
    world = watching(monitor(**terms), [observation("a", values=[-1.7e308, 1.7e308, 1.7e308] * 99)])
    before = readings(world)
    world.run(4000, step=100)
    world.restart()
    assert readings(fed(world, [])) == before


@pytest.mark.parametrize("mode", ["drive", "observe"])
def test_a_record_of_an_ended_race_is_a_dead_letter(mode):
    world, race = World(), experiment("live", mode=mode)
    world.staffed = False
    world.submit(race)
    world.start_daemon()
    declare(world, State.CANCELLED)
    late = {"run": race.run, "block": 0} if mode == "drive" else {}
    for _ in range(2):
        shown = fed(world, [observation("a", values=[1], **late)]).daemons[0].board.snapshot()
        assert (shown.rejected, shown.late_answers) == (({}, 1) if late else ({"ended": 1}, 0))
        world.restart()
    reason = "late_answer" if late else "ended"
    assert [letter["reason"] for letter in world.dead_letters(late=True)] == [reason] * 2


def test_lost_offsets_make_no_dead_letter_of_what_came_before_the_end():
    world = watching(records=[observation("a", value=1)])
    declare(world, State.CANCELLED)
    world.storage.committed.clear()
    world.restart()
    (letter,) = fed(world, [observation("a", value=2)]).dead_letters(late=True)
    assert letter["offset"] == len(world.storage.records[Topic.SAMPLES, 0]) - 1


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"window": 10**7}, "the limit is 1,000,000"),
        ({"window": 10**6, "arms": {"a": {}, "b": {}, "c": {}}}, "the limit is 2,000,000"),
        ({"arms": {str(each): {} for each in range(201)}}, "from 1 to 200"),
        ({"arms": {}}, "from 1 to 200"),
        ({"arms": {"a": {"at_mots": 1}}}, "takes only at_most or at_least"),
        ({"arms": {"a": {"at_most": "1"}}}, "for arm 'a', at_most is '1'"),
        ({"at_least": 1}, "give only at_least"),
        ({"stale_seconds": 0}, "stale_seconds is 0"),
        ({"max_samples": 100}, "max_samples has no use"),
        ({"rule_version": 3}, "has no window"),
        ({"objective": {"kind": "mean"}}, "assumption.lower is missing"),
        ({"mode": "observe"}, 'needs mode = "monitor"'),
    ],
)
def test_a_bad_file_is_refused_at_once(keys, said):
    with pytest.raises(tr.InputError, match=said):
        monitor(**keys)


def test_one_arm_of_rewards_is_enough():
    keys = {"name": "live", "mode": "monitor", "objective": {"kind": "p90"}}
    definition = experiment_from(keys | {"arms": {"a": {"at_least": 5}}}, "file")
    assert kinds(watching(definition, [observation("a", values=[1] * 50)])) == ["alarm"]
