"""What rule version 2 refuses."""

from tailrace.editions.v3 import terms as later
from tailrace.errors import InputError
from tailrace.problem.terms import Terms, check_pairing


def check_version(terms: Terms) -> None:
    """It has no use for a limit on the good side alone, and no rule for runs of many losses."""
    later.check_version(terms)
    stated = [(terms.objective, terms.assumption_of(arm), terms.sign) for arm in terms.arms]
    stated += [(each.objective, each.assumption, each.sign) for each in terms.constraints]
    for objective, assumption, sign in stated:
        if assumption is not None:
            check_pairing(objective, assumption, sign)
    if terms.pools:
        runs = "pooled runs" if terms.pooled else "vectorised blocks"
        raise InputError(f"rule_version {terms.rule_version} has no rule for {runs}; leave it out")
