"""A block of runs, and the seed of each."""

import hashlib
import random
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tailrace.samples.batch import Inputs
from tailraced.experiment.severity import Draw
from tailraced.protocol.messages import Command

TIMEOUT_SECONDS = 3600.0  # for a block, unless the user gives another

# Importing a model may compile it, or load its data.
LOADING_SECONDS = 600.0
# Seeds run from 1 to this. Some generators in C stall on 0, and minstd on 2**31 - 1 too.
MAX_SEED = 2**31 - 2
# The reply with which a process says that it will send each run as it ends.
ONE_BY_ONE = None


class Block(NamedTuple):
    """What to simulate. The values depend on this alone."""

    params: Mapping[str, Any]
    seed: int
    size: int
    paired: bool = False
    """Whether each run gets a generator of its own, so that arms stay in step."""
    output: str | None = None
    """The output that gives the values; None for a simulator's only one."""
    needs: tuple[str, ...] = ()
    """Other outputs, without which a run has failed."""
    partial: bool = False
    """Whether to carry on after a run that fails."""
    seed_form: str = "auto"
    """What `simulate(params, seed)` is offered: the experiment's key of that name."""
    pooled: bool = False
    """Whether a run gives many values, which are summarised."""
    vectorised: bool = False
    """Whether a function that takes `size` makes a paired block in one call."""
    racing: bool = False
    """Whether a verdict may rest on it, so that some runs are made again to look for leaks."""
    lost_trials: int = 0
    """How many trial calls for this arm have crashed or hung, and are not to be made again."""
    draw: Draw | None = None
    """Which scenarios it meets, if the simulator has any. None stands for the first of `seed`."""
    columns: Mapping[str, Any] | None = None
    """Those scenarios, with a row for each run. The process that makes the runs fills them in."""

    @property
    def whole(self) -> bool:
        """Whether a function that takes `size` is given the whole block.

        A run may then share numbers with other runs of the arm that it is paired with. Scenarios
        are no longer independent, so the rule must have been told.
        """
        return self.vectorised or not self.paired

    @classmethod
    def of(cls, command: Command) -> "Block":
        """What a command asks to be simulated."""
        return cls(
            command.params,
            command.seed if command.shared_seed is None else command.shared_seed,
            command.count,
            command.paired,
            command.output,
            command.needs[:-1]
            if command.severity
            else command.needs,  # `answer_to` adds the weight
            command.partial,
            command.seed_form or _released_seed_form(command),
            command.pooled,
            command.vectorised,
            racing=True,
            draw=command.draw,
        )


def _released_seed_form(command: Command) -> str:
    """What a command of release 0.1 or 0.2 meant. With no sign of 0.2, it is taken as 0.1's."""
    of_second = command.paired or command.output or command.needs or command.simulator
    return "integer" if of_second and not command.seed_is_generator else "auto"


class Notice(NamedTuple):
    """May come before any reply. It starts the timeout afresh, and may warn of something."""

    warning: str = ""
    trial: bool = False
    """Whether what follows is a trial call, whose crash or hang is no failure of the block."""
    inputs: Inputs | None = None
    """Those of the runs that follow one by one, so that a run which crashes has its own."""


class Runs(NamedTuple):
    """A simulator that is set up for one block."""

    make: Callable[[int], Any]
    """Makes the run at a position, and gives what it returned. Positions come in order."""
    vectorised: bool = False
    """Whether `make(0)` makes the whole block."""
    external: bool = False
    """Whether each run is a process, which has the whole timeout to itself."""
    warnings: set[str] | None = None
    """What the user should know of the simulator. It fills as runs are made."""
    inputs: Inputs | None = None
    """The scalar columns of the block's scenarios."""


Model = Callable[[Block, int], Runs]
"""A loaded simulator. It takes a block, and the position of the first run that is wanted."""


def run_entropy(block_seed: int, position: int) -> bytes:
    """The SHA-256 of `BLOCK_SEED:POSITION`. Each generator of a run has its own part of it."""
    return hashlib.sha256(b"%d:%d" % (block_seed, position)).digest()


def seed_globals(entropy: bytes) -> None:
    """Seed `random` and NumPy's global generator.

    Not with the run's integer itself, or `random` would repeat a `random.Random(seed)`.
    """
    random.seed(int.from_bytes(entropy[8:16]))
    np.random.seed(int.from_bytes(entropy[16:20]))


def run_seed(entropy: bytes) -> int:
    """The integer that a simulator gets, from the first 8 bytes.

    Seeds are drawn with replacement. Two runs of a long race may share one, and that is what keeps
    runs independent: avoiding the seeds already used would tie each run to those before it.
    """
    return 1 + int.from_bytes(entropy[:8]) % MAX_SEED
