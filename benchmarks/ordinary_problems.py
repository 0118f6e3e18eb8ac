"""Seeded everyday problems, in which an uncommon event decides which arm is best.

A kind of loss has usual values and an event. The *decoy* arms look best until the event shows:
either they have a disaster, or the best arms have a windfall. The best arms carry a handicap in
their usual values, which takes back a part of what the event gives them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats

import tailrace as tr
from benchmarks.ordinary_claims import OUTPUT, Problem, true_risk
from tailrace.kernels import Floats

SCENARIOS = 20_000
LEVELS = (np.arange(SCENARIOS) + 0.5) / SCENARIOS
_normal = special.ndtri


@dataclass(frozen=True)
class Kind:
    """A kind of loss. Functions of `u` are quantile functions."""

    usual: Callable[[Floats], Floats]
    event: Callable[[Floats, Floats], Floats]
    """The loss in the event, from the usual loss and a uniform number."""
    windfall: bool = False
    """Whether the event is good."""
    step: float = 0.0
    """For whole numbers, a handicap is the chance of losing this much more, and not a shift."""
    ceiling: float = math.inf
    sizes: tuple[int, int] | None = None
    """For pooled runs, their least and greatest size. The event then hits a whole run."""


def _zero(u: Floats) -> Floats:
    return 0 * u


def _lognormal(sigma: float, u: Floats) -> Floats:
    return np.exp(sigma * _normal(u))


# The rule was tuned with these, and with the cases of benchmarks/ordinary.py.
TUNING = {
    "failures": Kind(_zero, lambda x, u: x + 1, step=1, ceiling=1),
    "conversions": Kind(_zero, lambda x, u: x - 1, windfall=True, step=1, ceiling=0),
    "crashes": Kind(lambda u: 1 + u, lambda x, u: 0 * x + 10),
    "large sales": Kind(lambda u: _normal(u) - 10, lambda x, u: x - 50, windfall=True),
    "constant, or a fine": Kind(_zero, lambda x, u: 20 + 80 * u),
    "lognormal, with stalls": Kind(partial(_lognormal, 0.7), lambda x, u: 30 * x),
    "defects": Kind(stats.binom(10, 0.1).ppf, lambda x, u: x + 25, step=1),
    "mild surprises": Kind(_normal, lambda x, u: 4 + u),
    "long good tail": Kind(lambda u: -_lognormal(1, 1 - u), lambda x, u: x - 60, windfall=True),
    "pooled, slow days": Kind(stats.expon.ppf, lambda x, u: 8 * x, sizes=(10, 40)),
    "pooled, errors": Kind(_zero, lambda x, u: 1.0 * (u < 0.5), step=1, ceiling=1, sizes=(0, 30)),
    "pooled, bargains": Kind(_normal, lambda x, u: x - 40, windfall=True, sizes=(1, 5)),
}
# These were raced only once the rule was final.
PUBLISHED = {
    "0/1, rare outages": Kind(_zero, lambda x, u: x + 1, step=1, ceiling=1),
    "0/1, a base rate": Kind(lambda u: 1.0 * (u > 0.99), lambda x, u: x + 1, step=1, ceiling=1),
    "0/1, rare successes": Kind(lambda u: 0 * u + 1, lambda x, u: x - 1, True, 1, 1),
    "counts, with bursts": Kind(
        stats.poisson(2).ppf, lambda x, u: x + np.ceil(20 + 40 * u), step=1
    ),
    "mostly zeros, with claims": Kind(
        lambda u: -np.log(np.minimum((1 - u) / 0.1, 1)),
        lambda x, u: 40 * _lognormal(0.5, u),
        step=1,
    ),
    "timeouts": Kind(lambda u: 0.2 * _lognormal(0.5, u), lambda x, u: 0 * x + 30, ceiling=30),
    "retries": Kind(stats.gamma(4).ppf, lambda x, u: x * np.ceil(4 + 4 * u)),
    "jackpots": Kind(lambda u: 0 * u + 2, lambda x, u: x - 1000, windfall=True),
    "prizes of any size": Kind(lambda u: u, lambda x, u: 30 * np.log(u), windfall=True),
    "cache hits": Kind(lambda u: 100 + 3 * _normal(u), lambda x, u: 0 * x + 1, windfall=True),
    "two modes, and a third": Kind(
        lambda u: np.where(u < 0.7, u, 5 + 3 * u), lambda x, u: 40 + 5 * _normal(u)
    ),
    "skewed to the bad side": Kind(partial(_lognormal, 1), lambda x, u: x + 150),
    "skewed to the good side": Kind(np.log, lambda x, u: 2 + 6 * u),
    "Pareto 3, with blowups": Kind(lambda u: (1 - u) ** (-1 / 3), lambda x, u: 40 * x),
    "Student 4, with crashes": Kind(stats.t(4).ppf, lambda x, u: 30 + 30 * u),
    "large offset, small units": Kind(lambda u: 1e3 + 1e-3 * _normal(u), lambda x, u: x + 0.05),
    "pooled, waits with outages": Kind(
        lambda u: -np.log(np.minimum((1 - u) / 0.4, 1)), lambda x, u: x + 30 * u, sizes=(0, 40)
    ),
    "pooled, service levels": Kind(
        lambda u: 1.0 * (u > 0.98), lambda x, u: x + 1, step=1, ceiling=1, sizes=(20, 40)
    ),
    "pooled, whole minutes": Kind(stats.poisson(3).ppf, lambda x, u: 5 * x, step=1, sizes=(1, 5)),
    "pooled, orders on sale days": Kind(
        lambda u: -_lognormal(0.5, 1 - u), lambda x, u: 12 * x, windfall=True, sizes=(0, 20)
    ),
}
KINDS = TUNING | PUBLISHED


def problem(kind: str, number: int, *, good_side: bool = True) -> Problem:
    """The problem of this kind with this number. With `good_side`, some state that limit."""
    rng = np.random.default_rng([number, *kind.encode()])
    while True:  # an event may have no effect on a risk, as when the tail is full without it
        if found := _attempt(kind, rng, good_side):
            return found


def _pick(rng: Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def _attempt(name: str, rng: Generator, good_side: bool) -> Problem | None:
    kind, level = KINDS[name], _pick(rng, 0.8, 0.9, 0.95, 0.95, 0.99)
    blend = tr.MeanCVaR(level, 1, _pick(rng, 0.2, 1))
    tails = () if kind.windfall else (tr.CVaR(level),) * 4 + (tr.VaR(level),)
    risk = _pick(rng, tr.Mean(), tr.Mean(), blend, *tails)
    goal = _pick(rng, "best", "best", "best", "top", "price", "cost")
    pooled = kind.sizes is not None
    size = _pick(rng, 2, 2, 2, 3, 3, 4, 6, 12) if rng.random() > 0.04 else 30 if pooled else 150
    top = _pick(rng, 2, 3) if goal == "top" else 1
    size, sign = max(size, top + 1), _pick(rng, 1.0, -1.0)
    pairing = _pick(rng, "shared", "shared", "noisy", "unrelated", "unpaired", "unpaired")
    terms: dict[str, Any] = {"paired": pairing != "unpaired", "top": top, "pooled": pooled}

    runs, covered = _coverage(risk, size, goal in ("price", "cost"), **terms)
    covered = max(covered, 10)  # a short pooled race quotes less, and is held to this all the same
    between = math.exp(rng.uniform(math.log(5), math.log(covered)))
    one_in = _pick(rng, *[between] * 6, *[covered] * 3, covered * rng.uniform(1, 4))
    arms = (_PooledArms if pooled else _Arms)(kind, pairing, one_in, rng)
    if (losses := arms.table(risk, size, top)) is None:
        return None
    ranked = np.sort([true_risk(row, risk) for row in losses])
    if (gap := ranked[top] - ranked[top - 1]) <= 1e-9:
        return None
    slack = _pick(rng, 0.0, 0.0, 0.5, 0.95)
    terms["max_samples"] = int(_pick(rng, 25 * size, 2.5 * runs, *[(80 + size) * runs] * 4))
    known = None
    if getattr(risk, "mean_weight", 0) and rng.random() < 0.25 and good_side:
        best = np.nanmin(losses)
        known = tr.Limits(lower=best) if sign > 0 else tr.Limits(upper=-best)

    order = rng.permutation(size)
    outputs, objective = {OUTPUT: sign * losses[order]}, risk
    if goal in ("best", "top"):
        direction = "minimize" if sign > 0 else "maximize"
        terms |= {"direction": direction, "tolerance": slack * gap, "assumption": known}
    else:
        # The limit parts the best arm from the rest. The arm with the event is the cheaper of two.
        limit = {"at_most" if sign > 0 else "at_least": sign * (ranked[0] + gap / 2)}
        terms["constraints"] = [
            tr.Constraint(OUTPUT, risk, **limit, tolerance=slack * gap / 2, assumption=known)
        ]
        prices = np.array([0, 1] if kind.windfall else [1, 0], float)
        prices = np.append(prices, rng.uniform(-1, 3, size - 2))[order]
        objective = tr.Known({str(row): price for row, price in enumerate(prices)}, "price")
        if goal == "cost":
            costs = prices[:, None] + rng.normal(size=arms.scenarios)
            outputs["cost"] = costs[..., None] if pooled else costs
            terms, objective = terms | {"output": "cost"}, tr.Mean()
    label = (
        f"{goal}, {risk}, {'losses' if sign > 0 else 'rewards'}, {size} arms, {pairing}, "
        f"1 in {one_in:.0f} (covered: {covered}), tolerance {slack:g} gaps, "
        f"budget {terms['max_samples']:,}{', good side known' if known else ''}"
    )
    return Problem(outputs, objective, terms, one_in if one_in > covered else None, label)


class _Arms:
    """The losses of one problem's arms."""

    scenarios = SCENARIOS

    def __init__(self, kind: Kind, pairing: str, one_in: float, rng: Generator) -> None:
        self._kind, self._pairing, self._rng = kind, pairing, rng
        self._events = math.ceil(self.scenarios / one_in)
        # All arms may have the event in some scenarios. Only the further ones decide.
        self._common = min(self._events * _pick(rng, 0, 0, 1, 3), self.scenarios // 5)
        self._shared = self._orders()

    def table(self, risk: Any, size: int, top: int) -> Floats | None:
        """The `top` best arms, then a decoy, and then more decoys and poor arms."""
        rng, good = self._rng, self._kind.windfall
        decoy, first = self._arm(event=not good)(0.0), self._arm(event=good)
        worst = true_risk(decoy, risk)
        if (effect := worst - true_risk(first(0.0), risk)) <= 1e-9:
            return None
        handicap = self._handicap(first, risk, worst - effect * rng.uniform(0.3, 0.9), effect)
        rows = [self._arm(event=good)(handicap * rng.random()) for _ in range(top - 1)]
        rows += [first(handicap), decoy]
        unit = max(handicap, 0.01) if self._kind.step else handicap + effect
        while len(rows) < size:
            poor = rng.random() < (0.5 if size < 20 else 0.95)
            more = unit * 10 ** rng.uniform(0, 1.5) if poor else handicap * rng.random()
            rows.append(self._arm(event=not good)(more))
        return np.array(rows)

    def _orders(self) -> list[Any]:
        """Each scenario's rank in the usual loss, the event, the event's size and the handicap."""
        return [self._rng.permutation(SCENARIOS) for _ in range(4)]

    def _arm(self, *, event: bool) -> Callable[[float], Floats]:
        """An arm's losses, as a function of its handicap."""
        kind, related = self._kind, self._pairing in ("shared", "noisy")
        rank, turn, size, luck = self._shared if related else self._orders()
        if self._pairing == "noisy":
            rank = _ranks(rank + self._rng.normal(0, SCENARIOS / 10, rank.shape))
        usual = _quantiles(kind)[rank]
        hit = turn < self._common + event * self._events
        plain = np.where(hit, kind.event(usual, LEVELS[size]), usual)
        plain[self._absent(hit)] = np.nan

        def losses(handicap: float) -> Floats:
            more = kind.step * (LEVELS[luck] < handicap) if kind.step else handicap
            return np.minimum(plain + more, kind.ceiling)

        return losses

    def _absent(self, hit: Any) -> Any:
        """Where a run has no value."""
        return np.zeros_like(hit)

    def _handicap(self, arm: Any, risk: Any, target: float, effect: float) -> float:
        """Nearly the greatest handicap at which the arm's risk stays within `target`."""
        low, high = 0.0, 1.0 if self._kind.step else effect
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (middle, high) if true_risk(arm(middle), risk) <= target else (low, middle)
        return low


class _PooledArms(_Arms):
    """Runs whose values rise and fall together, and whose sizes may differ between the arms."""

    scenarios = 2000

    def __init__(self, kind: Kind, pairing: str, one_in: float, rng: Generator) -> None:
        assert kind.sizes
        self._sizes = rng.integers(*kind.sizes, (self.scenarios, 1), endpoint=True)
        self._shape, self._thinned = (self.scenarios, kind.sizes[1]), rng.random() < 0.5
        self._busy = rng.random() < 0.3  # runs with the event are of the greatest size
        super().__init__(kind, pairing, one_in, rng)

    def _orders(self) -> list[Any]:
        rng, runs = self._rng, (self.scenarios, 1)
        rank = _ranks(rng.normal(size=runs) / 2 + rng.normal(size=self._shape))
        turn = rng.permutation(self.scenarios).reshape(runs)
        return [rank, turn, *rng.integers(SCENARIOS, size=(2, *self._shape))]

    def _absent(self, hit: Any) -> Any:
        most = self._shape[1]
        sizes = np.where(hit & self._busy, most, self._sizes)
        if self._thinned:
            sizes = self._rng.binomial(sizes, self._rng.uniform(0.5, 1))
        return np.arange(most) >= sizes


def _ranks(values: Floats) -> Any:
    """Each value's rank, scaled to index `LEVELS`."""
    ranks = values.argsort(axis=None).argsort().reshape(values.shape)
    return ranks * SCENARIOS // values.size


@cache
def _quantiles(kind: Kind) -> Floats:
    return np.asarray(kind.usual(LEVELS), float)


@cache
def _coverage(risk: Any, size: int, limited: bool, **terms: Any) -> tuple[int, int]:
    """The runs and the odds that the default rule's verdict quotes when a race is quickly over."""
    if isinstance(risk, tr.VaR) and not terms["pooled"]:  # it leaves nothing open
        risk = tr.CVaR(risk.level)
    rows = np.arange(size)
    table = 1e3 * (rows >= terms["top"])[:, None] + LEVELS[::100]
    if terms["pooled"]:
        table = table[..., None] + LEVELS[::100]
    if limited:
        terms["constraints"] = [tr.Constraint(OUTPUT, risk, at_most=500)]
        risk = tr.Known({str(row): row for row in rows})
    *_, last = Problem({OUTPUT: table}, risk, terms).results(0, eta=1.0)
    assert last.unseen
    return last.unseen.runs, last.unseen.one_in
