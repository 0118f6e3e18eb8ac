"""A run of many values in a row of fixed width, which serves any level and either direction.

A row holds the run's size, its `edges`, and two things about each bin between adjacent edges.

- An **edge** is an order statistic, exactly. `ranks` says which: every value near both ends, and
  then ever fewer towards the middle. A run of up to `EDGES` values is all edges.
- A bin's **mean** is that of the values that rank strictly between its edges, or 0 if none does.
  With the edges, it bounds the run's sum of excesses over any threshold from both sides.
- A bin's **marks** place `MARKS` more order statistics, evenly spaced in rank, to one byte each:
  0 at the low edge, 255 at the high edge, and otherwise c if the value lies between (c - 1) / 254
  and c / 254 of the way. They bound the run's count above any threshold from both sides.

The layout and `ranks` are a stored format, version 1. Only NumPy is imported, for workers' sake.
"""

import base64
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailrace.errors import InputError
from tailrace.samples.inputs import as_samples

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]

VERSION = 1
MAX_RUN_SIZE = 10_000_000
EDGES, MARKS, STEPS = 170, 6, 254
BINS = EDGES - 1
WIDTH = 1 + EDGES + 2 * BINS
# The columns after the size. A bin's marks are the bytes of one whole number, the lowest first.
EDGE_COLUMNS = slice(1, 1 + EDGES)
MEAN_COLUMNS = slice(1 + EDGES, 1 + EDGES + BINS)
MARK_COLUMNS = slice(1 + EDGES + BINS, WIDTH)

_BYTES = 256.0 ** np.arange(MARKS)
_SHRINK = 2.0**-32  # exact, and keeps the sum of any run within the range of a float
_HUGE = 1e290
_RUNS_AT_ONCE = 64  # summarising takes about 50 kB a run meanwhile


def _depths() -> _Ints:
    """For each growth g, how far the edges lie from an end: 0, and then d + 1 + d g // 1024."""
    growth = np.arange(256)
    depths = np.zeros((len(growth), EDGES // 2), dtype=np.int64)
    for k in range(1, EDGES // 2):
        depths[:, k] = depths[:, k - 1] + 1 + depths[:, k - 1] * growth // 1024
    return depths


_DEPTHS = _depths()


def ranks(size: ArrayLike) -> _Ints:
    """The edges' places in the sorted run, from 0; a row for each of several sizes.

    The growth is the least whose last depth reaches the middle. Depths stop there, so ranks repeat.
    """
    last = np.maximum(np.asarray(size, dtype=np.int64) - 1, 0)
    depths = np.minimum(_DEPTHS[_DEPTHS[:, -1].searchsorted(last // 2)], last[..., None] // 2)
    return np.concatenate([depths, last[..., None] - depths[..., ::-1]], axis=-1)


def mark_ranks(edge_ranks: _Ints) -> _Ints:
    """The places of each bin's marks: the nearest to 1/7, ..., 6/7 of the way."""
    parts, gaps = MARKS + 1, np.diff(edge_ranks)[..., None]
    places: _Ints = edge_ranks[..., :-1, None] + (np.arange(1, parts) * gaps + parts // 2) // parts
    return places


def summarise(values: ArrayLike, field: str = "a run's values") -> _Floats:
    """The row of one run: a list, an array, or one number. It may be empty.

    Raises:
        InputError: If they are not finite numbers in a flat list, or over `MAX_RUN_SIZE` of them.
    """
    _refuse_size(len(values) if isinstance(values, (list, tuple, range)) else 0, field)
    _refuse_size(getattr(values, "size", 0), field)
    # A plain array needs only its ends checked, as sorting puts whatever is not finite there.
    plain = type(values) is np.ndarray and values.dtype == np.float64 and values.ndim == 1
    run = np.array(values if plain else as_samples(values, field), dtype=np.float64)
    run.sort()
    if len(run) and not -math.inf < run[0] <= run[-1] < math.inf:
        as_samples(values, field)  # names the first such value
    _refuse_size(len(run), field)
    if len(run) < 2:
        return of_numbers(run)[0] if len(run) else np.zeros(WIDTH)
    return of_sorted(run)


def of_blocks(values: _Floats, size: int) -> _Floats:
    """A row for each whole `size` of finite values, with each column's summary side by side."""
    columns = math.prod(values.shape[1:])
    blocks = values[: len(values) // size * size].reshape(-1, size, columns)
    runs = np.sort(blocks.transpose(0, 2, 1)).reshape(-1, size)
    if size == 1 or not len(runs):
        rows = of_numbers(runs.ravel())
    else:
        pieces = np.array_split(runs, math.ceil(len(runs) / _RUNS_AT_ONCE))
        rows = np.concatenate([of_sorted(piece) for piece in pieces])
    return rows.reshape(len(blocks), columns * WIDTH)


@np.errstate(all="ignore")
def of_sorted(runs: _Floats) -> _Floats:
    """The row of a sorted run of two or more finite values; or of each, in a table of such runs.

    For runs of some thousands the time goes to the count of NumPy calls, so these work in place.
    """
    size = runs.shape[-1]
    plan, rows = _plan(size), np.empty((*runs.shape[:-1], WIDTH))
    edges, means = runs.take(plan.edges, -1), rows[..., MEAN_COLUMNS]
    rows[..., 0], rows[..., EDGE_COLUMNS] = size, edges
    low, high, marked = edges[..., :-1], edges[..., 1:], runs.take(plan.marks, -1)
    huge = (max(-runs[0], runs[-1]) if runs.ndim == 1 else abs(edges).max()) > _HUGE
    sums = np.add.reduceat(runs * _SHRINK if huge else runs, plan.cuts, axis=-1)[..., ::2]
    np.divide(sums, plan.divisors, out=means)
    if huge:
        means /= _SHRINK
    # Rounding must not carry a mean out of its bin.
    np.minimum(np.maximum(means, low, out=means), high, out=means)
    means *= plan.filled
    is_open = high > low
    low, high = low[..., None, :], high[..., None, :]
    if huge:
        shrink = np.where(high - low < np.inf, 1.0, 0.5)
        codes, widths = marked * shrink - low * shrink, high * shrink - low * shrink
    else:
        codes, widths = marked - low, high - low
    codes /= widths
    codes *= STEPS
    # `fmax` also replaces the 0 / 0 of a bin with no width, whose marks `is_open` then clears.
    np.fmax(np.ceil(codes, out=codes), marked > low, out=codes)
    codes += marked == high
    np.multiply(_BYTES @ codes, is_open, out=rows[..., MARK_COLUMNS])
    rows += 0.0  # no negative zeros, whose order a sort leaves open
    return rows


def of_numbers(numbers: _Floats) -> _Floats:
    """A row for each of some finite numbers, as a run of size 1."""
    rows = np.zeros((len(numbers), WIDTH))
    rows[:, 0], rows[:, EDGE_COLUMNS] = 1, numbers[:, None] + 0.0
    return rows


def negated(rows: _Floats) -> _Floats:
    """The rows of the same runs with every value's sign changed."""
    flipped = np.array(rows, dtype=np.float64)
    for columns in EDGE_COLUMNS, MEAN_COLUMNS:
        flipped[..., columns] = 0.0 - rows[..., columns][..., ::-1]
    edges = flipped[..., EDGE_COLUMNS]
    codes = (STEPS + 1 - marks(rows))[..., ::-1, ::-1]
    flipped[..., MARK_COLUMNS] = np.where(edges[..., 1:] > edges[..., :-1], codes @ _BYTES, 0.0)
    return flipped


def scaled(rows: _Floats, factor: float) -> _Floats:
    """The rows of the same runs with every value times `factor`, which is not 0."""
    rows = rows if factor > 0 else negated(rows)
    if abs(factor) != 1:
        rows = np.array(rows)
        rows[..., EDGE_COLUMNS.start : MEAN_COLUMNS.stop] *= abs(factor)  # marks are relative
    return rows


def sizes(rows: _Floats) -> _Ints:
    """How many values each run has."""
    return rows[..., 0].astype(np.int64)


def means(rows: _Floats) -> _Floats:
    """Each run's mean, or 0 if it is empty."""
    values, counts = atoms(rows)
    found: _Floats = (values * (counts / np.maximum(rows[..., :1], 1))).sum(axis=-1)
    return np.clip(found, values[..., 0], values[..., -1])


def extremes(rows: _Floats) -> tuple[_Floats, _Floats]:
    """Each run's least and greatest value, or 0 if it is empty."""
    return rows[..., EDGE_COLUMNS.start], rows[..., EDGE_COLUMNS.stop - 1]


def atoms(rows: _Floats) -> tuple[_Floats, _Ints]:
    """Each run's edges and bin means in turn, and how many values, if any, each stands for."""
    gaps = np.diff(ranks(sizes(rows)))
    values = np.empty((*rows.shape[:-1], EDGES + BINS))
    counts = np.empty(values.shape, dtype=np.int64)
    values[..., ::2], values[..., 1::2] = rows[..., EDGE_COLUMNS], rows[..., MEAN_COLUMNS]
    counts[..., 0], counts[..., 2::2] = rows[..., 0] > 0, gaps > 0
    counts[..., 1::2] = np.maximum(gaps - 1, 0)
    return values, counts


def marks(rows: _Floats) -> NDArray[np.uint8]:
    """Each bin's marks, on a last axis of `MARKS`."""
    packed = np.ascontiguousarray(rows[..., MARK_COLUMNS], dtype="<u8")
    return packed[..., None].view(np.uint8)[..., :MARKS]


def encode(row: _Floats) -> float | list[float] | dict[str, Any]:
    """A row for JSON: a small run's sorted values, or else an object of about 5 kB."""
    size = int(row[0])
    if size <= EDGES:
        values, counts = atoms(row)
        run: list[float] = values[counts > 0].tolist()
        return run[0] if size == 1 else run
    parts = {
        "edges": row[EDGE_COLUMNS].astype("<f8"),
        "means": row[MEAN_COLUMNS].astype("<f8"),
        "marks": marks(row),
    }
    texts = {name: base64.b64encode(part.tobytes()).decode() for name, part in parts.items()}
    return {"version": VERSION, "size": size, **texts}


def decode(value: object, field: str = "a run") -> _Floats:
    """The row that `encode` wrote. A number, or a list of any length, is taken as a run's values.

    Raises:
        InputError: If `value` is none of these, or its parts are out of order.
    """
    if not isinstance(value, dict):
        run: list[Any] = value if isinstance(value, list) else [value]
        _refuse_size(len(run), f"the values of {field}")
        if not set(map(type, run)) <= {int, float}:
            raise InputError(f"{field} is not made of numbers; give a list of them, or a summary")
        return summarise(run, f"the values of {field}")
    version, size = value.get("version"), value.get("size")
    if type(version) is not int or version != VERSION:
        raise InputError(
            f"{field} has summary version {version!r:.20}; write version {VERSION}, or upgrade"
        )
    if type(size) is not int or not EDGES < size <= MAX_RUN_SIZE:
        raise InputError(
            f"{field} has size {size!r:.20}; a summary is for {EDGES + 1} to {MAX_RUN_SIZE:,} "
            "values, so give fewer as a list, and cut more into several runs"
        )
    edges = _part(value, "edges", "<f8", EDGES, field)
    centres = _part(value, "means", "<f8", BINS, field)
    codes = _part(value, "marks", "u1", BINS * MARKS, field).reshape(BINS, MARKS)
    low, high, gaps = edges[:-1], edges[1:], np.diff(_plan(size).edges)
    sound = {
        "edges": np.isfinite(edges).all() and np.where(gaps, low <= high, low == high).all(),
        "means": np.where(gaps > 1, (low <= centres) & (centres <= high), centres == 0).all(),
        "marks": (codes[:, :-1] <= codes[:, 1:]).all() and not codes[low == high].any(),
    }
    for name, holds in sound.items():
        if not holds:
            raise InputError(f"{field} has {name} that no sorted run gives; mend what wrote them")
    row: _Floats = np.concatenate([[size], edges, centres, codes @ _BYTES]) + 0.0
    return row


def _part(value: dict[str, Any], name: str, kind: str, count: int, field: str) -> NDArray[Any]:
    length = count * np.dtype(kind).itemsize
    try:
        data = base64.b64decode(value[name], validate=True)
    except (KeyError, TypeError, ValueError):
        data = b""
    if len(data) != length:
        raise InputError(f"{field} has no readable {name}; give {length:,} bytes in base64")
    return np.frombuffer(data, dtype=kind)


def _refuse_size(size: object, field: str) -> None:
    if isinstance(size, int) and size > MAX_RUN_SIZE:
        raise InputError(
            f"{field} are {size:,}, and the limit is {MAX_RUN_SIZE:,}; make each run shorter, "
            "or keep every tenth value"
        )


class _Plan(NamedTuple):
    """Where to read a sorted run of one size."""

    edges: _Ints
    marks: _Ints
    cuts: _Ints
    """Where each bin's own values start and end."""
    divisors: _Floats
    """How many those are, or 1 if none."""
    filled: _Floats
    """1 for a bin that has some, and else 0."""


@lru_cache(maxsize=256)
def _plan(size: int) -> _Plan:
    at = ranks(size)
    cuts = np.column_stack([np.minimum(at[:-1] + 1, size - 1), at[1:]]).ravel()
    inner = np.diff(at) - 1.0
    return _Plan(at, np.ascontiguousarray(mark_ranks(at).T), cuts, inner.clip(1), inner.clip(0, 1))
