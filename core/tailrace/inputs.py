"""Where a user's numbers become float64, or are refused."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailrace.errors import InputError


def as_samples(values: ArrayLike, field: str = "samples") -> NDArray[np.float64]:
    """`values` as a flat float64 array of finite numbers."""
    try:
        samples = np.atleast_1d(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{field} are not numbers ({error}); give a list or an array") from None
    if samples.ndim != 1:
        raise InputError(f"{field} have shape {samples.shape}; give a flat list")
    if not np.isfinite(samples).all():
        place = int(np.argmin(np.isfinite(samples)))
        raise InputError(f"{field} have {samples[place]} at position {place}; give finite numbers")
    return samples
