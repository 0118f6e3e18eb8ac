"""Whether each value of a series says something of the next one."""

import math

import numpy as np
from numpy.typing import NDArray

from tailrace.samples.ranks import ranks

Floats = NDArray[np.float64]


def serial_correlation(values: Floats) -> tuple[float, float]:
    """The rank correlation of neighbours (Wald and Wolfowitz), and its standard error.

    In a random order the error is 1 / sqrt(n). Where a few values carry it all, as among many
    ties, the normal law fails; so it is never less than the root of the terms' sum of squares.
    """
    own = ranks(values)
    products = own[1:] * own[:-1]
    return float(products.sum()), max(1 / math.sqrt(len(values)), float(np.linalg.norm(products)))
