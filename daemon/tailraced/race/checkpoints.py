"""A race's checkpoints: those that the log has confirmed, and our own on their way to it."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from tailrace.race.results import Checkpoint, Result
from tailraced.editions import Edition
from tailraced.protocol.steps import Step

MAX_HISTORY = 128
MAX_HISTORY_CELLS = 16_000


class Diverged(Exception):
    """Another daemon logged a different checkpoint first, and we have built on our own."""


class Chain:
    """A race's checkpoints in order, each of which names its parent.

    Rounding can differ between machines and releases, so the first checkpoint logged counts.

    Work goes on from our own without waiting to read it back, but only a confirmed checkpoint is
    ever shown or published.
    """

    def __init__(self, arms: Sequence[str], edition: Edition, step: Step | None) -> None:
        self._arms, self._edition = arms, edition
        self.step = step
        self.confirmed = step.checkpoint(arms) if step else None
        self.history: tuple[Result, ...] = ()
        self._unconfirmed: deque[tuple[Step, Checkpoint]] = deque()
        self._next_in_history, self._stride = 1, 1

    @property
    def head(self) -> Checkpoint | None:
        """The checkpoint from which to go on; None before the opening one."""
        return self._unconfirmed[-1][1] if self._unconfirmed else self.confirmed

    def propose(self, checkpoint: Checkpoint) -> tuple[Step, Checkpoint]:
        """Put a checkpoint after the head. Gives the step to log, and the new head."""
        parent = self._unconfirmed[-1][0] if self._unconfirmed else self.step
        step = Step.of(checkpoint, parent.id if parent else "", self._edition)
        self._unconfirmed.append(
            (step, replace(step.checkpoint(self._arms), sketch=checkpoint.sketch))
        )
        return self._unconfirmed[-1]

    def read(self, step: Step) -> bool:
        """Take in a step from the log. True if it is the next one."""
        if step.parent != (self.step.id if self.step else ""):
            if self.step and self._next_in_history <= step.index <= self.step.index:
                self._remember(step.checkpoint(self._arms))
            return False
        if self._unconfirmed and self._unconfirmed[0][0].id == step.id:
            ours, checkpoint = self._unconfirmed.popleft()
            # An id does not cover the fields that later releases added, so compare those too.
            if not ours.repeats(step):
                raise Diverged
        else:
            checkpoint = step.checkpoint(self._arms)
            if self._unconfirmed:
                raise Diverged
        self.step, self.confirmed = step, checkpoint
        if step.index >= self._next_in_history:
            self._remember(checkpoint)
        return True

    def _remember(self, checkpoint: Checkpoint) -> None:
        self.history += (checkpoint.result,)
        if len(self.history) > min(MAX_HISTORY, MAX_HISTORY_CELLS // len(self._arms)):
            self.history, self._stride = self.history[::2], 2 * self._stride
        self._next_in_history = checkpoint.index + self._stride
