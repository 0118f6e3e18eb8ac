"""A block of runs, and the seed of each."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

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
    seed_is_generator: bool = False
    """Whether `simulate(params, seed)` gets the generator itself, as under rule version 1."""


class Runs(NamedTuple):
    """A simulator that is set up for one block."""

    make: Callable[[int], Any]
    """Makes the run at a position, and gives what it returned. Positions come in order."""
    vectorised: bool = False
    """Whether `make(0)` makes the whole block."""
    external: bool = False
    """Whether each run is a process, which has the whole timeout to itself."""


Model = Callable[[Block, int], Runs]
"""A loaded simulator. It takes a block, and the position of the first run that is wanted."""


def run_entropy(block_seed: int, position: int) -> bytes:
    """The SHA-256 of `BLOCK_SEED:POSITION`. Each generator of a run has its own part of it."""
    return hashlib.sha256(b"%d:%d" % (block_seed, position)).digest()


def run_seed(entropy: bytes) -> int:
    """The integer that a simulator gets, from the first 8 bytes.

    Seeds are drawn with replacement. Two runs of a long race may share one, and that is what keeps
    runs independent: avoiding the seeds already used would tie each run to those before it.
    """
    return 1 + int.from_bytes(entropy[:8]) % MAX_SEED
