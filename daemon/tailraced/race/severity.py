"""Whether a severity finds the runs that turn out worst. It gives a warning, and decides nothing.

The mean weight of some runs is how likely they are in truth, over how often they are drawn. For the
worst runs, that is far below 1 if the severity is of use, and about 1 if it is unrelated.
"""

import math

import numpy as np

from tailrace.samples.batch import Matrix
from tailraced.experiment.definition import Experiment
from tailraced.experiment.severity import Draw

# The check reads an arm's worst runs: 1 in _SHARE of all, but at least _FEWEST and at most _MOST.
_SHARE, _FEWEST, _MOST = 20, 15, 100
# A severity is useless if the worst runs' mean weight is above this. Under an unrelated severity,
# the mean of 100 weights lies 3 standard errors higher.
_USELESS = 0.5
_STANDARD_ERRORS = 3


class _Worst:
    """The worst losses of one output of an arm, the worst first, each beside its weight."""

    def __init__(self) -> None:
        self._kept, self._runs, self._least = np.empty((0, 2)), 0, math.inf

    def extend(self, losses: Matrix, weights: Matrix) -> None:
        both = np.vstack([self._kept, np.column_stack([losses, weights])])
        self._kept = both[np.argsort(-both[:, 0], kind="stable")[: _MOST + 1]]
        self._runs, self._least = self._runs + len(losses), min(self._least, losses.min())

    def weights(self) -> Matrix:
        """The weights of the worst runs.

        Runs that tie at the edge of that set are left out, unless all of it ties above the least
        loss, as at a limit on the loss.
        """
        losses, weights = self._kept[: self._runs // _SHARE + 1].T
        if not len(losses) or losses[0] == losses[-1] > self._least:
            return weights  # type: ignore[no-any-return]
        return weights[losses > losses[-1]]  # type: ignore[no-any-return]


class SeverityCheck:
    """Sees every run of a race that is drawn by severity."""

    def __init__(self, experiment: Experiment) -> None:
        self._severity, self._signs = experiment.severity, experiment.terms().signs
        self._arms = {name: [_Worst() for _ in self._signs] for name in experiment.arms}
        self._spread = float(np.std(Draw(0, 0, None, experiment.candidates).weights(1000)))

    def watch(self, arm: str, runs: Matrix) -> None:
        """Take an arm's next runs, each with a number for every output, and last its weight."""
        for place, worst in enumerate(self._arms[arm]):
            worst.extend(self._signs[place] * runs[:, place], runs[:, -1])

    def warning(self, leader: str) -> str | None:
        """A sentence on the leader's runs, or if they are all alike, on another arm's."""
        for name in leader, *self._arms:
            found = [each for worst in self._arms[name] if len(each := worst.weights()) >= _FEWEST]
            if not found:
                continue
            weights = min(found, key=np.mean)  # it need serve only one of the outputs
            if (mean := weights.mean()) < _USELESS:
                return None
            fault, cure = "seems useless", "Choose a column that foresees large losses"
            if mean > 1 + _STANDARD_ERRORS * self._spread / math.sqrt(len(weights)):
                fault, cure = "seems to point the wrong way", "Give a column with the other sign"
            return (
                f"The severity {self._severity!r} {fault}: the worst runs of {name!r} are drawn "
                f"{1 / mean:.1f} times as often as without it. The weights are still exact, but "
                f"the race takes more runs. {cure}, or leave severity out."
            )
        return None
