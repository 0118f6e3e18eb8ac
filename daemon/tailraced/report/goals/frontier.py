"""The words for a race that finds which arms are worth their price."""

from itertools import pairwise

from tailrace.race.results import State
from tailraced.report.display import exactly, listed, printable, quoted, signed
from tailraced.report.goals.precision import to_precision
from tailraced.report.measures import as_percentile, measure
from tailraced.report.wording import Status, Verdict


class Frontier(Verdict):
    """Speaks of the arms on the frontier, by rising price, and of those left out."""

    def aim(self) -> str:
        return (
            f"Looking for {self._frontier()}: the arms that no arm as cheap beats{self._beyond()}."
        )

    def columns(self) -> dict[str, dict[str, str]]:
        arms, steps = self._result.arms, self._result.leaders if self._has_samples else ()
        gains = {}
        for cheaper, step in pairwise(steps):
            before, after = arms[cheaper].estimate, arms[step].estimate
            if before is not None and after is not None:
                gains[step] = signed(after - before)
        prices = {name: exactly(self._price(name)) for name in arms}
        return {self._price_name(): prices, "estimated step": gains}

    def _status(self, name: str) -> Status:
        result = self._result
        if self._has_samples and name in result.leaders:
            return Status.SELECTED if result.state is State.DECIDED else Status.LEADING
        return Status.LEFT_OUT if result.arms[name].ruled_out else Status.OPEN

    def _place(self, name: str) -> tuple[float, ...]:
        return (self._price(name),)

    def _decision(self) -> str:
        terms, steps = self._terms, self._having(Status.SELECTED)
        which = f"{len(steps):,} of the {len(terms.arms):,} arms are"
        if len(steps) <= 3:
            which = self._are(steps)
        known = "" if terms.precision is None else f", and each is measured {to_precision(terms)}"
        them = "them" if len(steps) > 1 else "it"
        unbeaten = f"no arm as cheap beats {them}{self._beyond()}"
        return f"{which} on {self._frontier()}: {unbeaten}{known}{self._sure()}."

    def _so_far(self) -> str:
        steps, unsettled = self._having(Status.LEADING), self._having(Status.OPEN)
        lack = f"{self._are(unsettled)} not yet left out" if unsettled else "that is not yet shown"
        return f"The frontier looks to be {listed(list(map(quoted, steps)))}, but {lack}."

    def _error(self) -> str:
        state, by = self._result.state, self._beyond()
        return (
            f"this race selects an arm that one as cheap beats{by}, or leaves out one that beats "
            f"every selected arm as cheap{by},"
        ) * (state is State.DECIDED or not state.ended)

    def _frontier(self) -> str:
        risk = measure(self._terms) + as_percentile(self._terms)
        return f"the frontier of {risk} against {quoted(self._price_name())}"

    def _price(self, name: str) -> float:
        assert self._terms.frontier
        return self._terms.frontier.values[name]

    def _price_name(self) -> str:
        return printable(str(self._terms.frontier))
