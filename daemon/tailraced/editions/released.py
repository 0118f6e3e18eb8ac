"""The released rule versions, frozen. Each has only what differs from the next."""

from dataclasses import replace

from tailrace.problem.terms import Terms
from tailrace.race.results import Result
from tailraced.editions.today import Edition

_KEYS_OF_2 = frozenset(
    {"paired", "min_samples", "top", "output", "constraints", "simulator", "deterministic"}
)


class _Version3(Edition):
    log_format = 3
    keys = _KEYS_OF_2 | {"pooled", "vectorised", "batch", "failure_size", "seed_form"}
    pairs_percentiles = False
    plain_forecasts = True
    pooled_caveat = (
        "Rule version 3 judged this race, and on pooled runs it is wrong more often than delta. "
        "Version 4 may judge otherwise: run the same study with rule_version = 4, which reuses its "
        "runs."
    )

    def rests_on_rule_of_thumb(self, terms: Terms, runs: int) -> bool:
        return terms.pools and runs < terms.winner_samples

    def hashed_reason(self, result: Result) -> str:
        return result.reason


class _Version2(_Version3):
    log_format = 2
    keys = _KEYS_OF_2
    unhashed_if_falsy = frozenset({"min_samples", "vectorised"})
    seed_form = "integer"
    unguarded_modes: tuple[str, ...] = ("observe",)
    checks_limited_output = False

    def interval_caps(self, result: Result) -> list[float | None]:
        return []

    def missed_event_caveat(self, terms: Terms) -> str:
        return f", which under rule version {terms.rule_version} need not be rare"

    def coverage_caveat(self, fewest_runs: str) -> str:
        return f"A comparison may rest on as few as {fewest_runs}, and miss a common event."


class _Version1(_Version2):
    log_format = 1
    keys = frozenset()
    seed_form = "generator"
    charges_single_runs = False
    unguarded_modes = ("drive", "observe")

    def restored(self, terms: Terms, result: Result) -> Result:
        """The first release did not store `shown_worse`. With no tolerance it is `ruled_out`."""
        if terms.tolerance:
            return result
        arms = {
            name: replace(arm, shown_worse=arm.shown_worse or arm.ruled_out)
            for name, arm in result.arms.items()
        }
        return replace(result, arms=arms)


RELEASED: dict[int, Edition] = {1: _Version1(), 2: _Version2(), 3: _Version3()}
