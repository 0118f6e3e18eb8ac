"""Rule version 1's schedules and stored sentences."""

import numpy as np
from numpy.typing import NDArray

from tailrace.editions.v2 import race as later
from tailrace.problem.terms import Terms
from tailrace.race.goals.base import Standing
from tailrace.race.samplers import tracking


class Tracking(tracking.Tracking):
    """Equal shares go to the arms that are ruled out too."""

    def _running(self, active: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return active | (self.terms.tracking == "equal")


def budget_shortfall(terms: Terms, standing: Standing, short: bool) -> str:
    """It advises a tolerance even where there is one."""
    lack = later.budget_shortfall(terms, standing, short)
    return lack.replace("or the tolerance", "or set a tolerance")
