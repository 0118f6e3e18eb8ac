"""Whether a severity finds the runs that turn out worst. It gives a warning, and decides nothing.

The mean weight of some runs is how likely they are in truth, over how often they are drawn. For the
worst runs, that is far below 1 if the severity is of use, and about 1 if it is unrelated.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from tailrace.samples.batch import Table
from tailraced.experiment.definition import Experiment

# The worst twentieth of an arm's runs is looked at, if that is this many. Weights have a standard
# deviation under 1.7, so the mean of an unrelated severity's is then 1, give or take 0.35 at most.
_SHARE, _FEWEST = 0.05, 25
_USELESS = 0.5
_STANDARD_ERRORS = 3


def severity_warning(experiment: Experiment, arms: Iterable[tuple[str, Table]]) -> str | None:
    """A sentence on the first of `arms` whose runs tell. A run's numbers end in its weight."""
    for name, runs in arms:
        if found := list(_worst_weights(experiment.signs, runs)):
            weights = min(found, key=np.mean)  # it need serve only one of the outputs
            if weights.mean() < _USELESS:
                return None
            noise = _STANDARD_ERRORS * runs[:, -1].std() / math.sqrt(len(weights))
            fault, cure = "seems useless", "Choose a column that foresees large losses"
            if weights.mean() > 1 + noise:
                fault, cure = "seems to point the wrong way", "Give a column with the other sign"
            return (
                f"The severity {experiment.severity!r} {fault}: the worst runs of {name!r} are "
                f"drawn {1 / weights.mean():.1f} times as often as without it. The weights are "
                f"still exact, but the race takes more runs. {cure}, or leave severity out."
            )
    return None


def _worst_weights(signs: tuple[float, ...], runs: Table) -> Iterator[Table]:
    for place, sign in enumerate(signs if _SHARE * len(runs) >= _FEWEST else ()):
        losses = sign * runs[:, place]
        edge = np.quantile(losses, 1 - _SHARE)
        # Losses that are mostly equal tell by those above the rest, and capped ones by the cap's.
        worst = losses >= edge if np.median(losses) < edge == losses.max() else losses > edge
        if worst.sum() >= _FEWEST:
            yield runs[worst, -1]
