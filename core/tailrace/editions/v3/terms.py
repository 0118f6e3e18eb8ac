"""What rule version 3 refuses."""

from dataclasses import fields

from tailrace.errors import InputError
from tailrace.problem.objectives import Objective
from tailrace.problem.terms import Terms

_OPTIONS = frozenset(
    {"delta", "eta", "rule", "rule_version", "tolerance", "max_samples", "direction", "tracking"}
    | {"block", "seed", "paired", "min_samples", "top", "output", "constraints", "pooled"}
    | {"vectorised"}
)


def check_version(terms: Terms) -> None:
    """Every later option must be at its default, so a new one needs no edit here."""
    for field in fields(terms):
        later = field.kw_only and field.name not in _OPTIONS
        if later and getattr(terms, field.name) != field.default:
            what = field.name.replace("relative_tolerance", "percentages")
            raise InputError(
                f"rule_version is {terms.rule_version}, which has no {what}; leave rule_version out"
            )


def least_runs(terms: Terms, objective: Objective, capped: bool) -> int:
    """Every question has the winner's floor."""
    return terms.winner_samples
