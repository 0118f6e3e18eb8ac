"""What the keys of an experiment mean with `mode = "monitor"`."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from tailrace.errors import InputError, require_between
from tailrace.problem.monitors import MonitorTerms
from tailrace.problem.terms import Terms

MAX_ARMS = 200
# Over all arms. A value takes about 60 bytes of memory, and 11 in the log each time it is stored.
MAX_KEPT = 2_000_000
STALE_SECONDS = 300.0
LIMITS = frozenset({"at_most", "at_least"})
EDITABLE = LIMITS | {"patience", "stale_seconds"}
"""These, a monitor's `batch` and each arm's own limit are no part of the run's id."""
_OWN_KEYS = EDITABLE | {"window"}
_SHARED_KEYS = {"name", "mode", "seed", "rule_version", "continuation", "keep_samples"}
_SHARED_KEYS |= {"objective", "arms", "assumption", "direction", "delta", "batch"}


class ShownTerms(Terms):
    """What the views that monitors share with races read. No race is run on them."""

    def __post_init__(self) -> None:
        """`terms_by_arm` has the checks of a monitor, which may have a single arm."""


def check_keys(given: Collection[str], *, monitor: bool) -> None:
    """Refuse a key that the mode would ignore."""
    for key in given:
        if monitor and key not in _OWN_KEYS | _SHARED_KEYS:
            raise InputError(f'{key} has no use with mode = "monitor"; leave it out')
        if not monitor and key in _OWN_KEYS:
            cure = ", or move it to a [[constraints]] table" * (key in LIMITS)
            raise InputError(f'{key} needs mode = "monitor"; set that, or leave it out{cure}')


def terms_by_arm(shown: Terms, given: Mapping[str, Any]) -> dict[str, MonitorTerms]:
    """Each arm's terms, from the keys that are `given`."""
    if not 0 < len(shown.arms) <= MAX_ARMS:
        raise InputError(f"arms has {len(shown.arms):,}; a monitor takes from 1 to {MAX_ARMS}")
    if "stale_seconds" in given:
        require_between(
            "stale_seconds", given["stale_seconds"], 0, math.inf, "give a positive number"
        )
    options = {key: given[key] for key in ("window", "patience", "batch", "delta") if key in given}
    shared = MonitorTerms(shown.objective, direction=shown.direction, **options)
    if (kept := shared.kept * len(shown.arms)) > MAX_KEPT:
        raise InputError(
            f"the windows of all arms hold {kept:,} values, and the limit is {MAX_KEPT:,}; lower "
            "window, or give some arms a monitor of their own"
        )
    limits, terms = {key: given[key] for key in LIMITS & given.keys()}, {}
    for arm, own in given["arms"].items():
        if unknown := sorted(own.keys() - LIMITS):
            raise InputError(
                f"arms.{arm!r} has {unknown[0]!r:.60}; an arm takes only at_most or at_least"
            )
        try:
            terms[arm] = replace(shared, assumption=shown.assumption_of(arm), **limits | own)
        except InputError as error:
            raise InputError(f"for arm {arm!r}, {error}" if own else str(error)) from None
    return terms
