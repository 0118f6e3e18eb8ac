"""What a simulator's process runs.

It is sent a simulator, and replies with `(size_argument, columns)` or why that does not load.
Then it is sent blocks, each with the position to start from, and gives the replies of
`Runner.replies`. To a list of blocks it replies with a list, for as many as it has begun within
`BATCH_SECONDS`. Blocks and batches travel as plain tuples, which pickle in half the time.
"""

import faulthandler
import io
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from tailrace.errors import InputError
from tailrace.samples.batch import Batch
from tailraced.child_process import Channel, Closed, connect, ends_of_job
from tailraced.worker.simulators import Block, Program
from tailraced.worker.simulators.runner import Runner, ends_block
from tailraced.worker.simulators.runs import Notice

# No finished block waits longer than this and one more block, nor is more work lost in a crash.
BATCH_SECONDS = 0.01
# A scheduler signals a job once or twice. More signals come from the simulator, as by `kill 0`.
MOST_ENDS_OF_JOB = 3
_END = object()


def main(channel: Channel) -> None:
    """Answer blocks for as long as the pool lives."""
    faulthandler.enable()
    if isinstance(sys.stdout, io.TextIOWrapper):  # or a kill loses the prints that would explain it
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    simulator, place = channel.receive()
    if place:
        folder, search_path = place
        with suppress(OSError):  # a cluster's machines may share no files
            os.chdir(folder)
        sys.path += [each for each in search_path if each != os.getcwd()]  # that goes in front
    try:
        runner = Runner(simulator, channel.send)
    except InputError as error:
        channel.send(str(error))
        return
    channel.send((runner.size_argument, runner.columns))
    answer = partial(_replies, runner, isinstance(simulator, Program), channel.send)
    while True:
        request = channel.receive()
        replies: Iterable[object]
        if isinstance(request, list):
            replies = [list(_batch(answer, request))]
        else:
            replies = answer(Block(*request[1:]), request[0])
        for reply in replies:
            with suppress(OSError, ValueError):
                sys.stdout.flush()
            channel.send(reply)


def _replies(
    runner: Runner, program: bool, notify: Callable[[Notice], None], block: Block, first: int
) -> Iterator[object]:
    """A block's replies. One that a signal to the whole job may have spoilt is made again.

    That is any failure, as a function may have run a program. It is also a program's success, as
    it may have printed what it had so far. The seed stays, so no run is dropped for its value.
    """
    signals, replies, made, sent = len(ends_of_job), runner.replies(block, first), 0, 0
    while (reply := next(replies, _END)) is not _END:
        made += 1
        failed = isinstance(reply, str) or (isinstance(reply, Batch) and reply.failed)
        if signals < len(ends_of_job) <= MOST_ENDS_OF_JOB and (failed or (program and sent)):
            notify(Notice())
            # A function's runs may share a generator, so those before it are made again too.
            kept = max(sent - 1, 0) if program else 0
            signals, replies, made = len(ends_of_job), runner.replies(block, first + kept), kept
        elif made > sent or (isinstance(reply, str) and ends_block(reply, block)):
            sent += 1
            yield _plain(reply)
        else:
            notify(Notice())


def _batch(answer: Callable[..., Iterator[object]], blocks: list[Any]) -> Iterator[object]:
    due = time.monotonic() + BATCH_SECONDS
    for fields in blocks:
        yield from answer(Block(*fields), 0)
        if time.monotonic() > due:
            return


def _plain(reply: object) -> object:
    if isinstance(reply, Batch):
        return reply.values, reply.outputs, reply.failed, reply.error, None, reply.inputs
    return reply


if __name__ == "__main__":
    with suppress(Closed):
        main(*connect())
