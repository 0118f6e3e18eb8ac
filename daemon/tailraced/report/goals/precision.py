"""The words for a race that measures each arm's risk to a precision."""

from tailrace.problem.amounts import Amount
from tailrace.problem.terms import Terms
from tailraced.report.display import figures, quoted
from tailraced.report.measures import as_percentile, measure
from tailraced.report.wording import Status, Verdict


class Precision(Verdict):
    """Speaks of estimates, and of intervals that are narrow enough or not yet."""

    def aim(self) -> str:
        return f"Measuring each arm's {measure(self._terms)} {to_precision(self._terms)}."

    def _status(self, name: str) -> Status:
        return Status.PRECISE if self._result.arms[name].precise else Status.OPEN

    def _decision(self) -> str:
        terms, arms = self._terms, self._result.arms
        risk, within = measure(terms) + as_percentile(terms), to_precision(terms)
        if len(arms) > 1:
            return f"The {risk} of each of {len(arms):,} arms is known {within}{self._sure()}."
        ((name, arm),) = arms.items()
        estimate = figures(arm.estimate, arm.lower, arm.upper)[0]
        return f"The {risk} of {quoted(name)} is {estimate}, {within}{self._sure()}."

    def _so_far(self) -> str:
        wide = self._having(Status.OPEN) or self.order
        return f"{self._are(wide)} not yet measured {to_precision(self._terms)}."

    def _error(self) -> str:
        return "an interval misses its arm's risk"


def to_precision(terms: Terms) -> str:
    """Such as "to within 2%"."""
    return f"to within {Amount.read('precision', terms.precision)}"
