"""The keys that choose a goal other than the best arm, and the terms that cannot go with them."""

import difflib
from typing import Any

from tailrace.errors import InputError, require_at_least, store
from tailrace.problem.amounts import Amount
from tailrace.problem.assumptions import Bernoulli, Exponential, Poisson
from tailrace.problem.objectives import Known

_Terms = Any  # a `Terms` that is being checked, whose module imports this one

# Each is the name of a goal and of the key that asks for it. The first that is given counts.
QUESTIONS = ("baseline", "frontier", "precision")
BEST = "best"


def check_amounts(terms: _Terms) -> None:
    """Check `tolerance`, `margin` and `precision`, and store each in one form."""
    if isinstance(terms.tolerance, str):
        share = Amount.read("tolerance", terms.tolerance).share
        if not 0 <= share < 1:
            raise InputError(f"tolerance is {terms.tolerance!r}; give from 0% to under 100%")
        store(terms, tolerance=0.0, relative_tolerance=share)
    cure = 'give 0 or more, in the units of the risk, or a percentage such as "2%"'
    store(terms, tolerance=require_at_least("tolerance", terms.tolerance, 0, cure))
    if min(1 + terms.sign * each.share for each in (terms.fail_margin, terms.pass_margin)) <= 0:
        raise InputError(
            f"margin is {terms.margin!r}, which leaves nothing of the baseline's risk; give a "
            "smaller percentage, or a number"
        )
    store(terms, margin=terms.fail_margin.written)
    if terms.precision is not None:
        if sum(precision := Amount.read("precision", terms.precision)) <= 0:
            raise InputError(f'precision is {terms.precision!r}; give more than 0, such as "2%"')
        store(terms, precision=precision.written)


def check_question(terms: _Terms) -> None:
    """Refuse what a goal has no use for, or no proof."""
    if terms.margin and terms.baseline is None:
        raise InputError("margin has no use without baseline; name the arm to compare with")
    known = terms.assumption_of(terms.arms[0])
    if terms.relative_tolerance and isinstance(known, Bernoulli | Poisson):
        raise InputError(
            "tolerance cannot be a percentage for a family of counts, as the test scales the "
            "values, and they then leave the family; give a number, or leave the family out"
        )
    if terms.relative_tolerance and terms.rule != "mixture":
        raise InputError(f"rule {terms.rule!r} has no test for a percentage; give a number")
    if (key := terms.question) == BEST:
        return
    unproven = "no error bound is proven for both"
    for clash, other, reason in (
        (terms.top > 1, "top", "that asks another question"),
        (terms.constraints, "constraints", unproven),
        (terms.rule != "mixture", f"rule {terms.rule!r}", unproven),
        (terms.tracking == "optimistic", "tracking 'optimistic'", "that runs the best arm alone"),
        (isinstance(terms.objective, Known), "a known objective", "that needs no runs"),
        (key == "baseline" and terms.frontier, "frontier", "that asks another question"),
        (key == "baseline" and terms.precision, "precision", "a settled arm gets no more runs"),
        (key == "precision" and terms.allowance, "tolerance", "no arms are compared"),
    ):
        if clash:
            raise InputError(f"{key} cannot go with {other}, as {reason}; drop one")
    if terms.baseline is not None:
        _check_baseline(terms)
    if terms.frontier is not None:
        _check_prices(terms)


def _check_baseline(terms: _Terms) -> None:
    if terms.baseline not in terms.arms:
        by_folded = {arm.casefold(): arm for arm in reversed(terms.arms)}
        (closest,) = difflib.get_close_matches(
            str(terms.baseline)[:200].casefold(), by_folded, 1, 0
        )
        raise InputError(
            f"baseline is {terms.baseline!r:.60}, which is no arm; the closest is "
            f"{by_folded[closest]!r}"
        )
    if isinstance(terms.assumption_of(terms.arms[0]), Bernoulli | Poisson | Exponential):
        raise InputError(
            "baseline cannot go with this family, whose tests are proven only for the arm with the "
            "lower mean; leave the family out, or give limits such as lower = 0 and upper = 1"
        )


def _check_prices(terms: _Terms) -> None:
    if not isinstance(prices := terms.frontier, Known):
        raise InputError(
            f"frontier is {prices!r:.60}; give each arm's price, as in "
            "tr.Known({'two': 200, 'three': 300}, 'price')"
        )
    if lacking := [arm for arm in terms.arms if arm not in prices.values]:
        raise InputError(f"the {prices} of arm {lacking[0]!r} is missing; give one for each")
