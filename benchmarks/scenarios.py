"""Races on common random numbers. A draw has a row for each arm, a column for each scenario."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

import tailrace as tr
from examples.flights import delays
from tailrace import instances
from tailrace.kernels import Floats

Draw = Callable[[Generator, int], Floats]
_CHUNK = 2000


@dataclass(frozen=True)
class Instance:
    """Arms, and the terms on which they race."""

    draw: Draw
    level: float
    tolerance: float = 0.0
    exact: Sequence[float] | None = None

    @cached_property
    def risks(self) -> Floats:
        """The true CVaRs, or else those of 400,000 scenarios."""
        if self.exact is not None:
            return np.array(self.exact)
        table = Table(self.draw, 2**40).first(400_000)
        return np.array([tr.risk(row, tr.CVaR(self.level)) for row in table])

    def is_wrong(self, winner: int) -> bool:
        """Whether this arm is further than the tolerance from the best."""
        return bool(self.risks[winner] > self.risks.min() + self.tolerance)


class Table:
    """The scenarios of one seed, drawn as they are needed, and the same for every method."""

    def __init__(self, draw: Draw, seed: int) -> None:
        self._draw, self._rng = draw, np.random.default_rng(seed)
        self._values = draw(self._rng, _CHUNK)
        self.arms = len(self._values)

    def first(self, count: int) -> Floats:
        """Every arm's losses in the first `count` scenarios."""
        if count > (held := self._values.shape[1]):
            more = [self._draw(self._rng, _CHUNK) for _ in range(held, count, _CHUNK)]
            self._values = np.hstack([self._values, *more])
        return self._values[:, :count]


def results(table: Table, objective: Any, assumption: Any = None, **terms: Any) -> list[tr.Result]:
    """Race the table's arms, named by their numbers, and give every checkpoint's result."""
    race, found = tr.Race(map(str, range(table.arms)), objective, assumption, **terms), []
    while not race.done:
        for ask in race.ask():
            losses = table.first(ask.start + ask.count)[int(ask.arm), ask.start :]
            race.tell(ask.arm, ask.start, losses)
        found.append(race.result)
    return found


def stays(gaps: Floats, work: Floats, servers: int = 1) -> Floats:
    """Each scenario's mean time in a first-come queue. A row is a customer."""
    backlog, total = np.zeros((servers, gaps.shape[1])), np.zeros(gaps.shape[1])
    for gap, job in zip(gaps, work, strict=True):
        backlog = np.maximum(backlog - gap, 0.0)
        backlog[0] += job
        total += backlog[0]
        for place in range(servers - 1):  # keep the server that is free first in front
            pair = backlog[place], backlog[place + 1]
            backlog[place], backlog[place + 1] = np.minimum(*pair), np.maximum(*pair)
    return total / len(gaps)


def _paper(rng: Generator, size: int) -> Floats:
    return np.array([instances.simulate(arm, rng, size) for arm in instances.PAPER_ARMS.values()])


def _lognormal(rng: Generator, size: int) -> Floats:
    return np.array([scale * rng.lognormal(0, 0.8, size) for scale in (1, 1.3, 1.6)])


def _flights(rng: Generator, size: int) -> Floats:
    return np.array([rng.choice(delays()[name], size) for name in ("US", "AA", "B6", "EV")], float)


def _queue(rng: Generator, size: int) -> Floats:
    gaps, work = rng.exponential(1, (60, size)), rng.lognormal(-0.5, 1, (60, size))
    speeds = {1: 1.2, 2: 0.68, 3: 0.47, 4: 0.36}
    return np.array([stays(gaps, work / speed, servers) for servers, speed in speeds.items()])


def _mm1(rng: Generator, size: int) -> Floats:
    gaps, work = rng.exponential(1, (50, size)), rng.exponential(1, (50, size))
    return np.array([3 * speed + stays(gaps, work / speed) for speed in np.linspace(1.2, 2, 5)])


def _inventory(rng: Generator, size: int) -> Floats:
    """The daily cost of 40 days: 1 for a unit held, 9 for one short, and 60 for an order."""
    reorder, extra = np.meshgrid([30.0, 40, 50, 60, 70], [20.0, 35, 50, 65])
    reorder, full = reorder.reshape(-1, 1), (reorder + extra).reshape(-1, 1)
    stock, cost = np.tile(full, size), np.zeros((len(full), size))
    position, arriving, scenario = stock.copy(), np.zeros((41, *stock.shape)), np.arange(size)
    for day in range(40):
        demand, lead = rng.exponential(10, size), rng.poisson(2, size)
        stock += arriving[day] - demand
        position -= demand
        order = np.where(position < reorder, full - position, 0.0)
        arriving[np.minimum(day + 1 + lead, 40), :, scenario] += order.T
        position += order
        cost += np.maximum(stock, -9 * stock) + 60 * (order > 0)
    return cost / 40


PUBLISHED = {
    "paper": Instance(_paper, 0.6),
    "lognormal": Instance(_lognormal, 0.95),
    "flights": Instance(_flights, 0.95),
    "queue": Instance(_queue, 0.95),
    "inventory": Instance(_inventory, 0.9, 1.0),
    "mm1": Instance(_mm1, 0.95, 0.2),
}


def _disaster(chance: float, rng: Generator, size: int) -> Floats:
    return rng.normal(size=size) + (rng.random(size) < chance) * 0.1 / chance


def hidden_tails() -> dict[str, Instance]:
    """A nearly constant best arm, and one with this tail that is 1.01 tolerances worse."""
    laws = {"normal": stats.norm(), "lognormal 1": stats.lognorm(1)}
    laws |= {f"Pareto {index}": stats.pareto(index) for index in (2.5, 1.5)}
    found = {}
    for name, law in laws.items():
        var = law.ppf(0.95)
        cvar = (
            var * law.args[0] / (law.args[0] - 1) if "Pareto" in name else law.expect(lb=var) * 20
        )
        found[name] = _beside_a_constant(partial(_from_law, law), cvar, law.median())
    for one_in in 100, 200, 1000:
        # Every disaster lies above the VaR, and the rest of the tail is that of the normal part.
        chance = 1 / one_in
        var = stats.norm.isf((0.05 - chance) / (1 - chance))
        cvar = (0.1 + (1 - chance) * stats.norm.pdf(var)) / 0.05
        found[f"disaster 1 in {one_in:,}"] = _beside_a_constant(partial(_disaster, chance), cvar, 0)
    return found


def _from_law(law: Any, rng: Generator, size: int) -> Floats:
    return law.rvs(size, random_state=rng)


def _beside_a_constant(wrong: Draw, cvar: float, median: float) -> Instance:
    tolerance = (cvar - median) / 10
    best = cvar - 1.01 * tolerance
    mean = best - tolerance / 2 * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05

    def draw(rng: Generator, size: int) -> Floats:
        return np.array([rng.normal(mean, tolerance / 2, size), wrong(rng, size)])

    return Instance(draw, 0.95, tolerance, exact=(best, cvar))
