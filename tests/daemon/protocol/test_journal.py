import math
from dataclasses import replace

import numpy as np
import pytest

from tailrace.referee import Referee
from tailraced.protocol import journal, messages
from tests.races import block_values, experiment

RACE = experiment()
NO_ANSWER = messages.Unusable(messages.Reason.MALFORMED, "no answer")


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
    entry = journal.Judged(experiment="race", run="r", step=journal.Step.of(checkpoint, "parent"))
    read = journal.decode_entry(messages.encode(entry), NO_ANSWER)
    assert read.step.checkpoint(tuple(RACE.arms)) == checkpoint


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
        (journal.Declared(v=3, experiment="race", run="r", state="paused"), "v is 3"),
    ],
)
def test_an_entry_that_no_release_of_ours_wrote_is_refused(entry, cause):
    with pytest.raises(messages.Unusable, match=cause):
        journal.decode_entry(messages.encode(entry), NO_ANSWER)
