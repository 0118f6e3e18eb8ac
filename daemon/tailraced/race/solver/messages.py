"""What the daemon and its solver's process tell each other.

The sockets are private to the two, so pickles are safe here. A lane carries one job and then its
reply. The lifeline carries the signals below one way, and the numbers of unwanted referees the
other; when it closes, the solver exits.
"""

import pickle
import struct
from io import BufferedRWPair
from typing import NamedTuple

from tailrace.results import Checkpoint
from tailrace.terms import Terms
from tailraced.ingest.streams import Samples

COMPILING, LOADED = b"c", b"l"
NUMBER = struct.Struct("Q")


class Job(NamedTuple):
    """Asks a referee for the checkpoint after `previous`, or without one for the opening."""

    referee: int
    terms: Terms | None
    """Given in a referee's first job only."""
    samples: list[tuple[int, Samples]]
    """Arms, and their new samples."""
    previous: Checkpoint | None


class RefereeError(Exception):
    """The reply of a referee that raised. A note holds the traceback."""


def send(lane: BufferedRWPair, message: Job | Checkpoint | RefereeError) -> None:
    """Write one message. Large arrays go straight to the socket, with no copy."""
    pickle.dump(message, lane, protocol=5)
    lane.flush()
