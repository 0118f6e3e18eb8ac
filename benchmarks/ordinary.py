"""How often the default rule is wrong on everyday problems, judged by the uncapped truth.

A race is *wrong* if a claim of its last result is false: the winner or shortlist, a limit called
met or broken, `gap_bound`, `could_be_best`, or the best arm ruled out. It is *ever wrong* if that
is so at any checkpoint. Each share should be at most delta, 5%.
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import special

import tailrace as tr
from benchmarks import ordinary_pooled, tables
from benchmarks.budgets import dikes
from benchmarks.ordinary_claims import OUTPUT, Outcome, Problem, judge
from benchmarks.ordinary_problems import LEVELS, PUBLISHED, SCENARIOS, TUNING, problem

DELTA = 0.05
_COLUMNS = "races", "decided", "mean runs", "wrong", "ever wrong", "an interval missed", "what"


@cache
def cases() -> dict[str, Problem]:
    """Problems on which rule version 2 is wrong far more often than delta."""
    rng = np.random.default_rng(0)
    shock, usual, other = (rng.permutation(LEVELS) for _ in range(3))
    normal, noise = special.ndtri(usual), special.ndtri(other)

    def race(rows: Any, objective: Any, **terms: Any) -> Problem:
        return Problem({OUTPUT: np.array(rows, float)}, objective, {"max_samples": 10**5} | terms)

    def limited(rates: Sequence[float], **limit: float) -> Problem:
        constraints = [tr.Constraint(OUTPUT, tr.Mean(), **limit)]
        prices = tr.Known({"0": 1, "1": 2}, "price")
        return race([shock < rate for rate in rates], prices, constraints=constraints)

    sales = [10.5 + normal + 0.1 * noise, 10 + normal + 50 * (shock < 0.04)]
    lottery = [1 + 0.3 * normal, 50 * (shock < 0.05)]
    timeouts = [np.where(shock < 0.017, 10, 1 + usual), np.where(shock < 0.01, 10, 1.5 + usual)]
    most = {"direction": "maximize"}
    return {
        "a large sale in 1 run of 25": race(sales, tr.Mean(), **most),
        "the same, min_samples 10,000": race(sales, tr.Mean(), **most, min_samples=10_000),
        "failure rates of 10% and 5%": race([shock < 0.1, shock < 0.05], tr.Mean(), tolerance=0.01),
        "rare failures, CVaR": race([shock < 0.02, shock < 0.01], tr.CVaR(0.95), tolerance=0.05),
        "timeouts, CVaR": race(timeouts, tr.CVaR(0.95)),
        "a lottery, paired": race(lottery, tr.Mean(), **most),
        "a lottery, unpaired": race(lottery, tr.Mean(), **most, paired=False),
        "at most 0.001, of a rate of 0.005": limited([0.005, 0], at_most=0.001),
        "at least 0.05, of a rate of 0.10": limited([0.1, 0.3], at_least=0.05),
        "eight dikes, 200 runs in all": race(dikes(rng, SCENARIOS), tr.CVaR(0.95), max_samples=200),
    }


def shares(outcomes: Sequence[Outcome]) -> tuple[float, float, float]:
    """The shares of races that ended wrong, that ever were, and in which an interval missed."""
    flags = [(bool(each.at_the_end), bool(each.ever), bool(each.missed)) for each in outcomes]
    wrong, ever, missed = np.mean(flags, axis=0)
    return wrong, ever, missed


def winner_cannot_be_best(outcome: Outcome) -> bool:
    """Whether the verdict contradicts itself, which no race may do."""
    return not set(outcome.last.selected) <= set(outcome.last.could_be_best)


def _row(name: str, outcomes: Sequence[Outcome]) -> None:
    what = Counter(claim for each in outcomes for claim in sorted(each.ever | each.missed))
    what["a winner not in could_be_best"] = sum(map(winner_cannot_be_best, outcomes))
    tables.row(
        name,
        f"{len(outcomes):,}",
        f"{np.mean([each.last.state != 'budget_exhausted' for each in outcomes]):.0%}",
        f"{np.mean([each.last.samples for each in outcomes]):,.0f}",
        *(f"{share:.1%}" for share in shares(outcomes)),
        ", ".join(f"{claim} {count}" for claim, count in (+what).most_common()),
    )


def _sweep(kinds: Iterable[str], numbers: range, races: int, each: bool, **terms: Any) -> None:
    everything: list[Outcome] = []
    tables.header("kind of loss", *_COLUMNS)
    for kind in kinds:
        outcomes: list[Outcome] = []
        for number in numbers:
            if kind in ordinary_pooled.KINDS:
                posed = ordinary_pooled.problem(kind, number)
            else:
                posed = problem(kind, number, good_side=terms.get("rule_version") != 2)
            seeds = range(1000 * number, 1000 * number + races)
            outcomes += (found := [judge(posed, seed, **terms) for seed in seeds])
            if each and (len(numbers) == 1 or any(shares(found))):
                _row(f"- {number}: {posed.label}", found)
        _row(kind, outcomes)
        everything += outcomes
    _row("all", everything)


def main() -> None:
    """Print a row for each kind of loss, or for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["published", "pooled", "tuning", "cases"])
    parser.add_argument("--only", default="", help="the kinds or cases with this in their name")
    parser.add_argument("--first", type=int, default=0, help="the number of the first problem")
    parser.add_argument("--problems", type=int, default=20, help="of each kind")
    parser.add_argument("--races", type=int, help="of each problem: 5, or 300 of a case")
    parser.add_argument("--each", action="store_true", help="also a row for a problem with a fault")
    parser.add_argument("--rule-version", type=int)
    given = parser.parse_args()
    terms = {"rule_version": given.rule_version} if given.rule_version else {}
    if given.part == "cases":
        tables.header("case", *_COLUMNS)
        for name, case in cases().items():
            if given.only in name:
                _row(name, [judge(case, seed, **terms) for seed in range(given.races or 300)])
    else:
        every = (TUNING if given.part == "tuning" else PUBLISHED).items()
        pools = given.rule_version != 2
        kinds = (name for name, kind in every if given.only in name and (pools or not kind.sizes))
        if given.part == "pooled":
            kinds = (name for name in ordinary_pooled.KINDS if given.only in name)
        numbers = range(given.first, given.first + given.problems)
        _sweep(kinds, numbers, given.races or 5, given.each, **terms)
    print(f"\n{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()
