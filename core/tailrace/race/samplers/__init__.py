"""Samplers: which arms run before the next checkpoint, and how often."""

from tailrace.problem.terms import Terms
from tailrace.race.samplers.base import Sampler
from tailrace.race.samplers.lockstep import Lockstep
from tailrace.race.samplers.optimistic import Optimistic
from tailrace.race.samplers.tracking import LockstepThenTracking, Tracking
from tailrace.rules.base import Rule


def sampler_for(terms: Terms, rule: Rule) -> Sampler:
    """The sampler of a race whose objective has this rule."""
    kind: type[Sampler] = LockstepThenTracking if rule.capped else Tracking
    if terms.tracking == "optimistic":
        kind = Optimistic
    elif terms.samples_in_step:
        kind = Lockstep
    return terms.edition.part(kind)(terms, rule)
