"""What a race measures and looks for, in words."""

from tailrace.problem.constraints import Constraint
from tailrace.problem.objectives import Known, Mean, Objective, VaR
from tailrace.problem.terms import Terms
from tailraced.report.display import percent, percentile, plural, printable, quoted, sentences


def measure(terms: Terms) -> str:
    """What arms are compared by, such as "CVaR at 0.95 of wait"."""
    if isinstance(terms.objective, Known):
        return printable(str(terms.objective))
    return _risk(terms, terms.objective, terms.output, terms.sign)


def limited(terms: Terms, constraint: Constraint) -> str:
    """What a constraint limits, in the words of `measure`."""
    return _risk(terms, constraint.objective, constraint.output, constraint.sign)


def goal(terms: Terms) -> str:
    """What the race looks for, such as "lowest CVaR at 0.95"."""
    # A known value has the user's name, which may be a plural.
    what = quoted(measure(terms)) if isinstance(terms.objective, Known) else measure(terms)
    among = f" among the arms that meet {limits(terms)}" * bool(terms.constraints)
    return f"{'lowest' if terms.sign > 0 else 'highest'} {what}{among}"


def primer(terms: Terms, noun: str) -> str:
    """What a newcomer needs to read the rest: the meaning of "arm", and of each kind of risk."""
    risks = [(terms.objective, terms.sign), *((c.objective, c.sign) for c in terms.constraints)]
    things = "values" if terms.pooled else plural(noun)
    meanings = dict.fromkeys(_meaning(risk, sign, things) for risk, sign in risks)
    pooled = f"Each {noun} gives many values, and an arm's risk is of all of them together."
    return sentences("An arm is one of the designs compared.", pooled * terms.pooled, *meanings)


def _meaning(risk: Objective | Known, sign: float, things: str) -> str:
    if isinstance(risk, Known | Mean):
        return ""
    tail = f"the {'highest' if sign > 0 else 'lowest'} {percent(round(1 - risk.level, 12))}"
    if isinstance(risk, VaR):
        names = f"{risk}, or {percentile(risk.level, sign)},"
        return f"{names} is the value at which {tail} of {things} begin."
    return f"CVaR at {risk.level} is the mean of {tail} of {things}."


def limits(terms: Terms) -> str:
    """The constraints, to follow the word "meet"."""
    return "the limit" if len(terms.constraints) == 1 else "every limit"


def as_percentile(terms: Terms) -> str:
    """The objective's other name, as in " (p99)"; empty if it has none, or `measure` uses it."""
    if terms.pooled or not isinstance(terms.objective, VaR):
        return ""
    return f" ({percentile(terms.objective.level, terms.sign)})"


def _risk(terms: Terms, risk: Objective, output: str | None, sign: float) -> str:
    name = str(risk)
    if terms.pooled:  # the word sets it apart from the mean of each run's own figure
        name = f"pooled {percentile(risk.level, sign) if isinstance(risk, VaR) else name}"
    return printable(name if output is None else f"{name} of {output}")
