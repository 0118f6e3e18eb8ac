"""The environments in which a study's runs were made, so that later runs can match them."""

from collections.abc import Callable, Iterator

import msgspec

from tailraced.protocol import catalog
from tailraced.transport.base import Log, Topic
from tailraced.worker.environment import DASK_HASH_SEED, Environment, chosen_hash_seed

MOST_KEPT = 6
# Its number is the version of the record, which holds a list of environments, the latest first.
_KEY = b"environments-1"
# Releases up to 0.3 stored none. These are what they had on one machine, and on Dask.
_UNRECORDED = [Environment("0", None), Environment(DASK_HASH_SEED, 1)]


class Environments:
    """A study keeps its hash seed. It goes back to an earlier limit on threads only if it must."""

    def __init__(self, log: Log, wanted: Environment, use: Callable[[Environment], None]) -> None:
        """`use` gives an environment to the pool, for the blocks that start from then on."""
        self._log, self._use = log, use
        self._known = _UNRECORDED if catalog.read_listings(log) else []
        for record in log.read(Topic.STATUS, 0):
            if record.key == _KEY and record.value:
                self._known = msgspec.json.decode(record.value, type=list[Environment])
        if self._known and not chosen_hash_seed():
            wanted = wanted._replace(hash_seed=self._known[0].hash_seed)
        self._switch(wanted)

    def others(self) -> Iterator[str]:
        """Use and describe each earlier environment. Unless left early, go back to the present."""
        present, *earlier = self._known
        for each in earlier:
            self._switch(each)
            yield str(each)
        self._switch(present)

    def _switch(self, environment: Environment) -> None:
        self._use(environment)
        known = list(dict.fromkeys([environment, *self._known]))[:MOST_KEPT]
        if known != self._known:
            self._known = known
            self._log.append(Topic.STATUS, 0, msgspec.json.encode(known), _KEY)
