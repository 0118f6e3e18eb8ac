"""What the verdicts of all goals share. Each goal's own words are in `goals/`.

The page, the terminal and the JSON all show these sentences.
"""

import math
from abc import ABC, abstractmethod
from enum import StrEnum
from functools import cached_property

from tailrace.problem.objectives import Known
from tailrace.problem.questions import BEST
from tailrace.problem.terms import Terms
from tailrace.race.results import Difference, State
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report import advice, caps, severity
from tailraced.report.display import confidence, counted, listed, percent, plural, quoted, sentences

UNPROVEN = "The heuristic rule is unproven: its chance of naming a wrong winner has no known bound."
_STOPPED_EARLY = "An arm that stopped early saw less of its tail, and may look better than it is."

_ENDINGS = {
    State.BUDGET_EXHAUSTED: "the budget ran out",
    State.ASSUMPTION_VIOLATED: "the runs contradict the assumption",
    State.INFEASIBLE: "no arm meets every limit",
    State.FAILED: "the race failed",
    State.CANCELLED: "the race was cancelled",
}
UNSOUND = State.FAILED, State.ASSUMPTION_VIOLATED


def is_heuristic(terms: Terms) -> bool:
    """Whether nothing is proven of the winner. A capped race is not `proven`, yet has a bound."""
    return terms.rule == "heuristic"


class Status(StrEnum):
    """What is shown of one arm. Tables list the arms in this order."""

    SELECTED = "selected"
    LEADING = "leading"
    BASELINE = "baseline"
    FAILED = "failed"
    OPEN = "open"
    PASSED = "passed"
    PRECISE = "precise"
    LEFT_OUT = "left_out"
    """Off a frontier: an arm that is as cheap is within the tolerance of it, or better."""
    NO_BETTER = "no_better"
    """Ruled out, but only as no better than a leader by more than the tolerance: it may be best."""
    WORSE = "worse"
    INFEASIBLE = "infeasible"


_PLACES = {status: place for place, status in enumerate(Status)}


class Verdict(ABC):
    """The sentences on one experiment. Each is true when read without the others."""

    _UNDECIDED = "No verdict"

    def __init__(self, experiment: ExperimentSnapshot) -> None:
        self._experiment = experiment
        self._terms, self._result = experiment.terms, experiment.result
        self.noun = "batch" if experiment.batch else "run"
        self.unit = self.noun if self._terms.pooled else "sample"
        """What the JSON says that `samples` counts. Sentences use `noun`."""
        self._has_samples = self._result.samples > 0
        self.statuses = {name: self._status(name) for name in self._result.arms}

    @abstractmethod
    def aim(self) -> str:
        """A sentence on what the race is trying to find."""

    @abstractmethod
    def _status(self, name: str) -> Status:
        """What is shown of one arm."""

    @abstractmethod
    def _decision(self) -> str:
        """The headline of a decided race, with its confidence."""

    @abstractmethod
    def _so_far(self) -> str:
        """The headline of a race that has samples, and has not ended."""

    @abstractmethod
    def _error(self) -> str:
        """The event whose chance is at most delta, as a clause; empty if nothing is claimed."""

    def _claims_early(self) -> bool:
        """Whether the sentences on an undecided race claim something all the same."""
        return False

    def _place(self, name: str) -> tuple[float, ...]:
        """What orders the arms of one status for a reader, before their estimates do."""
        return ()

    def _proviso(self) -> str:
        """The caps that the claims rest on, to follow the word "once"."""
        return caps.on_every_run(self._terms, self.noun)

    def columns(self) -> dict[str, dict[str, str]]:
        """The goal's own figures for tables: by heading, a text for each arm that has one."""
        return {}

    @cached_property
    def differences(self) -> dict[str, Difference]:
        """By arm, the difference from the leader; empty if the arms share no scenarios."""
        sketch = self._experiment.sketch
        if sketch is None or sketch.samples != self._result.samples:
            return {}
        each = zip(self._result.arms, sketch.differences, strict=False)
        return {name: found for name, found in each if found}

    @cached_property
    def ranking(self) -> list[str]:
        """The arms by status, and within a status the best estimate first."""

        def place(name: str) -> tuple[int, float]:
            estimate = self._result.arms[name].estimate
            loss = math.inf if estimate is None else self._terms.sign * estimate
            return _PLACES[self.statuses[name]], loss

        return sorted(self._result.arms, key=place)

    @cached_property
    def order(self) -> list[str]:
        """The arms in the order in which a reader should meet them."""

        def by_difference(arm: str) -> tuple[bool, bool, float]:
            found, broken = self.differences.get(arm), self.statuses[arm] is Status.INFEASIBLE
            behind = self._terms.sign * found.estimate if found else math.inf
            return broken, arm not in self._result.leaders, behind

        if self.differences:
            return sorted(self.ranking, key=by_difference)
        return sorted(self.ranking, key=lambda arm: (_PLACES[self.statuses[arm]], self._place(arm)))

    def headline(self) -> str:
        """Where the race stands. A claim comes with its confidence and its caveat."""
        state = self._result.state
        if state is State.DECIDED:
            return sentences(self._decision(), self.caveat())
        if state is State.INFEASIBLE:
            return sentences(f"No winner: {_ENDINGS[state]}{self._sure()}.", self.caveat())
        if state.ended:
            return self._ending()
        halt = "Stopped" if self._experiment.stopped_at else "Paused" * (state is State.PAUSED)
        if not self._has_samples:
            return f"{f'{halt} before' if halt else 'Waiting for'} the first runs of every arm."
        return sentences(halt and f"{halt}.", self._so_far())

    def caveat(self) -> str:
        """What the claim in the headline or the answer rests on; empty if none, or on nothing."""
        terms, result = self._terms, self._result
        settled = result.state in (State.DECIDED, State.INFEASIBLE)
        if is_heuristic(terms) or not (settled or self._claims_early()):
            return ""
        assumptions = [*map(terms.assumption_of, terms.arms)]
        assumptions += [each.assumption for each in terms.constraints]
        stated = any(each is not None for each in assumptions)
        conditions = ["if the stated assumption is true"] * stated
        if terms.weighted_by and not self._experiment.severity:
            conditions.append("if the sampling behind the weights reaches every way to fail")
        if exception := caps.exception(terms, result, self.noun):
            conditions.append(f"unless {exception}")
        if batch := self._experiment.batch:
            independent = f"if batches of {counted(batch, 'value')} are independent"
            return f"That is approximate: it holds {', '.join([independent, *conditions])}."
        mild = exception and severity.mild_scenarios(self._experiment)
        return sentences(f"That holds {', '.join(conditions)}.", mild) if conditions else ""

    def answer(self) -> str:
        """What is known beyond the headline, at any budget; empty if the samples support none."""
        if self._result.state in (*UNSOUND, State.DECIDED) or not self._has_samples:
            return ""
        return advice.next_step(self._terms, self._result, self.noun)

    def guarantee(self) -> str:
        """The exact claim: which error has a chance of at most delta, under which caps."""
        exact = self._exact_claim()
        if self._experiment.batch is None or exact.startswith("None"):
            return exact
        return f"Approximate, as no test can prove batches independent. If they are: {exact}"

    def interval_note(self) -> str:
        """What the intervals can be trusted for. Empty where the guarantee disowns them."""
        terms, arms = self._terms, self._result.arms.values()
        if self._result.state in UNSOUND:
            return ""
        barring = ", barring unseen extremes" * terms.capped
        note = f"All intervals hold with {self._confidence()}{barring}."
        if any(arm.samples and math.inf in (-arm.lower, arm.upper) for arm in arms):
            return f"{note} An open end needs more {plural(self.noun)}."
        return note

    def estimate_note(self) -> str:
        """How the arms' figures may be compared."""
        terms, arms, runs = self._terms, self._result.arms, plural(self.noun)
        if rivals := [each for arm, each in self.differences.items() if arm != self._result.leader]:
            note = "Compare arms by their difference from the leader, taken on shared scenarios."
            if any(each.rough_lower is not None for each in rivals):
                return f"{note} Its rough range is approximate."
            lacking = not any(each.steady for each in rivals)
            return sentences(note, f"The tail has too few {runs} for a range." * lacking)
        leader = arms[self._result.leader]
        if isinstance(terms.objective, Known) or leader.estimate is None:
            return ""
        return _STOPPED_EARLY * any(
            arm.estimate is not None
            and arm.samples < leader.samples
            and terms.sign * arm.estimate < terms.sign * leader.estimate
            and arm.feasible is not False
            for arm in arms.values()
        )

    def _exact_claim(self) -> str:
        terms, result = self._terms, self._result
        state, chance = result.state, f"is at most {percent(terms.delta)}"
        if is_heuristic(terms):
            return UNPROVEN
        if state is State.ASSUMPTION_VIOLATED:
            return (
                "None: with the assumption contradicted, neither leader nor intervals can be "
                "trusted."
            )
        if state is State.FAILED:
            return "None, as the race failed. Its figures are only as sound as its runs."
        if state is State.INFEASIBLE:
            floored = f", once {plural(self.noun)} are cut off past the most extreme seen"
            once = floored * bool(caps.exception(terms, result, self.noun))
            return f"The chance of this verdict when some arm meets every limit {chance}{once}."
        if not (error := self._error()):
            return (
                f"None{' for the leader' * (terms.question == BEST)}, as the race ended undecided."
            )
        if not terms.capped:
            return f"The chance that {error} {chance}."
        promise = f"The chance that {error} {chance}, once {self._proviso()}."
        mild = severity.mild_scenarios(self._experiment) if result.unseen else ""
        return sentences(promise, caps.coverage(terms, result, self.noun), mild)

    def _ending(self) -> str:
        return f"{self._UNDECIDED}: {_ENDINGS[self._result.state]}."

    def _are(self, names: list[str]) -> str:
        return f"{listed(list(map(quoted, names)))} {'is' if len(names) == 1 else 'are'}"

    def _having(self, status: Status) -> list[str]:
        return [name for name in self.order if self.statuses[name] is status]

    def _sure(self) -> str:
        return "" if is_heuristic(self._terms) else f", with {self._confidence()}"

    def _confidence(self) -> str:
        about = "about " * bool(self._experiment.batch)
        return f"{about}{confidence(self._terms.delta)} confidence"

    def _within(self) -> str:
        return f", to within {self._terms.allowance}" * bool(self._terms.allowance)

    def _beyond(self) -> str:
        return f" by more than {self._terms.allowance}" * bool(self._terms.allowance)
