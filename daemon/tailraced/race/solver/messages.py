"""What the daemon and its solver's process tell each other.

A lane carries one job and then its reply. On one more channel the solver gives its `Condition`
once a second, and is answered with the numbers of the referees that are no longer wanted.
"""

from enum import Enum, auto
from typing import NamedTuple

from tailrace.problem.terms import Terms
from tailrace.race.results import Checkpoint
from tailrace.samples.batch import Matrix

BEAT_SECONDS = 1.0


class Loading(Enum):
    """When the solver loads or compiles its kernels. It is the first thing that it is told."""

    ALL = auto()
    """Before the first job, so that no race holds up another."""
    ON_DEMAND = auto()
    """As a checkpoint needs each. The blocks that were asked for ahead run meanwhile."""
    ON_TWO_CORES = auto()
    """The same, with the help of `precompile`."""


class Condition(Enum):
    """How far the solver has come with its kernels."""

    LOADING = auto()
    COMPILING = auto()
    """Sent once, between two beats, when a kernel is not found on disk."""
    READY = auto()


class Job(NamedTuple):
    """Asks a referee for the checkpoint after `previous`, or without one for the opening."""

    referee: int
    terms: Terms | None
    """Given in a referee's first job only."""
    samples: list[tuple[int, Matrix]]
    """Arms, and their new samples, in the order of each arm's stream."""
    previous: Checkpoint | None


class RefereeError(Exception):
    """The reply of a referee that raised. A note holds the traceback."""
