"""Paired arms whose blocks were each drawn from one shared generator (`Terms.vectorised`).

Run i of one arm may then share random numbers with run j of another, so scenarios are not
independent. Blocks are, and the pooled law of a block's runs is the law of one run. So the rule for
pooled runs holds with a block as its run, whatever the arms draw. That rule counts blocks, and
everything outside the referee counts runs.
"""

import math
from dataclasses import dataclass, fields, replace

from tailrace.problem.terms import Terms
from tailrace.race.results import Checkpoint


@dataclass(frozen=True)
class _BlockTerms(Terms):
    values_in_block: int = 1

    @property
    def run_size(self) -> int:
        return self.values_in_block


def block_terms(terms: Terms) -> Terms:
    """The terms of the same race, with each block as one pooled run."""
    size, budget = terms.block, terms.max_samples
    own = {field.name: getattr(terms, field.name) for field in fields(Terms)}
    own |= {"vectorised": None, "pooled": True, "paired": True, "block": 1}
    own["max_samples"] = budget and budget // size
    own["min_samples"] = math.ceil(terms.winner_samples / size)
    return _BlockTerms(**own, values_in_block=size)


def recounted(checkpoint: Checkpoint, times: int, over: int) -> Checkpoint:
    """With its counts of samples scaled. `credit` and `unseen` stay in blocks."""

    def scaled(count: int) -> int:
        return count * times // over

    arms = {
        name: replace(
            arm, samples=scaled(arm.samples), remaining=arm.remaining and scaled(arm.remaining)
        )
        for name, arm in checkpoint.result.arms.items()
    }
    result, targets = replace(checkpoint.result, arms=arms), tuple(map(scaled, checkpoint.targets))
    return replace(checkpoint, result=result, targets=targets)
