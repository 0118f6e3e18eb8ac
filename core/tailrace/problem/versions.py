"""The edition of each rule version: which of today's classes and functions it replaces.

A stored run names its rule version, and must replay bit for bit. So before a change to a threshold,
a prior, a schedule or a stored sentence, what changes is copied into the last released edition,
in `tailrace/editions/`. Today's code holds no version branch and imports no edition: where they
differ, it asks for `edition.part(Today)`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from tailrace import lazy

Part = TypeVar("Part", bound=Callable[..., Any])


@dataclass(frozen=True)
class Edition:
    """One rule version."""

    number: int
    replaces: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each module of its folder, the names that stand there in place of the next edition's."""

    def part(self, today: Part) -> Part:
        """What this edition has in place of one of today's classes or functions."""
        for number in range(self.number, RULE_VERSION):
            for module, names in EDITIONS[number].replaces.items():
                if today.__name__ in names:
                    found = lazy.load(f"tailrace.editions.v{number}.{module}")
                    return cast(Part, getattr(found, today.__name__))
        return today


EDITIONS = {
    1: Edition(
        1,
        {
            "terms": ("check_version",),
            "models": ("model_for",),
            "criteria": ("mixture_criteria",),
            "race": ("Tracking", "budget_shortfall"),
        },
    ),
    2: Edition(
        2,
        {
            "terms": ("check_version",),
            "capped": ("CappedPaired", "CappedUnpaired"),
            "goals": ("Selection", "Constrained", "claims"),
            "race": (
                "Lockstep",
                "LockstepThenTracking",
                "budget_shortfall",
                "budget_warnings",
                "tie_warnings",
            ),
        },
    ),
    3: Edition(
        3,
        {
            "capped": ("CappedPaired", "CappedUnpaired"),
            "pooled": ("PooledRule",),
            "race": ("Drift", "contradiction", "pairing_advice"),
            "terms": ("check_version", "least_runs"),
        },
    ),
    4: Edition(4),
}
RULE_VERSIONS = tuple(EDITIONS)
RULE_VERSION = RULE_VERSIONS[-1]
