"""How chosen arms fare when rows are taken for the truth. No error bound rests on this."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace.problem.objectives import Known, Objective
from tailrace.problem.terms import Terms
from tailrace.rules.pooled.weighted import weighted_risk
from tailrace.samples.empirical import sorted_risk

Floats = NDArray[np.float64]
Arms = Mapping[str, Floats]
"""A row for each run, and a column for each output."""

_RESAMPLES, _PROPORTIONAL_ROWS = 30, 20_000


class Finding(NamedTuple):
    """A clause that names a column and the flag that settles it."""

    text: str
    overturns: bool = True
    """False if the winner stands, though the figures may not."""


def in_proportion(values: Floats, weights: Floats) -> Floats:
    """Rows, each about as often as its weight says."""
    order = np.argsort(values[:, 0], kind="stable")
    running = np.cumsum(weights[order])
    marks = (np.arange(_PROPORTIONAL_ROWS) + 0.5) / _PROPORTIONAL_ROWS * running[-1]
    rows: Floats = values[order[np.searchsorted(running, marks)]]
    return rows


class Choice:
    """The arms that a verdict selected or passed, or else those that look best in `values`."""

    def __init__(self, terms: Terms, values: Arms, selected: Collection[str]) -> None:
        self._terms, self.values, self.is_verdict = terms, values, bool(selected)
        ranked = sorted(values, key=lambda arm: self._risks(arm, values[arm])[::-1])
        # A frontier's cheap arms are worse than others by design, so its best stands for it.
        self.chosen = set(selected if selected and not terms.frontier else ranked[: terms.top])
        self.sign = terms.sign

    def shortfall(self, reading: Arms) -> float:
        """Above 0 if a chosen arm breaks a limit, or a feasible rival beats it by the tolerance."""
        terms, risks = self._terms, {arm: self._risks(arm, own) for arm, own in reading.items()}
        worst, breach = np.max([risks.pop(arm) for arm in self.chosen], axis=0).tolist()
        best = min((risk for risk, over in risks.values() if not over), default=math.inf)
        slack = terms.allowance
        if terms.baseline in risks:
            best, slack = risks[terms.baseline][0], terms.pass_margin
        return float(breach or worst - best - slack.of(best if best < math.inf else 0))

    def is_overturned(self, reading: Arms, readings: int) -> bool:
        """Whether the shortfall is well past its bootstrap error, for one of several readings."""
        shortfall, rng, again = self.shortfall(reading), np.random.default_rng(0), []
        for _ in range(_RESAMPLES):
            resampled = {arm: rng.choice(own, len(own)) for arm, own in reading.items()}
            again.append(max(self.shortfall(resampled), -shortfall))
        return bool(shortfall > (2.5 + math.log(readings) / 2) * np.std(again))

    def _risks(self, arm: str, values: Floats) -> tuple[float, float]:
        """The objective as a loss, and how far past its limit the worst constraint is, or 0."""
        terms = self._terms

        def risk(objective: Objective, output: str | None, sign: float) -> float:
            if isinstance(objective, Known):
                return sign * objective.values[arm]
            losses = sign * values[:, terms.outputs.index(output)]
            if terms.weighted_by:
                return weighted_risk(losses, values[:, -1], objective, terms.relative_weights)
            return sorted_risk(np.sort(losses), objective)

        over = (
            risk(each.objective, each.output, each.sign) - each.sign * each.limit - each.tolerance
            for each in terms.constraints
        )
        return risk(terms.objective, terms.output, terms.sign), max([0.0, *over])
