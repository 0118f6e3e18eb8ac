"""A race's plan as a JSON object, with its sensitivity to the terms and the pilot's warnings."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailrace.forecast.planning import Plan, plan_of
from tailrace.measures import risk
from tailrace.problem.assumptions import Limits, MomentBound
from tailrace.problem.terms import Terms
from tailraced.offline.tables import SamplesByArm
from tailraced.report.wording import UNPROVEN, is_heuristic

BOUND_FACTORS = (0.5, 2.0, 4.0)
DELTAS = (0.1, 0.01, 0.001)
GAP_SHARES = (0.25, 1.0)
CAVEAT = (
    "This is a forecast that takes the pilot for the truth. `tailrace simulate` shows the spread."
)
_RESAMPLES = 40


def forecast(terms: Terms, pilot: SamplesByArm) -> dict[str, Any]:
    """The plan for a race on `terms`. An infinite cost is None."""
    base = _plan(terms, pilot)
    gap, noise = _gap(terms, pilot, base)
    tolerances = {float(f"{share * max(gap, noise):.2g}") for share in GAP_SHARES}
    changes: dict[str, dict[float, dict[str, Any]]] = {
        "bound_factor": {
            factor: each for factor in BOUND_FACTORS if (each := _scaled(terms, factor))
        },
        "delta": {delta: {"delta": delta} for delta in DELTAS if delta != terms.delta},
        "tolerance": {
            t: {"tolerance": t} for t in sorted((tolerances | {0.0}) - {terms.tolerance})
        },
    }
    return {
        "leader": base.leader,
        "objective": str(terms.objective),
        "rule": terms.rule,
        "proven": terms.proven,
        "paired": terms.is_paired,
        "capped": terms.capped,
        "top": terms.top,
        "shortlist": _ranked(terms, base)[: terms.top] if terms.top > 1 else [],
        "expected_samples": _finite(base.expected_samples),
        "characteristic_time": _finite(base.characteristic_time),
        "lower_bound": _finite(base.lower_bound),
        "approximation": base.approximation and [_finite(end) for end in base.approximation],
        "arms": {
            arm: {
                "samples": len(pilot[arm]),
                "estimate": base.risks[arm],
                "weight": base.weights[arm],
            }
            for arm in terms.arms
        },
        "sensitivity": {field: list(_vary(terms, pilot, each)) for field, each in changes.items()},
        "warnings": list(_warnings(terms, pilot, base, gap, noise)),
        "caveat": CAVEAT,
    }


def _plan(terms: Terms, pilot: SamplesByArm) -> Plan:
    return plan_of(replace(terms, arms=tuple(pilot)), pilot)  # ties go by the pilot's order


def _ranked(terms: Terms, base: Plan) -> list[str]:
    return sorted(terms.arms, key=lambda arm: (arm != base.leader, terms.sign * base.risks[arm]))


def _gap(terms: Terms, pilot: SamplesByArm, base: Plan) -> tuple[float, float]:
    """The gap from the last arm that would be chosen to the next, and its bootstrap error."""
    chosen, rival = _ranked(terms, base)[terms.top - 1 : terms.top + 1]
    rng = np.random.default_rng(terms.seed)

    def rows(arm: str) -> NDArray[np.int64]:
        return rng.integers(len(pilot[arm]), size=len(pilot[arm]))

    def again() -> float:
        first = rows(rival)
        resampled = pilot[rival][first], pilot[chosen][first if terms.is_paired else rows(chosen)]
        behind, ahead = (risk(each, terms.objective, terms.direction) for each in resampled)
        return behind - ahead

    noise = np.std([again() for _ in range(_RESAMPLES)])
    return abs(base.risks[rival] - base.risks[chosen]), float(noise)


def _scaled(terms: Terms, factor: float) -> dict[str, Any] | None:
    each = {arm: terms.assumption_of(arm) for arm in terms.arms}
    try:
        scaled = {
            arm: replace(known, bound=known.bound * factor)
            for arm, known in each.items()
            if isinstance(known, MomentBound)
        }
    except InputError:  # no room within the limits
        return None
    return {"assumption": each | scaled} if scaled else None


def _vary(
    terms: Terms, pilot: SamplesByArm, changes: dict[float, dict[str, Any]]
) -> Iterator[dict[str, Any]]:
    for value, change in changes.items():
        try:
            changed = replace(terms, **change)
        except InputError:  # some races allow no tolerance
            continue
        violated = bool(_violators(changed, pilot))
        cost = None if violated else _finite(_plan(changed, pilot).expected_samples)
        yield {"value": value, "expected_samples": cost, "violated": violated}


def _violators(terms: Terms, pilot: SamplesByArm) -> list[str]:
    def fits(arm: str) -> bool:
        known, samples = terms.assumption_of(arm), pilot[arm]
        if not isinstance(known, MomentBound | Limits):
            return True
        if (known.lower is not None and samples.min() < known.lower) or (
            known.upper is not None and samples.max() > known.upper
        ):
            return False
        with np.errstate(over="ignore"):
            return isinstance(known, Limits) or bool(
                np.mean(np.abs(samples - known.centre) ** known.order) <= known.bound
            )

    return [arm for arm in terms.arms if not fits(arm)]


def _warnings(
    terms: Terms, pilot: SamplesByArm, base: Plan, gap: float, noise: float
) -> Iterator[str]:
    if violators := _violators(terms, pilot):
        yield (
            f"The pilot of {', '.join(map(repr, violators[:10]))} breaks the assumption, so the "
            "race may end as assumption_violated. `tailrace calibrate` proposes a bound."
        )
    pair = "best two arms" if terms.top == 1 else f"arms in places {terms.top} and {terms.top + 1}"
    if 0 < gap + terms.tolerance < 3 * noise:
        yield (
            f"The gap between the {pair} is {gap:.3g}, give or take {noise:.3g}, so the "
            "cost may be many times lower or higher. Take a larger pilot, or set a tolerance."
        )
    if terms.max_samples is not None and base.expected_samples > terms.max_samples:
        yield f"The budget of {terms.max_samples:,} runs will probably run out first."
    if is_heuristic(terms):
        yield UNPROVEN


def _finite(figure: float) -> float | None:
    return float(figure) if math.isfinite(figure) else None
