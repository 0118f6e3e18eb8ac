"""Drawing by severity: which rank each scenario has, and its weight (docs/proof.md, "Severity").

A scenario is the one of rank r among G fresh candidates, with chance q(r), and weighs 1 / (G q(r)).
Rank and weight follow from the seed and the scenario's number. So a run has a weight even if it
crashed. Workers of all releases must agree on them: to change a constant, add a field to `Command`.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailrace.problem.objectives import Objective, VaR
from tailrace.problem.terms import Terms

WEIGHT = "scenario_weight"
"""The output that carries a run's weight."""
# One draw in this many ignores the severity, so no weight is larger. That bounds what a useless
# severity costs, and how much rarer a mild scenario is among the runs than in truth.
MAX_WEIGHT = 5
# The other draws take rank r with a chance proportional to r to the minus this. The shares that a
# CVaR would like fall with the loss beyond the VaR, and a flatter fall serves a rough severity.
_STEEPNESS = 1.25
# A set of candidates has about this many scenarios in the tail, and the winner's runs would have
# about that many if they were plain.
_TAIL_CANDIDATES, _TAIL_RUNS = 10, 50
MAX_CANDIDATES = 1_000_000


class Draw(NamedTuple):
    """Which scenarios the runs of a block meet: those from number `first` on."""

    seed: int
    first: int = 0
    severity: str | None = None
    candidates: int = 1

    def ranks(self, count: int) -> NDArray[np.intp]:
        """Each scenario's rank among its candidates, where 0 is the most severe."""
        bits = np.random.PCG64(self.seed).advance(self.first).random_raw(count)
        return np.searchsorted(_chances(self.candidates)[1], (bits >> 11) / 2**53, "right")

    def weights(self, count: int) -> list[float]:
        """Each scenario's likelihood ratio."""
        chances = _chances(self.candidates)[0][self.ranks(count)]
        return list((1 / (self.candidates * chances)).tolist())


def weighted(terms: Terms) -> Terms:
    """The terms as the rule gets them once there is a severity. Raises `InputError`."""
    if terms.weighted_by is not None:
        raise InputError(
            "weighted_by cannot go with severity, which works out the weights; leave one out"
        )
    if (candidates := candidates_for(terms)) > MAX_CANDIDATES:
        raise InputError(
            f"severity would draw {candidates:,} candidates for each run at this level, and the "
            f"limit is {MAX_CANDIDATES:,}; lower the level, or tilt the draws in the simulator and "
            "give weighted_by"
        )
    try:
        terms = replace(terms, weighted_by=WEIGHT)
    except InputError as error:
        raise InputError(str(error).replace("weighted_by", "severity")) from None
    if terms.min_samples is not None:
        return terms
    return replace(terms, min_samples=max(terms.winner_samples, floor_for(terms)))


def candidates_for(terms: Terms) -> int:
    """G."""
    return _plain_runs(terms, _TAIL_CANDIDATES)


def floor_for(terms: Terms) -> int:
    """The default of `min_samples`: that of a plain race, as a severity may have a blind spot.

    A VaR gets a CVaR's. Its plain race needs none, but its weighted one rests on caps.
    """
    return _plain_runs(terms, _TAIL_RUNS)


def _plain_runs(terms: Terms, in_tail: int) -> int:
    """How many plain runs have `in_tail` of them in the thinnest tail that the race asks about."""
    tails = [
        1 - risk.level
        for risk in (terms.objective, *(each.objective for each in terms.constraints))
        if isinstance(risk, VaR) or (isinstance(risk, Objective) and risk.cvar_weight)
    ]
    return math.ceil(in_tail / min(tails, default=1.0) * (1 - 1e-9))


@lru_cache(maxsize=4)
def _chances(candidates: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """q of each rank, and the points that cut [0, 1) into pieces of those lengths."""
    steep = np.arange(1, candidates + 1) ** -_STEEPNESS
    chances = (1 / candidates + (MAX_WEIGHT - 1) * steep / steep.sum()) / MAX_WEIGHT
    return chances, chances.cumsum()[:-1]
