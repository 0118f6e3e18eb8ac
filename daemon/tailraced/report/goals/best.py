"""The words for a race that selects the best arm or the best few, within limits or without."""

import math

from tailrace.problem.objectives import Known
from tailrace.race.results import State
from tailraced.report import advice, caps, designs, severity
from tailraced.report.display import counted, exactly, figure, listed, plural, quoted, sentences
from tailraced.report.measures import as_percentile, goal, limited, limits, measure
from tailraced.report.wording import UNSOUND, Status, Verdict, is_heuristic

_FAR_FEWER = 5


class Best(Verdict):
    """Speaks of leaders and their rivals."""

    _UNDECIDED = "No winner"

    def aim(self) -> str:
        terms = self._terms
        arms = "arm" if terms.top == 1 else f"{terms.top} arms"
        return f"Looking for the {arms} with the {goal(terms)}{self._within()}."

    def answer(self) -> str:
        terms, result = self._terms, self._result
        if result.state is State.DECIDED:
            return self._runners_up()
        if result.state in (*UNSOUND, State.INFEASIBLE) or not result.samples:
            return ""
        possible = set(result.could_be_best) - set(result.leaders)
        others = listed([quoted(name) for name in self.order if name in possible])
        return sentences(
            self._bought() * (result.state is State.BUDGET_EXHAUSTED),
            f"{'By the unproven rule, ' * is_heuristic(terms)}{self._gap()}.",
            self.caveat(),
            others and f"{others} could still be {self._verb('best', 'among the best')}.",
            severity.only_floor_left(self._experiment),
            advice.next_step(terms, result, self.noun),
        )

    def _status(self, name: str) -> Status:
        result, arm = self._result, self._result.arms[name]
        if arm.feasible is False:
            return Status.INFEASIBLE
        if self._has_samples and name in result.leaders:
            return Status.SELECTED if result.state is State.DECIDED else Status.LEADING
        if not arm.ruled_out:
            return Status.OPEN
        return Status.WORSE if arm.shown_worse else Status.NO_BETTER

    def _place(self, name: str) -> tuple[float, ...]:
        """Arms with far fewer samples than the leader come later.

        A few runs seldom show the tail, so the best-looking estimates often rest on the fewest.
        """
        arm, most = self._result.arms[name], self._result.arms[self._result.leader].samples
        known = isinstance(self._terms.objective, Known)
        fewer = 1 if known else max(most // max(arm.samples, 1), 1)
        return arm.waiting, int(math.log(fewer, _FAR_FEWER))

    def _so_far(self) -> str:
        return f"{self._leaders()} {self._verb('leads', 'lead')}, but {self._lacking()}."

    def _error(self) -> str:
        state = self._result.state
        if state is State.DECIDED or not state.ended:
            return f"this race names {self._mistake()}"
        return "the gap to the best exceeds the bound given" * self._claims_early()

    def _proviso(self) -> str:
        return caps.proviso(self._terms, self._result, self.noun)

    def _decision(self) -> str:
        terms, chosen = self._terms, self._leaders()
        tolerance, best = terms.allowance, goal(terms) + as_percentile(terms)
        if designs.is_search(self._experiment.params):
            chosen = f"Of the {len(terms.arms):,} designs tried, {chosen}"
        if is_heuristic(terms):
            picked = f"{self._verb('is', 'are')} picked"
            return f"{chosen} {picked} for the {goal(terms)}, by an unproven rule."
        if terms.top > 1:
            claim = f"are the {terms.top} with the {best}"
            claim += self._within()
        elif terms.constraints:
            them = "it" if len(terms.constraints) == 1 else "them all"
            better = f"{'lower' if terms.sign > 0 else 'higher'} in {measure(terms)}"
            claim = f"meets {self._met()}, and no arm that meets {them} is {better}{self._beyond()}"
        else:
            claim = f"{f'is within {tolerance} of' if tolerance else 'has'} the {best}"
        return f"{chosen} {claim}{self._sure()}."

    def _met(self) -> str:
        """The limits that the winner meets, and how closely."""
        first, *others = each = self._terms.constraints
        if others:
            return "every limit" + " to within its tolerance" * any(e.tolerance for e in each)
        slack = f" to within {exactly(first.tolerance)}" * bool(first.tolerance)
        side = "at most" if first.sign > 0 else "at least"
        return f"the limit ({limited(self._terms, first)} {side} {exactly(first.limit)}){slack}"

    def _lacking(self) -> str:
        """What keeps the leaders from being named."""
        terms, result = self._terms, self._result
        rivals = [] if severity.only_floor_left(self._experiment) else self._having(Status.OPEN)
        if len(rivals) == 1:
            return f"{quoted(rivals[0])} is not yet ruled out"
        if rivals:
            all_rivals = counted(len(result.arms) - len(result.leaders), "rival")
            return f"{len(rivals):,} of {all_rivals} are not yet ruled out"
        if result.arms[result.leader].feasible is None:
            return f"{self._verb('is', 'are')} not yet shown to meet {limits(terms)}"
        return f"{self._verb('needs', 'need')} more {plural(self.noun)} to show any rare extremes"

    def _mistake(self) -> str:
        """The error whose chance is at most delta."""
        terms, margin = self._terms, self._beyond()
        if terms.top > 1:
            return f"an arm that is worse{margin} than the last of the true best {terms.top}"
        if terms.constraints:
            slack = " by more than its tolerance" * any(e.tolerance for e in terms.constraints)
            worse = f"a winner that is worse{margin} than an arm that meets {limits(terms)}"
            return f"{worse}, or one that breaks a limit{slack},"
        if terms.allowance:
            return f"a winner more than {terms.allowance} from the {goal(terms)}"
        return "a wrong winner"

    def _claims_early(self) -> bool:
        """Whether the gap bound is quoted. One within the tolerance would read as a verdict."""
        gap, state = self._result.gap_bound, self._result.state
        return state not in UNSOUND and gap is not None and gap > self._terms.tolerance

    def _bought(self) -> str:
        """What the runs so far have done to the rivals."""
        result = self._result
        rivals = [arm for name, arm in result.arms.items() if name not in result.leaders]
        out = sum(arm.ruled_out for arm in rivals)
        beaten = sum(arm.waiting and not arm.ruled_out for arm in rivals)
        looks = f"; {beaten:,}{' more' * bool(out)} {'looks' if beaten == 1 else 'look'} beaten"
        spent, of = counted(result.samples, self.noun), counted(len(rivals), "rival")
        return (
            f"Its {spent} ruled out {f'{out:,}' if out else 'none'} of {of}{looks * bool(beaten)}."
        )

    def _gap(self) -> str:
        """How far the leaders can be from the best."""
        terms, result, gap = self._terms, self._result, self._result.gap_bound
        subject = f"{self._leaders()} {self._verb('is', 'are')}"
        if gap is None or not self._claims_early():
            fewest = min(result.arms[name].samples for name in result.leaders)
            if fewest < terms.winner_samples:
                least = f"the {counted(terms.winner_samples, self.noun)} that a winner needs"
                return f"{subject} ahead, but on only {fewest:,} of {least}"
            if result.arms[result.leader].feasible is None:
                return f"{subject} ahead, but not yet shown to meet {limits(terms)}"
            return f"{subject} ahead, with no bound yet on the gap to the best"
        best = "the best" if terms.top == 1 else f"the last of the best {terms.top}"
        if designs.is_search(self._experiment.params):
            best += f" of the {len(terms.arms):,} designs tried"
        if terms.constraints:
            claim = f"at most {figure(gap, 1)} worse than {best} within {limits(terms)}"
        else:
            claim = f"within {figure(gap, 1)} of {best}"
        return f"{subject} {claim}{self._sure()}"

    def _runners_up(self) -> str:
        """Which arms that were left out are not shown to be worse."""
        close = self._having(Status.NO_BETTER)
        if not close or is_heuristic(self._terms):
            return ""
        return f"{self._are(close)} not shown to be worse, only to be no better{self._beyond()}."

    def _leaders(self) -> str:
        leaders = set(self._result.leaders)
        return listed([quoted(name) for name in self.order if name in leaders])

    def _verb(self, one: str, several: str) -> str:
        return one if self._terms.top == 1 else several
