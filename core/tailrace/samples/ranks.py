"""Ranks, on which the tests for dependence rest, as a heavy tail cannot sway them."""

import numpy as np
from numpy.typing import NDArray


def ranks(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Mid-ranks with a mean of 0 and a sum of squares of 1, or all 0 for a constant."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    centred = (np.cumsum(counts) - counts / 2)[places] - len(values) / 2
    return np.asarray(centred / (np.linalg.norm(centred) or 1))
