import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace.errors import InputError
from tailrace.race.results import State
from tailraced.admin import control
from tailraced.admin.purge import purge
from tailraced.errors import LogError
from tailraced.protocol import catalog
from tailraced.protocol.status import Progress
from tailraced.transport.base import Topic
from tests.races import experiment
from tests.virtual import MemoryLog, Storage, World
from tests.workloads import Workload

DAY = 86_400
RUNS = [experiment(f"race-{index}") for index in range(5)]


class Log(MemoryLog):
    records_read = 0

    def erase(self, topic, partition, key):
        self.append(topic, partition, None, key)

    def read(self, topic, partition, start=0):
        for record in super().read(topic, partition, start):
            self.records_read += 1
            yield record


def store(log, definition, state=State.CANCELLED, age=0.0, offset=0):
    catalog.write_definition(log, definition, 0)
    report = Progress(
        partition=0, start=0, offset=offset, state=state, written_at=time.time() - age
    )
    catalog.write_progress(log, definition.run, report)
    log.flush()


def test_old_runs_go_but_not_those_that_a_later_run_may_reuse():
    log = Log(Storage())
    log.storage.first[Topic.SAMPLES, 0] = 50
    store(log, experiment("old"), age=40 * DAY, offset=90)
    store(log, experiment("recent"))
    store(log, experiment("under way", seed=1), age=40 * DAY)
    store(log, experiment("under way", seed=2), State.RUNNING)
    store(log, expired := experiment("nightly", seed=1), age=40 * DAY, offset=40)
    store(log, experiment("nightly", seed=2), age=40 * DAY, offset=60)
    store(log, experiment("nightly", seed=3))
    planned, _ = purge(log, 30 * DAY, dry_run=True)
    assert len(catalog.read_listings(log)) == 7
    assert purge(log, 30 * DAY) == (planned, 5)
    assert [each.run for each in planned] == [experiment("old").run, expired.run]
    assert [each.name for each in purge(log, 0, ["recent"])[0]] == ["recent"]
    with pytest.raises(InputError, match="no experiment 'old'"):
        purge(log, 0, ["old"])


def test_after_a_purge_the_records_read_do_not_grow_with_the_runs_that_were():
    def records_read(runs):
        log = Log(Storage())
        for seed in range(runs):
            store(log, experiment("old", seed=seed))
        store(log, RUNS[0], State.RUNNING)
        purge(log, 0)
        log.records_read = 0
        assert [each.name for each in catalog.read_listings(log)] == ["race-0"]
        return log.records_read

    assert records_read(200) == records_read(600)


@given(
    st.lists(st.tuples(st.sampled_from(["start", "end", "purge"]), st.integers(0, 4)), max_size=30)
)
def test_the_list_is_right_through_any_writes_and_purges(steps):
    log, expected = Log(Storage()), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(catalog, "FIRST_STRETCH", 1)
        for offset, (act, index) in enumerate(steps):
            run = RUNS[index]
            if act == "purge":
                catalog.erase_listings(log, [run.run])
                expected.pop(run.name, None)
            elif not expected.get(run.name, (False,))[0]:
                store(log, run, State.CANCELLED if act == "end" else State.RUNNING, offset=offset)
                expected[run.name] = act == "end", offset
            listed = {e.name: (e.ended, e.progress().offset) for e in catalog.read_listings(log)}
            assert listed == expected


@pytest.mark.parametrize("writes", range(10))
def test_a_purge_that_is_cut_off_starts_no_run_again_and_loses_none(writes):
    log = Log(Storage())
    for run in RUNS[:2]:
        store(log, run)
    store(log, RUNS[2], State.RUNNING)
    purge(log, 0, ["race-0"])
    log.writes_left = writes
    with pytest.raises(LogError):
        (
            purge(log, 0),
            purge(log, 0),
            catalog.erase_listings(log, []),
            catalog.erase_listings(log, []),
        )
    assert [each.name for each in catalog.read_listings(log) if not each.ended] == ["race-2"]


def test_a_purged_run_stays_gone_when_offsets_are_lost_and_can_be_submitted_again():
    live, world = Workload("race", 1, "observe", paired=False, block=20, eta=0.5), World()
    world.submit(live.definition)
    world.start_daemon()
    for record in live.misleading:
        world.send(record)
    assert world.decide()["winner"] == "c"
    for restart in False, True:
        purge(Log(world.storage), 0)
        published = len(world.storage.messages(Topic.DECISIONS))
        if restart:
            world.storage.committed.clear()
            world.restart()
        world.run(2)
        assert len(world.storage.messages(Topic.DECISIONS)) == published
        assert not world.dead_letters()
        world.submit(live.definition)
        for record in live.observations:
            world.send(record)
        world.run_until(lambda: control.find(world.operator, "race").ended)
        assert live.judge(world.decisions()["race"]) == "same"


def test_a_purged_run_leaves_its_daemons_page_and_metrics():
    world = World()
    for name in "gone", "kept":
        world.finish(experiment(name))
    purge(Log(world.storage), 0, ["gone"])
    world.run(0.5)
    assert [each.name for each in world.daemons[0].board.snapshot().experiments] == ["kept"]
    world.submit(experiment("gone"))
    world.run_until(lambda: control.find(world.operator, "gone").ended)
    world.storage.committed.clear()
    daemon = world.restart()
    world.run(1)
    assert daemon.shown("gone").result.winner == "a"
