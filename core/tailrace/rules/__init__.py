"""Stopping rules: the evidence that one arm beats another, and each arm's interval.

A rule tests a hypothesis, such as "the leader is worse than this rival", by betting against it.
docs/glossary.md has the users' words, and docs/proof.md the mathematics. The code adds these:

bet       Pays a price for a payoff at each run. If the hypothesis is true, it gains nothing on
          average. A bold bet stakes much of its wealth, and a timid one little.
wealth    The product of payoff over price, from 1. A true hypothesis lets it ever reach 1 / p with
          a chance of at most p (Ville's inequality). Such a process is an e-process.
nats      The natural log of a wealth. Evidence and thresholds are in nats.
mixture   The mean wealth of several bets under a prior, as the best bet is not known in advance.
ladder    The bets of a mixture, whose caps or stakes rise by a fixed ratio. Each is a rung.
opening   The first runs, which set a ladder's scale and are not bet on.
end       One side of an interval: the risk beyond which the bets refute every hypothesis.
floor     The value to which lower losses are raised; or, of runs, the fewest that a claim needs.
falls     Of a rival: is ruled out.
"""

from tailrace.problem.assumptions import Parametric
from tailrace.problem.given import needs_cap
from tailrace.problem.objectives import VaR
from tailrace.rules.base import Question, Rule
from tailrace.rules.capped.paired import CappedPaired
from tailrace.rules.capped.unpaired import CappedUnpaired
from tailrace.rules.independent.rule import IndependentRule
from tailrace.rules.independent.tuned_var import TunedVaR
from tailrace.rules.paired.stated import PairedStated
from tailrace.rules.paired.var import PairedVaR
from tailrace.rules.pooled.rule import PooledRule


def rule_for(question: Question) -> Rule:
    """The rule that answers a question, in its edition. `Terms` has checked that there is one."""
    return question.edition.part(_kind_of_rule(question))(question)


def _kind_of_rule(question: Question) -> type[Rule]:
    if question.runs.scored:
        return PooledRule
    assumption = question.assumptions[0]
    if needs_cap(question.objective, assumption, question.sign):
        return CappedPaired if question.paired else CappedUnpaired
    by_counts = isinstance(question.objective, VaR) and not isinstance(assumption, Parametric)
    if by_counts and question.precision:
        return TunedVaR
    if not question.paired:
        return IndependentRule
    return PairedVaR if by_counts else PairedStated
