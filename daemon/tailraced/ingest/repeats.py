"""Which observations have come before: by their id, or by where they were forwarded from."""

import re

import msgspec
import numpy as np

from tailraced.protocol.fence import Fence

# Starts the key of a record that was copied from the wrong partition, and names its origin.
FORWARDED = b"forwarded:"
_ORIGIN = re.compile(FORWARDED + rb"(\d{1,9}):(\d{1,19})")


class Remembered(msgspec.Struct, frozen=True):
    """`Repeats` as a monitor stores it. Identities are little-endian integers of 64 bits."""

    ids: tuple[bytes, bytes] = (b"", b"")
    next_from: dict[int, int] | None = None


class Repeats:
    """Finds repeated observations. It remembers between `horizon` and twice as many latest ids."""

    def __init__(self, horizon: int, remembered: Remembered | None = None) -> None:
        self._horizon, known = horizon, remembered or Remembered()
        self._ids, self._older_ids = (set(np.frombuffer(ids, "<i8").tolist()) for ids in known.ids)
        self._begun, self._next_from = remembered is not None, known.next_from or {}

    def begin(self, fence: Fence | None) -> None:
        """Take in the fence of a submission. Only the first one counts."""
        if fence and not self._begun:
            self._next_from = dict(enumerate(fence.ends))
        self._begun = True

    def seen(self, key: bytes | None, identity: int | None) -> bool:
        """Whether a record is a repeat. If not, it is remembered."""
        if key and (origin := _ORIGIN.fullmatch(key)):
            # Each partition is forwarded in order. So a record that goes back is a repeat, or
            # lies behind the fence and was not written for this run.
            partition, offset = int(origin[1]), int(origin[2])
            if offset < self._next_from.get(partition, 0):
                return True
            self._next_from[partition] = offset + 1
        if identity is None:
            return False
        if identity in self._ids or identity in self._older_ids:
            return True
        if len(self._ids) == self._horizon:
            self._older_ids, self._ids = self._ids, set()
        self._ids.add(identity)
        return False

    def remembered(self) -> Remembered:
        """All that a successor needs."""
        ids, older = (np.fromiter(each, "<i8").tobytes() for each in (self._ids, self._older_ids))
        return Remembered((ids, older), self._next_from)
