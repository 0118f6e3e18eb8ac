"""Samplers: which arms run before the next checkpoint, and how often."""

from tailrace.rules.base import Rule
from tailrace.samplers.base import Sampler
from tailrace.samplers.lockstep import Lockstep
from tailrace.samplers.optimistic import Optimistic
from tailrace.samplers.tracking import Tracking
from tailrace.terms import Terms


def sampler_for(terms: Terms, rule: Rule) -> Sampler:
    """The sampler of a race whose objective has this rule."""
    if terms.tracking == "optimistic":
        return Optimistic(terms, rule)
    return Lockstep(terms, rule) if terms.samples_in_step else Tracking(terms, rule)
