"""What the columns that no flag named hold, in a random sample of each arm's rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tailraced.offline.tables.grid import Chunk
from tailraced.offline.tables.meanings import unit_named
from tailraced.offline.tables.typed import as_labels
from tailraced.offline.tables.values import Floats

SAMPLED_ROWS = 8192
_MOST_UNITS = 50


@dataclass(frozen=True)
class Rows:
    """About `SAMPLED_ROWS` of an arm's rows, or all, in order. None of them failed."""

    values: Floats
    unused: Mapping[str, pa.Array]
    """As text, by the column's name."""


class Unused:
    """Keeps the rows whose lot, times their arm's rows, is under `SAMPLED_ROWS`."""

    def __init__(self, columns: Mapping[int, str], units: dict[str, dict[str, None]]) -> None:
        """`units` gets every label of each column that starts with a unit."""
        self._columns, self._units, self._rng = columns, units, np.random.default_rng(0)
        self._cells: dict[int, list[pa.Array]] = {column: [] for column in columns}
        self._places: list[NDArray[np.intp]] = []
        self._lots: list[Floats] = []
        self._counts = np.zeros(1, np.int64)

    def watch(self, batch: Chunk, arms: NDArray[Any]) -> None:
        """Take the next rows, with the code of each one's arm."""
        if not self._columns:
            return
        start, counts = self._counts.sum(), np.bincount(arms, minlength=len(self._counts))
        counts[: len(self._counts)] += self._counts
        self._counts, lots = counts, self._rng.random(len(arms))
        kept = np.flatnonzero(lots * counts.take(arms) < SAMPLED_ROWS)
        self._places.append(start + kept)
        self._lots.append(lots[kept])
        for column, name in self._columns.items():
            self._cells[column].append(cells := batch.unused(column, kept))
            if name in self._units or any(map(unit_named, cells[:2].to_pylist())):
                labels = as_labels(batch.unused(column, np.arange(len(arms))).unique())
                some = dict.fromkeys(labels[:_MOST_UNITS].tolist())
                self._units.setdefault(name, {}).update(some)

    def sample(self, values: Floats, arms: NDArray[Any], failed: NDArray[Any]) -> list[Rows]:
        """The sample of each arm, given all the rows. `values` has a row for each output."""
        if not self._places:
            return []
        places = np.concatenate(self._places)
        kept = np.concatenate(self._lots) * self._counts[arms[places]] < SAMPLED_ROWS
        kept &= ~failed[places]
        places, cells = places[kept], {}
        for column, name in self._columns.items():
            parts = self._cells[column]
            if len({part.type for part in parts}) > 1:
                parts = list(map(as_labels, parts))
            cells[name] = as_labels(pa.concat_arrays(parts).filter(kept))
        owns = (np.flatnonzero(arms[places] == arm) for arm in range(len(self._counts)))
        return [
            Rows(values[:, places[own]].T, {name: text.take(own) for name, text in cells.items()})
            for own in owns
        ]
