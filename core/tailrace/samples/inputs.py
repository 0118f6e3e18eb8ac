"""Where a user's samples become float64, or are refused. Single numbers pass through `errors`."""

import warnings
from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailrace.errors import InputError


class ByArm(Protocol):
    """Something for each arm: a mapping, or a data frame with a column for each."""

    def items(self) -> Iterable[tuple[Any, Any]]:
        """Each arm's name, and what it has."""


def as_samples(values: ArrayLike, field: str = "samples") -> NDArray[np.float64]:
    """`values` as a flat float64 array of finite numbers."""
    samples = np.atleast_1d(as_floats(values, field))
    if samples.ndim != 1:
        raise InputError(f"{field} have shape {samples.shape}; give a flat list")
    if not np.isfinite(samples).all():
        place = int(np.argmin(np.isfinite(samples)))
        raise InputError(f"{field} have {samples[place]} at position {place}; give finite numbers")
    return samples


def as_arms(given: ByArm, field: str) -> dict[str, Any]:
    """A mapping or a data frame as a dict, whose values are still to be checked."""
    if not callable(getattr(given, "items", None)):
        raise InputError(
            f"{field} is of type {type(given).__name__}; give a mapping from each arm's name to "
            "its samples, or a data frame with a column for each arm"
        )
    arms: dict[str, Any] = {}
    for arm, values in given.items():
        if arm in arms:
            raise InputError(f"{field} has {arm!r} twice; give each arm its own name")
        arms[arm] = values
    if not arms:
        raise InputError(f"{field} has no arms; give samples for each arm")
    return arms


def as_floats(values: ArrayLike, field: str) -> NDArray[np.float64]:
    """`values` as a float64 array of any shape, whose numbers need not be finite."""
    try:
        array = np.asanyarray(values)
        _refuse_missing(array, field)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        with np.errstate(over="ignore"):
            floats = np.asarray(array, dtype=np.float64)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{field} are not numbers ({error}); give a list or an array") from None
    if array.dtype.kind in "mM":
        unit = np.datetime_data(array.dtype)[0]
        warnings.warn(
            f"{field} are times, and count in their own unit ({unit}), which another array may "
            "not share; divide them by a unit such as numpy.timedelta64(1, 's')",
            stacklevel=4,
        )
    return floats


def _refuse_missing(array: NDArray[Any], field: str) -> None:
    """Refuse the gaps that a cast would turn into ordinary numbers."""
    if hasattr(array, "mask"):
        _refuse(np.ma.getmaskarray(array), "a masked value", field)
    if array.dtype.kind in "mM":
        _refuse(np.isnat(array), "NaT", field)
    elif array.dtype.kind == "O":
        times = np.timedelta64 | np.datetime64
        _refuse([isinstance(one, times) and np.isnat(one) for one in array.flat], "NaT", field)


def _refuse(missing: ArrayLike, what: str, field: str) -> None:
    if np.any(missing):
        raise InputError(
            f"{field} have {what} at position {int(np.argmax(missing))}; give finite numbers"
        )
