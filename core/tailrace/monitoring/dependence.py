"""How far a stream's values depend on each other. It is a rough test, on which no claim rests."""

import math

import numpy as np

from tailrace.kernels import Floats
from tailrace.samples.ranks import ranks

# A change of law looks like dependence, but only in its own stretch. So the median of five
# stretches is blind to a degradation and its recovery.
_STRETCHES = 5
LEAST_VALUES, MOST_VALUES = 100, 50_000
# Among fewer values even a queue's dependence often goes unseen.
TELLING_VALUES = 250
_LEAST_TAIL = 20
_LEAST_CORRELATION, _LEAST_ERRORS = 0.1, 3
# A batch is too short under this many clumps, and the one that is named has that many. The gap
# keeps a named batch from being faulted at the next look. `benchmarks/monitor.py queues` tries it.
_TOO_FEW_CLUMPS, _NAMED_CLUMPS = 2, 8


def clump_size(losses: Floats, level: float) -> float:
    """How many consecutive losses tell as much as one independent loss; 1 if none shows more.

    It is the integrated autocorrelation time of the ranks, or of being in the tail if that is more.
    """
    length = len(losses) // _STRETCHES
    tail = min(max(round((1 - level) * length), _LEAST_TAIL), length // 4)
    times = []
    for stretch in losses[-length * _STRETCHES :].reshape(_STRETCHES, -1):
        own = ranks(stretch)
        far = own > np.partition(own, -tail - 1)[-tail - 1]
        times.append([_correlation_time(own), _correlation_time(far - far.mean())])
    return float(np.median(times, axis=0).max())


def batch_for(clump: float, batch: int, most: int) -> int | None:
    """A round batch, of at most `most`, that would do where `batch` is too short."""
    if clump == 1 or batch >= min(_TOO_FEW_CLUMPS * clump, most):
        return None
    unit: int = 10 ** math.floor(math.log10(wanted := _NAMED_CLUMPS * clump))
    return min(most, next(unit * each for each in (1, 2, 5, 10) if unit * each >= wanted))


def _correlation_time(centred: Floats) -> float:
    needed = max(_LEAST_CORRELATION, _LEAST_ERRORS / math.sqrt(len(centred)))
    if (centred[1:] * centred[:-1]).sum() <= needed * np.square(centred).sum():
        return 1.0
    covariances = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(centred))) ** 2)
    until = np.argmax(covariances <= 0)
    # Rounded, so that machines whose transforms differ in the last bit agree.
    return round(float(2 * covariances[:until].sum() / covariances[0] - 1), 2)
