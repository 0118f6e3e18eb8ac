"""The goals other than the best arm: how often they are wrong at the boundary, and their cost.

`sweep` puts risks right where a claim turns false, and judges every checkpoint by the uncapped
truth. Each share should be at most delta, 5%. `costs` sets the runs against other ways to answer.
"""

import argparse
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats

import tailrace as tr
from benchmarks import budgets, tables
from benchmarks.ordinary_claims import OUTPUT, Problem, Stream, missed_ends, true_risk
from benchmarks.ordinary_problems import LEVELS, PUBLISHED
from benchmarks.ordinary_problems import problem as with_an_event
from tailrace.kernels import Floats

# The risk is this share of the tolerance past the point at which a claim turns false.
_PAST = 1e-3
LAWS: dict[str, Floats] = {
    "latencies": np.exp(0.5 * special.ndtri(LEVELS)),
    "heavy claims": np.exp(special.ndtri(LEVELS)),
    "waits, half of them 0": -np.log(np.minimum(2 * (1 - LEVELS), 1)),
    "whole minutes": stats.poisson(20).ppf(LEVELS),
}


def _pick(rng: Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def _plain(law: str, rng: Generator, *, pooled: bool = False) -> Problem:
    """Arms of one law at scales some 10% apart, whose values in a scenario are related."""
    level, size = _pick(rng, 0.8, 0.9, 0.95), _pick(rng, 2, 2, 3, 5)
    risk = _pick(rng, tr.Mean(), tr.CVaR(level), tr.VaR(level), tr.MeanCVaR(level, 1, 0.5))
    gains = LAWS[law][0] > 0 and rng.random() < 0.3
    shape = (2000, 10) if pooled else LEVELS.shape
    shared = rng.normal(size=shape) + rng.normal(size=(2000, 1) if pooled else 1) / 2
    noise, rows = _pick(rng, 0.1, 0.5, 3), []
    for scale in np.cumprod(1 + rng.uniform(0.1, 0.25, size)):
        ranks = (shared + noise * rng.normal(size=shape)).argsort(None).argsort()
        rows.append(scale * LAWS[law][ranks].reshape(shape))
    terms = {"direction": "maximize" if gains else "minimize", "paired": rng.random() < 0.7}
    budget = {"max_samples": size * (4000 if pooled else 40_000), "pooled": pooled}
    return Problem({OUTPUT: rng.permutation(rows)}, risk, terms | budget)


@dataclass(frozen=True)
class _Weighted(Problem):
    """Its table holds the scenarios as they are drawn, and `truth` as they occur."""

    truth: Any = None

    @property
    def risks(self) -> Floats:
        return self.truth.risks


def _weighted(rng: Generator) -> Problem:
    """Latencies, with the fifth of the scenarios that is worst over all arms drawn 5 times over."""
    truth = _plain("latencies", rng)
    rows = truth.outputs[OUTPUT]
    severity = truth.sign * rows.sum(axis=0)
    times = np.where(severity > np.quantile(severity, 0.8), 5, 1)
    drawn = np.repeat(np.arange(len(times)), times)
    weights = np.broadcast_to(times.mean() / times[drawn], (len(rows), len(drawn)))
    named = {"output": OUTPUT, "weighted_by": "w", "constraints": ()}
    terms = {**truth.terms, **named, "relative_weights": bool(rng.random() < 0.5)}
    return _Weighted({OUTPUT: rows[:, drawn], "w": weights}, truth.objective, terms, truth=truth)


def _error_rates(rng: Generator) -> Problem:
    rates = _pick(rng, 0.005, 0.02, 0.1) * np.cumprod(1 + rng.uniform(0.5, 1, _pick(rng, 2, 3)))
    rows = [1.0 * (rng.permutation(LEVELS) < rate) for rate in rng.permutation(rates)]
    return Problem({OUTPUT: np.array(rows)}, tr.Mean(), {"max_samples": 200_000, "paired": False})


def _eventful(rng: Generator) -> Problem:
    """A problem of the ordinary sweep, in which an uncommon event decides."""
    while True:
        found = with_an_event(_pick(rng, *PUBLISHED), int(rng.integers(10**6)))
        if len(found.arms) <= 6 and found.rare is None and "constraints" not in found.terms:
            budget = len(found.arms) * (5000 if found.terms["pooled"] else 50_000)
            terms = {"top": 1, "tolerance": 0.0, "max_samples": budget}
            return replace(found, terms={**found.terms, **terms})


KINDS: dict[str, Callable[[Generator], Problem]] = {law: partial(_plain, law) for law in LAWS} | {
    "pooled days": partial(_plain, "latencies", pooled=True),
    "weighted runs": _weighted,
    "error rates": _error_rates,
    "an uncommon event": _eventful,
}


def _amount(size: float, of: float | None) -> float | str:
    return size if of is None else f"{100 * size / of:.12f}%"


def at_the_boundary(goal: str, posed: Problem, rng: Generator) -> Problem | None:
    """`posed` as a question of this goal; None if it cannot be one."""
    risks, (best, second) = posed.risks, np.argsort(posed.risks)[:2]
    gap, positive = risks[second] - risks[best], (posed.sign * risks > 0).all()
    in_percent = positive and gap < 0.9 * abs(risks[best]) and rng.random() < 0.6
    of = abs(risks[best]) if in_percent else None
    terms: dict[str, Any] = {"tolerance": _amount(gap / (1 + _PAST), of)}
    if goal == "baseline":
        base, arm = rng.permutation([best, second])
        # The arm is just within the margin, or just past the margin and the tolerance.
        of, offset = of and abs(risks[base]), _pick(rng, _PAST, -1 - _PAST) * gap
        margin = risks[arm] - risks[base] + offset
        if of and max(abs(margin), abs(margin + gap), gap) >= of:
            of = None
        terms = {
            "baseline": str(base),
            "margin": _amount(margin, of),
            "tolerance": _amount(gap, of),
        }
    elif goal == "precision":
        terms = {"precision": _amount(gap, of)}
    elif goal == "frontier":
        prices = rng.integers(len(risks), size=len(risks))
        terms["frontier"] = tr.Known(dict(zip(posed.arms, prices.tolist(), strict=True)), "price")
    elif not in_percent:
        return None
    return replace(posed, terms={**posed.terms, **terms})


def _of(amount: float | str, risk: float) -> float:
    return float(amount[:-1]) / 100 * abs(risk) if isinstance(amount, str) else amount


def false_findings(posed: Problem, result: tr.Result) -> Iterator[str]:
    """The name of each finding of this result that the uncapped truth contradicts."""
    risks, terms = posed.risks, posed.terms
    within = risks + [_of(terms.get("tolerance", 0.0), risk) for risk in risks]
    chosen = [int(name) for name in result.selected]
    if "baseline" in terms:
        base = int(terms["baseline"])
        margin = _of(terms.get("margin", 0.0), risks[base])
        for risk, arm in zip(risks, result.arms.values(), strict=True):
            if arm.passed and risk > within[base] + margin:
                yield "pass"
            if arm.passed is False and risk <= risks[base] + margin:
                yield "fail"
    elif "frontier" in terms and chosen:
        prices = np.array([terms["frontier"].values[arm] for arm in posed.arms])
        if any(risks[arm] > within[prices <= prices[arm]].min() for arm in chosen):
            yield "selected"
        for price, bar in zip(prices, within, strict=True):
            if not any(prices[arm] <= price and risks[arm] <= bar for arm in chosen):
                yield "left out"
    elif chosen and risks[chosen[0]] > within.min():
        yield "winner"
    if result.gap_bound is not None and risks[int(result.leader)] > risks.min() + result.gap_bound:
        yield "gap_bound"


def missed_intervals(posed: Problem, result: tr.Result) -> Iterator[str]:
    """Each kind of interval of this result that misses the uncapped truth."""
    yield from missed_ends(posed, result)
    values = posed.sign * posed.risks
    for value, arm in zip(values, result.arms.values(), strict=True):
        if arm.difference and arm.ratio:
            base = values[int(posed.terms["baseline"])]
            truths = {"difference": value - base, "ratio": value / base if base > 0 else 1.0}
            for name, truth in truths.items():
                found, slack = getattr(arm, name), 1e-9 * (abs(truth) + abs(base))
                if not found.lower - slack <= truth <= found.upper + slack:
                    yield name


def judge(posed: Problem, seed: int) -> tuple[tr.Result, set[str], set[str]]:
    """One race's last result, the findings that were ever false, and the intervals that missed."""
    false: set[str] = set()
    missed: set[str] = set()
    for result in posed.results(seed):
        false.update(false_findings(posed, result))
        missed.update(missed_intervals(posed, result))
    return result, false, missed


def problems(goal: str, kind: str) -> Iterator[Problem]:
    """The seeded problems of one goal and kind, without end."""
    for number in count():
        rng = np.random.default_rng([number, *goal.encode(), *kind.encode()])
        posed = KINDS[kind](rng)
        if np.diff(np.sort(posed.risks))[0] > 0 and (found := at_the_boundary(goal, posed, rng)):
            yield found


def sweep(races: int, only: str) -> None:
    """A row for each goal and kind, with two races of each problem."""
    tables.header("goal", "kind", "races", "decided", "mean runs", "false", "missed", "what")
    for goal in "baseline", "percentage", "precision", "frontier":
        for kind in (kind for kind in KINDS if only in f"{goal} {kind}"):
            each = zip(range(0, races, 2), problems(goal, kind), strict=False)
            found = [judge(posed, seed + k) for seed, posed in each for k in range(2)]
            what = Counter(name for _, false, missed in found for name in false | missed)
            tables.row(
                *(goal, kind, str(len(found))),
                f"{np.mean([last.state == 'decided' for last, _, _ in found]):.0%}",
                f"{np.mean([last.samples for last, _, _ in found]):,.0f}",
                *(str(sum(bool(one[place]) for one in found)) for place in (1, 2)),
                ", ".join(f"{name} {times}" for name, times in what.most_common()),
            )


def _last(posed: Problem, seed: int, **terms: Any) -> tr.Result:
    *_, last = posed.results(seed, **terms)
    return last


def _mean_runs(posed: Problem, races: int, **terms: Any) -> float:
    return float(np.mean([_last(posed, seed, **terms).samples for seed in range(races)]))


def baseline_costs(races: int, only: str) -> None:
    """A margin of 5%, against a race for the better of the arm and 1.05 times the baseline."""
    tables.header("objective", "arms", "new over live", "by hand", "baseline", "ratio")
    rng, law = np.random.default_rng(0), LAWS["latencies"]
    related = law[(np.arange(len(law)) + rng.normal(0, 1000, len(law))).argsort().argsort()]
    for risk in (r for r in (tr.VaR(0.99), tr.CVaR(0.95), tr.Mean()) if str(r).startswith(only)):
        for paired in True, False:
            for change in 0.8, 1.0, 1.2:
                own, by_hand = (
                    Problem({OUTPUT: np.array([scale * law, change * related])}, risk)
                    for scale in (1, 1.05)
                )
                plain = _mean_runs(by_hand, races, paired=paired)
                ours = _mean_runs(own, races, paired=paired, baseline="0", margin="5%")
                how = "paired" if paired else "unpaired"
                tables.row(
                    risk, how, change, f"{plain:,.0f}", f"{ours:,.0f}", f"{ours / plain:.2f}"
                )


def _fixed_size(losses: Floats, risk: Any, share: float, start: int) -> float:
    """The runs at which a fixed-size 95% interval reaches, on average, this far from its estimate.

    A VaR's is between two order statistics, and a CVaR's a percentile bootstrap. The size is found
    with the true law in hand, and only half the width must fit, which no user could arrange.
    """
    rng, size, room = np.random.default_rng(0), start, share * true_risk(losses, risk)
    for _ in range(2):
        halves = []
        for _ in range(200 if isinstance(risk, tr.VaR) else 10):
            drawn = np.sort(rng.choice(losses, size))
            if isinstance(risk, tr.VaR):
                ends = drawn[stats.binom(size, risk.level).ppf([0.025, 0.975]).astype(int) - [1, 0]]
            else:
                again = [true_risk(rng.choice(drawn, size), risk) for _ in range(200)]
                ends = np.quantile(again, [0.025, 0.975])
            halves.append((ends[1] - ends[0]) / 2)
        size = math.ceil(size * (np.mean(halves) / room) ** 2)
    return size


def precision_costs(races: int, only: str) -> None:
    """One arm to a precision, against the fixed-size interval that is as narrow."""
    tables.header("objective", "law", "precision", "fixed size", "runs", "ratio")
    fine = (np.arange(10**6) + 0.5) / 10**6
    laws = {
        "lognormal 0.5": np.exp(0.5 * special.ndtri(fine)),
        "exponential": -np.log(fine),
        "Pareto 3": fine ** (-1 / 3),
    }
    cases = [(tr.VaR(0.99), 2), (tr.VaR(0.99), 10), (tr.VaR(0.95), 5), (tr.VaR(0.5), 2)]
    cases += [(tr.CVaR(0.95), 5)]
    for risk, percent in (case for case in cases if str(case[0]).startswith(only)):
        for name, law in laws.items():
            ours = _mean_runs(Problem({OUTPUT: law[None]}, risk), races, precision=f"{percent}%")
            fixed = _fixed_size(law, risk, percent / 100, min(int(ours / 2), 30_000))
            tables.row(
                risk, name, f"{percent}%", f"{fixed:,}", f"{ours:,.0f}", f"{ours / fixed:.2f}"
            )


def frontier_costs(races: int, only: str) -> None:
    """The 500 inventory policies by their upper stock level, against equal runs for every arm."""
    posed = budgets.instance("500 policies")
    reorder, extra = np.meshgrid(np.arange(0, 200, 8), np.arange(5, 205, 10), indexing="ij")
    prices = dict(zip(posed.arms, (reorder + extra).ravel().tolist(), strict=True))
    posed = replace(posed, terms={**posed.terms, "frontier": tr.Known(prices, "S")})
    tables.header("race", "steps", "false", "runs", "most of one arm", "every arm alike", "ratio")
    for seed in range(races):
        last = _last(posed, seed)
        most, false = (
            max(arm.samples for arm in last.arms.values()),
            set(false_findings(posed, last)),
        )
        # Intervals this narrow settle every pair that the frontier's claims are about.
        alike = len(prices) * _runs_to_draw(posed, seed)
        figures = len(last.selected), len(false), last.samples, most, alike
        tables.row(seed, *(f"{each:,}" for each in figures), f"{last.samples / alike:.3f}")


def _runs_to_draw(posed: Problem, seed: int) -> int:
    """The least equal count, to 10%, at which one look at all arms' runs decides the frontier."""
    losses, size = posed.outputs[OUTPUT], 1000
    while True:
        drawn = Stream(losses.shape[1], seed).first(size)
        race = tr.Race(posed.arms, posed.objective, **posed.terms, block=size)
        for arm in posed.arms:
            race.tell(arm, 0, losses[int(arm), drawn])
        if race.done:
            return size
        size = math.ceil(1.1 * size)


def main() -> None:
    """Print one table."""
    parts = {"sweep": sweep, "baseline": baseline_costs}
    parts |= {"precision": precision_costs, "frontier": frontier_costs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("--races", type=int, help="for each row: 40, or 3 of the frontier")
    parser.add_argument("--only", default="", help="the rows of this goal, kind or objective")
    given = parser.parse_args()
    races = given.races or (3 if given.part == "frontier" else 40)
    parts[given.part](races, given.only)
    print(f"\n{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()
