import math
from dataclasses import is_dataclass, replace
from typing import get_args, get_origin, get_type_hints

import msgspec
import numpy as np
import pytest

from tailrace.errors import InputError
from tailrace.race.referee import Referee
from tailrace.race.results import ArmResult, Checkpoint, ConstraintResult, Result, State
from tailraced.admin.submission import check_size
from tailraced.protocol import journal, messages
from tailraced.protocol.steps import Step
from tests.races import block_values, experiment

RACE = experiment()
NO_ANSWER = messages.Unusable(messages.Reason.MALFORMED, "no answer")


def step_of(checkpoint, parent=""):
    return Step.of(checkpoint, parent, RACE.edition)


def first_checkpoint():
    referee = Referee(RACE.terms())
    for index, arm in enumerate(RACE.arms):
        referee.extend(index, np.array(block_values(RACE, arm, 0)))
    return referee.judge(referee.opening())


def test_a_checkpoint_is_stored_without_loss():
    checkpoint = first_checkpoint()
    unbounded = replace(checkpoint.result.arms["b"], lower=-math.inf, upper=math.inf)
    arms = {**checkpoint.result.arms, "b": unbounded}
    checkpoint = replace(checkpoint, result=replace(checkpoint.result, arms=arms))
    entry = journal.Judged(experiment="race", run="r", step=step_of(checkpoint, "parent"))
    read = journal.decode_entry(messages.encode(entry), NO_ANSWER)
    assert read.step.checkpoint(tuple(RACE.arms)) == checkpoint


def unusual(kind):
    """A value of a result's field that is not its default, whatever fields there come to be."""
    if is_dataclass(kind):
        return kind(**{name: unusual(each) for name, each in get_type_hints(kind).items()})
    if get_origin(kind) is tuple:
        return (unusual(get_args(kind)[0]),)
    if get_args(kind):
        return unusual(get_args(kind)[0])
    return {float: -math.inf, int: 7, bool: True, str: "inf"}[kind]


def test_every_field_of_a_result_is_stored():
    checkpoint, placed = first_checkpoint(), {"state", "leader", "arms"}
    hints = get_type_hints(Result)
    changes = {name: unusual(hints[name]) for name in hints.keys() - placed}
    arms = {**checkpoint.result.arms, "b": unusual(ArmResult)}
    checkpoint = replace(checkpoint, result=replace(checkpoint.result, arms=arms, **changes))
    stored = messages.encode(step_of(checkpoint))
    assert msgspec.json.decode(stored, type=Step).checkpoint(tuple(RACE.arms)) == checkpoint


def test_a_step_repeats_one_with_fewer_fields_and_none_with_other_values():
    checkpoint = first_checkpoint()
    step = step_of(checkpoint)
    other = step_of(replace(checkpoint, result=replace(checkpoint.result, gap_bound=-1.0)))
    assert step.repeats(msgspec.structs.replace(step, named=None))
    assert (other.id, step.repeats(other)) == (step.id, False)


def test_a_step_repeats_one_whose_constraints_have_fewer_fields():
    step = step_of(widest(3, 1))
    older = msgspec.json.decode(messages.encode(step), type=Step)
    for (constraint,) in older.named.arms["constraints"]:
        del constraint["floor"]
    assert step.repeats(older)
    older.named.arms["constraints"][0][0]["cap"] = 1.0
    assert not step.repeats(older)


def widest(arms, constraints):
    """A checkpoint whose every figure takes as much room as it can."""
    rng, most = np.random.default_rng(0), 10**12

    def figures(count):
        return (-rng.random(count) * 10.0 ** rng.integers(-300, -100, count)).tolist()

    def arm():
        limits = [ConstraintResult(*figures(3), False, *figures(2)) for _ in range(constraints)]
        return ArmResult(
            most, *figures(7), most, True, *figures(2), tuple(limits), *figures(1), True
        )

    each = {str(place): arm() for place in range(arms)}
    result = Result(State.RUNNING, "0", each, "", "mixture", False)
    return Checkpoint(1, result, (most,) * arms, tuple(figures(arms)))


@pytest.mark.parametrize(("arms", "constraints"), [(2000, 0), (1121, 8)])
def test_the_largest_races_that_are_accepted_fit_in_a_record(arms, constraints):
    limit = {"output": "wait", "kind": "mean", "at_most": 1}
    keys = {"objective": {"kind": "mean", "output": "cost"}, "constraints": [limit] * constraints}
    designs = {str(place): {} for place in range(arms)}
    check_size(experiment(arms=designs, **keys))
    checkpoint = widest(arms, constraints)
    step = step_of(checkpoint)
    stored = messages.encode(journal.Judged(experiment="race", run="r", step=step))
    assert len(stored) < messages.MAX_RECORD_BYTES - 20_000
    read = journal.decode_record(stored).step
    assert (read.checkpoint(tuple(designs)), step.repeats(read)) == (checkpoint, True)
    if constraints == 8:
        with pytest.raises(InputError, match="the limit with 8 constraints is 1,121"):
            check_size(experiment(arms=designs | {"more": {}}, **keys))


def test_a_run_has_the_oldest_format_whose_readers_take_it_rightly():
    assert journal.submission(experiment(rule_version=1)).v == 1
    assert journal.submission(experiment(rule_version=1, continuation={"restarts": 1})).v == 2
    with pytest.raises(msgspec.ValidationError, match="rule_version is 1, which has no simulator"):
        experiment(rule_version=1, simulator="bank")


def test_format_1_stays_readable():
    stored = (
        b'{"tailrace":"judged","v":1,"experiment":"e","run":"r","step":{"id":"b","parent":"a",'
        b'"index":3,"state":"running","leader":1,"reason":"","rule":"mixture","proven":true,"arms":'
        b'[[5,2.5,"-inf",9.0,0.25,1.5,4.0,0.5,70,10,0.5],[8,1.0,0.0,"inf",0.75,null,null,null,null,'
        b"20,-0.5]]}}"
    )
    checkpoint = journal.decode_entry(stored, NO_ANSWER).step.checkpoint("xy")
    assert (checkpoint.targets, checkpoint.credit) == ((10, 20), (0.5, -0.5))
    assert (checkpoint.result.leader, checkpoint.result.samples) == ("y", 13)
    assert (checkpoint.result.statistic, checkpoint.result.arms["y"].upper) == (1.5, math.inf)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (journal.Declared(experiment="race", run="r", state="decided"), "only a checkpoint"),
        (journal.Submitted(experiment="race", run="r", definition=RACE), "another run"),
        (journal.Declared(v=99, experiment="race", run="r", state="paused"), "v is 99.*upgrade"),
    ],
)
def test_an_entry_that_no_release_of_ours_wrote_is_refused(entry, cause):
    with pytest.raises(messages.Unusable, match=cause):
        journal.decode_entry(messages.encode(entry), NO_ANSWER)
