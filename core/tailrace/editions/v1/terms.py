"""What rule version 1 refuses."""

from tailrace.editions.v2 import terms as later
from tailrace.problem.terms import Terms, refuse_capped_or_paired


def check_version(terms: Terms) -> None:
    """It needs an assumption, and independent arms."""
    later.check_version(terms)
    if terms.rule == "mixture":
        refuse_capped_or_paired(terms, "rule_version 1")
