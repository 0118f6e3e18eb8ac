"""`tailrace demo --monitor`: the daemon's engine on the embedded log, with made-up traffic."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing

import numpy as np

from tailraced.admin import submission
from tailraced.dispatch.queues import LoggedFarm
from tailraced.experiment.definition import Experiment
from tailraced.experiment.sections import ObjectiveTable
from tailraced.notices import say, say_compiling
from tailraced.protocol import messages
from tailraced.protocol.snapshot import ExperimentSnapshot, Snapshot
from tailraced.race.state import RaceContext
from tailraced.runtime import resources
from tailraced.runtime.board import Board
from tailraced.runtime.engine import Engine
from tailraced.runtime.lifetime import stop_signals
from tailraced.transport.base import Topic
from tailraced.transport.opening import open_log

STEPS, STEP_VALUES, STEP_SECONDS = 150, 200, 0.1
_SLOW_STEPS = range(40, 90)


def show_degradation(
    seed: int,
    listen: str | None,
    progress: Callable[[Callable[[], Snapshot]], AbstractContextManager[object]],
) -> ExperimentSnapshot:
    """Feed a monitor to the end of the story, or until a signal comes. Gives its last snapshot."""
    arms, p99, board = ("checkout", "search"), ObjectiveTable("p99"), Board()
    experiment = Experiment(
        name="demo",
        mode="monitor",
        objective=p99,
        window=5000,
        at_most=250.0,
        arms={arm: {} for arm in arms},
    )
    with ExitStack() as stack:
        log = stack.enter_context(closing(open_log(None, create=True)))
        solver = stack.enter_context(resources.solving(say_compiling, warm_up=False))
        if listen:
            serving = resources.listening(listen, board.snapshot, lambda: board.health)
            say(f"Watch at {stack.enter_context(serving)}")
        say(
            'Two services must keep a p99 of 250 ms. "search" takes twice as long from its value '
            f"{_SLOW_STEPS.start * STEP_VALUES + 1:,} to {_SLOW_STEPS.stop * STEP_VALUES:,}."
        )
        submission.submit(log, [experiment])
        context = RaceContext(log, LoggedFarm(log), solver, time.monotonic, attended=True)
        engine = stack.enter_context(closing(Engine(context, board, max_in_flight=1)))
        stopping = stack.enter_context(stop_signals())
        stack.enter_context(progress(board.snapshot))
        steps, shown, next_at = _traffic(seed, arms), 0, 0.0
        while not board.snapshot().experiments or not (
            stopping() or shown == 2 * STEPS * STEP_VALUES
        ):
            if time.monotonic() >= next_at:
                next_at = time.monotonic() + STEP_SECONDS
                for record in next(steps, ()):
                    log.append(Topic.SAMPLES, 0, messages.encode(record))
            engine.step(STEP_SECONDS / 4)
            shown = sum(each.result.samples for each in board.snapshot().experiments)
    return board.snapshot().experiments[0]


def _traffic(seed: int, arms: tuple[str, ...]) -> Iterator[list[messages.Answer]]:
    rng = np.random.default_rng(seed)
    for step in range(STEPS):
        medians = np.array([[50], [100 if step in _SLOW_STEPS else 50]])
        values = (medians * rng.lognormal(0, 0.6, (2, STEP_VALUES))).tolist()
        yield [
            messages.Answer(v=messages.VERSION, experiment="demo", arm=arm, values=own)
            for arm, own in zip(arms, values, strict=True)
        ]
