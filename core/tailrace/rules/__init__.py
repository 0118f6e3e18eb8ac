"""Stopping rules: the evidence that one arm beats another, and each arm's interval."""

from tailrace.errors import InputError
from tailrace.rules.base import Question, Rule
from tailrace.rules.capped.paired import CappedPaired
from tailrace.rules.independent import IndependentRule
from tailrace.terms import needs_cap


def rule_for(question: Question) -> Rule:
    """The rule that answers a question. Each is given the name and version, and keeps old ones."""
    if needs_cap(question.objective, question.assumptions[0]):
        return CappedPaired(question)
    if question.paired:
        raise InputError("paired has no rule for this objective and assumption; leave it out")
    return IndependentRule(question)
