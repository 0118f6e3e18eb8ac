"""Columns of text as numbers that stand for their labels: arms, scenarios and categories."""

import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailrace.problem.terms import MAX_ARMS
from tailraced.experiment.cells import is_missing, is_whole
from tailraced.offline.tables.layout import fold

UNNAMED = -(2**62)  # the identifiers of empty cells count down from here


def coded(cells: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """The different labels in order of appearance, and which of them each cell is."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def mapped(cells: pa.Array, meaning: Callable[[str], Any], kind: type) -> NDArray[Any]:
    """`meaning` of each cell, worked out once for each label."""
    labels, codes = coded(cells)
    return np.array([meaning(label) for label in labels], kind)[codes]


def coded_together(columns: Sequence[pa.Array]) -> tuple[list[tuple[str, ...]], NDArray[Any]]:
    """As `coded`, for the rows of several columns."""
    joined = pc.binary_join_element_wise(*columns, "\0") if len(columns) > 1 else columns[0]
    labels, codes = coded(joined)
    return [tuple(label.split("\0", len(columns) - 1)) for label in labels], codes


class ArmNames:
    """The arm that each label stands for."""

    def __init__(self, only: Sequence[str]) -> None:
        self._only = set(only)
        self._folded = {fold(arm): arm for arm in only}
        self._arm_of: dict[str, str | None] = {}

    def match(self, label: str) -> str | None:
        """The arm; None if it is not among those wanted."""
        if label not in self._arm_of:
            self._arm_of[label] = self._wanted(label) if self._only else self._new(label)
        return self._arm_of[label]

    def _wanted(self, label: str) -> str | None:
        if label in self._only:
            return label
        # Exports put an apostrophe before a name that a spreadsheet would take for a formula.
        return self._folded.get(fold(label)) or self._folded.get(fold(label.removeprefix("'")))

    def _new(self, label: str) -> str:
        label = unicodedata.normalize("NFC", label)
        if (other := self._folded.setdefault(fold(label), label)) != label:
            raise InputError(
                f"has arms {other!r} and {label!r}, which differ only in case or spacing; "
                "list the arms that you mean with --only"
            )
        if len(self._folded) > MAX_ARMS:
            raise InputError(f"has more than the limit of {MAX_ARMS} arms; check the arm column")
        return label


class Identifiers:
    """Seeds and the like. A whole number from 0 on stands for itself, and other labels are < 0."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._unnamed = 0

    def of(self, cells: pa.Array) -> NDArray[np.int64]:
        """The number of each cell. Each empty one gets a number of its own."""
        with suppress(pa.ArrowInvalid):
            numbers: NDArray[np.int64] = cells.cast(pa.int64()).to_numpy()
            if numbers.min() >= 0:
                return numbers
        numbers = mapped(cells, self._code, np.int64)
        empty = np.flatnonzero(numbers == UNNAMED)
        numbers[empty] -= self._unnamed + np.arange(len(empty))
        self._unnamed += len(empty)
        return numbers

    def label(self, number: int) -> str:
        """What a number stands for."""
        return next((label for label, code in self._codes.items() if code == number), str(number))

    def _code(self, label: str) -> int:
        if is_missing(label):
            return UNNAMED
        if is_whole(label) and 0 <= (number := Decimal(label.replace(",", "."))) < 2**63:
            return int(number)
        return self._codes.setdefault(label, -1 - len(self._codes))
