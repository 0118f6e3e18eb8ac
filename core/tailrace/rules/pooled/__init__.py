"""The rule for runs of many losses, or with weights (docs/proof.md, "Pooled runs").

The bets read one number of each run, its **score**: a sum over its losses, less what that sum
should be under the hypothesis. A run's **size** is its number of losses. A scenario's **lead** is
the difference of two arms' scores, and is high where the leader did well.
"""
