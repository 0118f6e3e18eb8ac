"""The words for a race that sets each arm against a baseline."""

import math
from collections.abc import Callable

from tailrace.race.results import ArmResult, Estimate, State
from tailraced.report.display import figures, listed, quoted, span
from tailraced.report.measures import as_percentile, measure
from tailraced.report.wording import UNSOUND, Status, Verdict

_FINDINGS = {True: Status.PASSED, False: Status.FAILED, None: Status.OPEN}


class Baseline(Verdict):
    """Speaks of arms that pass or fail. Each finding holds from when it is made."""

    def aim(self) -> str:
        return f"An arm passes if its {self._measure()} is {self._line(True)}{self._within()}."

    def headline(self) -> str:
        # An ending takes back no finding, and a fail sets the exit code, so it must be said.
        if self._claims_early() and self._result.state.ended:
            return f"{self._ending()} {self._so_far()}"
        return super().headline()

    def interval_note(self) -> str:
        note = super().interval_note()
        if note and any(map(self._straddles, self._result.arms.values())):
            return f"{note} One may cross the margin of a settled arm, as it must guard both sides."
        return note

    def columns(self) -> dict[str, dict[str, str]]:
        arms = self._result.arms.items()
        change = {name: _change(arm.ratio) for name, arm in arms if arm.ratio}
        difference = {name: _difference(arm.difference) for name, arm in arms if arm.difference}
        both = {"change": change, "difference": difference}
        if all(cell == "-" for cell in change.values()):
            del both["change"]
        return dict(sorted(both.items(), reverse=bool(self._terms.pass_margin.number)))

    def _status(self, name: str) -> Status:
        if name == self._terms.baseline:
            return Status.BASELINE
        return _FINDINGS[None if self._result.state in UNSOUND else self._result.arms[name].passed]

    def _decision(self) -> str:
        return f"{self._findings()}{self._sure()}."

    def _so_far(self) -> str:
        unsettled = self._having(Status.OPEN)
        waiting = f"{self._are(unsettled)} not yet shown to pass or fail"
        if not self._claims_early():
            return f"{waiting} against {quoted(self._terms.baseline or '')}."
        found = f"{self._decision()} {waiting}." if unsettled else self._decision()
        return f"{found} {self.caveat()}".rstrip()

    def _claims_early(self) -> bool:
        found = self._having(Status.PASSED) or self._having(Status.FAILED)
        return bool(found) and self._result.state is not State.DECIDED

    def _error(self) -> str:
        passes = f"passes an arm that is past the margin{self._beyond()}"
        return f"this race {passes}, or fails one that is within it,"

    def _findings(self) -> str:
        clauses = []
        for passed, verbs in (False, ("fails", "fail")), (True, ("passes", "pass")):
            if names := self._having(_FINDINGS[passed]):
                several, within = len(names) > 1, self._within() * passed
                clauses.append(
                    f"{listed(list(map(quoted, names)))} {verbs[several]}: "
                    f"{'their' if several else 'its'} {self._measure()} is "
                    f"{self._line(passed)}{within}"
                )
        return "; ".join(clauses)

    def _line(self, passed: bool) -> str:
        """Where the risk of an arm that passes or fails lies: at most that of "live" plus 5%."""
        terms, margin = self._terms, self._terms.fail_margin
        side = (("above", "at most") if terms.sign > 0 else ("below", "at least"))[passed]
        way = "plus" if terms.sign * sum(margin) > 0 else "minus"
        moved = f" {way} {str(margin).removeprefix('-')}" * bool(margin)
        return f"{side} that of {quoted(terms.baseline or '')}{moved}"

    def _straddles(self, arm: ArmResult) -> bool:
        """Whether the arm is settled, and yet its interval lies on both sides of the margin."""
        margin = self._terms.fail_margin
        line, found = self._terms.sign * sum(margin), arm.ratio if margin.share else arm.difference
        if found is None or arm.passed is None:
            return False
        return found.lower < line + bool(margin.share) < found.upper

    def _measure(self) -> str:
        return measure(self._terms) + as_percentile(self._terms)


def _change(ratio: Estimate) -> str:
    """As percentages, with the ends rounded outward: -19.2% [-23.1%, -15.0%]."""
    digits = 1 if ratio.upper - ratio.lower > 0.005 else 3  # or the interval would not show

    def shown(value: float | None, rounded: Callable[[float], int]) -> str | None:
        if value is None or not abs(value) < 1e12:
            return None
        return f"{rounded((value - 1) * 10 ** (digits + 2)) / 10**digits:+,.{digits}f}%"

    ends = shown(ratio.lower, math.floor), shown(ratio.upper, math.ceil)
    return _cell(shown(ratio.estimate, round), *ends)


def _difference(found: Estimate) -> str:
    values = [
        found.estimate,
        *(e if math.isfinite(e) else None for e in (found.lower, found.upper)),
    ]
    each = zip(values, figures(*values), strict=True)
    return _cell(*(None if value is None else "+" * (value > 0) + text for value, text in each))


def _cell(estimate: str | None, lower: str | None, upper: str | None) -> str:
    if estimate is None:
        return "-"
    return (
        f"{estimate} {span(lower, upper)}"
        if lower and upper
        else f"{estimate} ({span(lower, upper)})"
    )
