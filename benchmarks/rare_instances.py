"""Rare tails, each as a function that draws scenarios and one that gives every design's loss."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

Scenarios = Mapping[str, Any]


class Instance(NamedTuple):
    """A race on a CVaR. The scenarios have a column `severity`."""

    draw: Callable[[np.random.Generator, int], Scenarios]
    losses: Callable[[Scenarios], list[Any]]
    level: float
    tolerance: float


def _storms(rng: np.random.Generator, n: int) -> Scenarios:
    return {"severity": rng.gumbel(2, 0.45, n), "wind": rng.lognormal(0, 0.25, n)}


def _levees(storms: Scenarios) -> list[Any]:
    """Building and flooding, for six heights. The surge is the severity."""
    heights = 4.5, 5.0, 5.5, 6.0, 6.5, 7.0
    floods = ((storms["severity"] - height).clip(min=0) ** 1.2 for height in heights)
    each = zip(heights, floods, strict=True)
    return [30 * height**1.3 + 900 * storms["wind"] * flood for height, flood in each]


def _claims(rng: np.random.Generator, n: int) -> Scenarios:
    """Twenty policies, each with an even chance of a claim. The gross loss is the severity."""
    claims = np.where(rng.random((n, 20)) < 0.5, 1 + rng.pareto(2.5, (n, 20)), 0.0)
    return {"claims": claims, "severity": claims.sum(axis=1)}


def _treaties(years: Scenarios) -> list[Any]:
    premiums = {4: 31, 8: 25, 16: 17, 32: 9, 64: 3}
    return [years["claims"].clip(max=kept).sum(axis=1) + cost for kept, cost in premiums.items()]


def _customers(rng: np.random.Generator, n: int) -> Scenarios:
    """Sixty customers. The severity is crude: one server's mean backlog, seen every tenth."""
    gaps, work = rng.exponential(1, (n, 60)), rng.lognormal(-0.5, 1, (n, 60))
    backlog, severity = np.zeros(n), np.zeros(n)
    for step in (work / 1.3 - gaps).reshape(n, 6, 10).sum(axis=2).T:
        backlog = (backlog + step).clip(min=0)
        severity += backlog / 6
    return {"gaps": gaps, "work": work, "severity": severity}


def _servers(days: Scenarios) -> list[Any]:
    """The mean stay with one fast server or several slow ones (Kiefer-Wolfowitz recursion)."""
    stays = []
    for servers, speed in (1, 1.2), (2, 0.68), (3, 0.47), (4, 0.36):
        waits, total = np.zeros((len(days["gaps"]), servers)), 0.0
        for gap, work in zip(days["gaps"].T, days["work"].T, strict=True):
            waits = np.sort((waits - gap[:, None]).clip(min=0), axis=1)
            waits[:, 0] += work / speed
            total += waits[:, 0]
        stays.append(total / 60)
    return stays


def _storms_and_faults(rng: np.random.Generator, n: int) -> Scenarios:
    return {"severity": rng.lognormal(0, 0.5, n), "fault": rng.random(n) < 1 / 500}


def _blind_spot(years: Scenarios) -> list[Any]:
    """The second design is cheaper, but for a fault that the severity knows nothing of."""
    return [years["severity"] + 0.5, years["severity"] + 20 * years["fault"]]


INSTANCES = {
    "levees": Instance(_storms, _levees, 0.999, 5.0),
    "treaties": Instance(_claims, _treaties, 0.995, 0.5),
    "servers": Instance(_customers, _servers, 0.99, 0.2),
    "blind_spot": Instance(_storms_and_faults, _blind_spot, 0.99, 0.0),
}
