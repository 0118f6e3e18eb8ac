"""What the service does under the newest rule version, wherever a released one differs."""

from tailrace.problem.terms import Terms
from tailrace.race.results import Result


class Edition:
    """To change one of these answers, first give the old one to the last released edition."""

    log_format = 4
    """Of a submission: the oldest format whose readers know the version. Older daemons skip it."""
    keys: frozenset[str] | None = None
    """The keys that it has beyond those of the first release. None stands for every key."""
    unhashed_if_falsy: frozenset[str] = frozenset()
    """The keys that stay out of a race's id at 0 or false, though that is not their default."""
    seed_form = "auto"
    """What `simulate(params, seed)` is offered if the experiment does not say."""
    charges_single_runs = True
    """Whether `failure_loss` is charged for the run that failed, and not for its whole block."""
    unguarded_modes: tuple[str, ...] = ()
    """The modes in which no guard stands between the referee and a verdict."""
    checks_limited_output = True
    """Whether a worker must be shown to read `output` before a constraint rests on its number."""
    pairs_percentiles = True
    """Whether a driven race on a VaR is paired if the experiment does not say."""
    plain_forecasts = False
    """Whether a table's forecast is the rule's own, and every range a third to three times it."""
    pooled_caveat = ""
    """A warning for every verdict on pooled runs."""

    def rests_on_rule_of_thumb(self, terms: Terms, runs: int) -> bool:
        """Whether a verdict with a claim on so few runs has no odds to quote."""
        return False

    def hashed_reason(self, result: Result) -> str:
        """What stands for the reason in a checkpoint's id: a code, so the wording is free."""
        return result.state.value

    def restored(self, terms: Terms, result: Result) -> Result:
        """A stored result, with what follows from it for the fields that it was stored without."""
        return result

    def interval_caps(self, result: Result) -> list[float | None]:
        """The caps of the leaders' intervals, if a rival may have fallen to the end of one."""
        if result.gap_bound is None:
            return []
        return [result.arms[name].cap for name in result.leaders]

    def missed_event_caveat(self, terms: Terms) -> str:
        """What to add on an event that the runs missed, where the result gives no odds."""
        return ""

    def coverage_caveat(self, fewest_runs: str) -> str:
        """A sentence on how little a claim may have seen, where the result gives no odds."""
        return ""
