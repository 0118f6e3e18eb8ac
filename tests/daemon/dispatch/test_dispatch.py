"""Leases, failures and asking ahead, seen through the commands that an engine sends."""

from collections import Counter

import pytest

from tailraced.protocol import messages
from tests.races import block_values, experiment, undisturbed, verdict
from tests.virtual import World, honest

RACE = experiment(gap=1.0)


def started(definition=RACE, **options):
    world = World(**options)
    world.submit(definition)
    return world, world.start_daemon()


def asked(world):
    return Counter((command["arm"], command["block"]) for command in world.commands())


def failing(arm, block, attempts=99):
    def behave(command):
        if (command.arm, command.block) == (arm, block) and command.attempt <= attempts:
            return [messages.answer_to(command, "solver diverged")] * 3
        return honest(command)

    return behave


def test_a_lost_block_is_asked_for_again_with_the_same_seed():
    world, _ = started()
    world.behave = lambda command: (
        [] if (command.block, command.attempt) == (1, 1) else honest(command)
    )
    assert verdict(world.decide(step=0.5)) == verdict(undisturbed(RACE))
    seeds = [each["seed"] for each in world.commands() if (each["arm"], each["block"]) == ("a", 1)]
    assert seeds == [messages.block_seed(RACE.seed, "a", 1)] * 2


def test_a_farm_that_loses_every_first_command_still_finishes():
    world, _ = started()
    world.behave = lambda command: honest(command) if command.attempt > 1 else []
    assert verdict(world.decide(step=2)) == verdict(undisturbed(RACE))


def test_an_absent_farm_gets_a_few_commands_an_hour_and_shows_as_stalled():
    world, daemon = started()
    world.staffed = False
    world.run(1)
    first = len(world.commands())
    world.run(24 * 3600, step=30)
    assert first < len(world.commands()) <= first + 24 * 10
    assert daemon.shown().farm.stalled[0].waiting_seconds > 23 * 3600
    world.staffed = True
    assert verdict(world.decide()) == verdict(undisturbed(RACE))


@pytest.mark.parametrize("seconds", [20, 3600])
def test_a_farm_far_slower_than_the_lease_is_not_flooded(seconds):
    world, _ = started(experiment(gap=0.0, max_samples=400), workers=2)
    world.duration = lambda _: seconds
    world.decide(step=seconds / 10)
    repeated = len(world.started) - len({(each.arm, each.block) for each in world.started})
    assert repeated <= 0.25 * len(world.started)


def test_an_answer_long_after_its_lease_still_counts():
    world, daemon = started()
    late = []

    def hold_back(command):
        return (
            late.append(command) or []
            if (command.arm, command.block) == ("a", 0)
            else honest(command)
        )

    world.behave = hold_back
    world.run(1000, step=1)
    assert len(late) > 2
    assert [(block.arm, block.block) for block in daemon.shown().farm.stalled] == [("a", 0)]
    world.send(honest(late[0])[0])
    assert verdict(world.decide()) == verdict(undisturbed(RACE))


def test_errors_that_pass_change_nothing_however_often_they_are_duplicated():
    world, daemon = started()
    world.behave = failing("b", 2, attempts=RACE.max_attempts - 1)
    assert verdict(world.decide()) == verdict(undisturbed(RACE))
    assert daemon.shown().farm.failures == RACE.max_attempts - 1


def test_a_block_that_keeps_failing_ends_the_race_naming_arm_and_seed():
    world, _ = started()
    world.behave = failing("b", 2)
    world.run_until(lambda: asked(world)["b", 2] == 3)
    world.restart()
    decision = world.decide()
    assert (decision["state"], decision["winner"]) == ("failed", None)
    for part in "'b'", str(messages.block_seed(RACE.seed, "b", 2)), "solver diverged":
        assert part in decision["reason"]
    assert asked(world)["b", 2] <= RACE.max_attempts + 1


def test_errors_without_an_attempt_number_are_counted_too():
    world, _ = started()

    def refuse(command):
        answer = messages.answer_to(command, "no licence")
        answer.attempt = None
        return [answer, answer]

    world.behave = refuse
    assert world.decide()["state"] == "failed"
    assert max(asked(world).values()) == RACE.max_attempts


def test_at_a_terminal_a_simulator_that_never_worked_gets_two_attempts_at_a_few_blocks():
    world = World()
    world.behave = lambda command: [messages.answer_to(command, "NameError\nTraceback")]
    world.submit(RACE)
    world.start_daemon(max_in_flight=4, attended=True)
    assert world.decide()["reason"].endswith("NameError\nTraceback")
    assert len(world.started) <= 8


def test_a_failing_block_that_the_race_never_needs_changes_nothing():
    expected = undisturbed(RACE)
    unneeded = expected.arms["a"].samples // RACE.block
    world, daemon = started()
    world.behave = failing("a", unneeded)
    world.duration = lambda command: (
        50 if (command.arm, command.block) == ("a", unneeded - 1) else 0.05
    )
    assert verdict(world.decide()) == verdict(expected)
    assert daemon.shown().farm.failures == RACE.max_attempts


def test_rule_version_1_charges_the_whole_of_a_block_that_keeps_failing():
    definition = experiment(gap=1.0, failure_loss=2.5, rule_version=1)
    world, _ = started(definition)
    world.behave = failing("b", 2)

    def values(definition, arm, block):
        return [2.5] * 5 if (arm, block) == ("b", 2) else block_values(definition, arm, block)

    assert verdict(world.decide()) == verdict(undisturbed(definition, values))


def test_no_more_blocks_are_in_flight_than_allowed():
    world, daemon = started(experiment(gap=0.0, max_in_flight=7))
    world.run(10)
    world.staffed = False
    world.run(1)
    assert daemon.shown().farm.in_flight == 7


def test_a_missing_block_stops_the_asking_a_bounded_distance_ahead():
    world, _ = started(experiment(gap=0.0))
    world.behave = lambda command: (
        [] if (command.arm, command.block) == ("a", 9) else honest(command)
    )
    world.run(50)
    blocks = len(asked(world))
    world.run(500, step=1)
    assert len(asked(world)) == blocks < 300


def test_a_budget_bounds_the_asking_too():
    world, _ = started(experiment(gap=0.0, max_samples=500))
    assert world.decide()["state"] == "budget_exhausted"
    assert len(world.started) <= 150


def test_a_wide_farm_with_uneven_run_times_stays_busy_and_little_goes_unused():
    world, _ = started(experiment(gap=0.13, block=1), workers=64)
    world.duration = lambda _: world.random.lognormvariate(0, 1)
    used = world.decide(step=0.15)["samples"]
    assert used >= 10_000
    assert world.busy_share() >= 0.9
    assert used >= 0.85 * len(world.started)


def test_a_short_race_on_a_narrow_farm_wastes_little():
    world, _ = started(experiment(block=10), workers=2)
    world.duration = lambda _: world.random.lognormvariate(0, 1)
    assert world.decide(step=0.15)["samples"] >= 0.7 * 10 * len(world.started)


def test_a_worker_that_is_about_to_leave_has_a_lost_block_asked_for_at_once_but_only_once():
    definition = experiment(gap=1.0, lease_seconds=3600)
    world, _ = started(definition)
    world.behave = lambda command: [] if command.block == 1 else honest(command)
    world.run(20, step=0.5)
    for idle, times in (30, 1), (10, 2), (1, 2):
        call = messages.Answer(v=1, experiment="race", run=definition.run, arm="a", idle=idle)
        world.send(call)
        world.run(3, step=0.5)
        assert [asked(world)[arm, 1] for arm in "abc"] == [times] * 3
    assert not world.dead_letters()
