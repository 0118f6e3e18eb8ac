"""Stopping rules: the evidence that one arm beats another, and each arm's interval."""

from tailrace.problem.assumptions import Parametric
from tailrace.problem.objectives import VaR
from tailrace.problem.terms import needs_cap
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
