"""A cache of compiled kernels that can cost time, but never a race.

Numba's own raises on a full disk, and at every start once a file is cut short. It also numbers its
files without a lock, so two machines that share a folder can each take a number for their own
code, and one then runs what was made for the other's processor.
"""

import pickle
import zlib
from contextlib import suppress
from typing import Any

from numba.core import caching, serialize
from numba.core.runtime import rtsys


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Whatever cannot be read is compiled again, and a failure to store it is ignored."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own load_overload first imports everything that it can compile, which takes half a
        # second. Loading stored code needs only the runtime. If a kernel must be compiled after
        # all, Numba imports the rest then.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Each file holds a checksum, and its own key, which names the types and the processor."""

    def save(self, key: Any, data: Any) -> None:
        entry = serialize.dumps((key, data))
        super().save(key, (zlib.crc32(entry), entry))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle may raise anything
            checksum, entry = super().load(key)
            if zlib.crc32(entry) == checksum:
                made_for, data = pickle.loads(entry)
                return data if made_for == key else None
        return None

    def _load_index(self) -> Any:
        with suppress(Exception):
            return super()._load_index()
        return {}
