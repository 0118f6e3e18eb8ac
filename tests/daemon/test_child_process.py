"""The channel to a child process."""

import threading
from contextlib import closing
from multiprocessing import Pipe

import numpy as np
import pytest

from tailraced.child_process import Channel, ChildProcess, Closed
from tests.cluster import wait_for
from tests.processes import is_alive


def test_messages_arrive_whole_and_poll_sees_each_that_waits():
    ours, theirs = map(Channel, Pipe())
    assert not ours.poll(0.01)
    theirs.send(1)
    theirs.send(2)
    assert (ours.receive(), ours.poll(0), ours.receive(), ours.poll(0)) == (1, True, 2, False)
    large = [np.arange(1e6), np.ones(3), np.arange(1e5).reshape(100, -1).T]
    sender = threading.Thread(target=theirs.send, args=(large,))
    sender.start()
    for arrived, sent in zip(ours.receive(), large, strict=True):
        assert np.array_equal(arrived, sent) and arrived.flags.writeable
    sender.join()
    theirs.close()
    assert ours.poll(0)
    with closing(ours), pytest.raises(Closed):
        ours.receive()


def test_a_child_that_ends_is_seen_to():
    with closing(ChildProcess("no_such_module")) as child:
        wait_for(lambda: not is_alive(child.pid))
        assert child.cause_of_death() == "exit code 1"
        with pytest.raises(Closed):
            child.channels[0].send(None)
