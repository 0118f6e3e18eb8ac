"""Signs that what a `Race` is told are not independent runs. They change no decision.

The service withholds a verdict on such signs (`tailraced/race/guards.py`). It sets the seeds and
cuts the runs itself, and so can be surer of them than the library.
"""

import math
from collections.abc import Iterator

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.terms import Terms
from tailrace.samples import repeats
from tailrace.samples.kinds import kind_of

# A race that has not ended is looked at from this many runs on, and again at each doubling.
_FIRST_LOOK = 1000
_CURE = (
    "The model seems to have one fixed seed, and then no verdict holds. Seed each run from its "
    "position, as in numpy.random.default_rng([seed, position]). If the runs are meant to repeat, "
    "ignore this."
)


class Doubts:
    """Watches what `Race.tell` is given, and words the warnings that it deserves."""

    def __init__(self, terms: Terms) -> None:
        self._kind = kind_of(terms)
        self._arms = {name: repeats.FirstRuns(repeats.SEARCHED_RUNS) for name in terms.arms}
        self._starts: dict[str, set[int]] = {name: set() for name in terms.arms}
        self._runs, self._next_look = 0, _FIRST_LOOK
        self._said: list[str] = []
        self._flat = self._repeated = ""

    def told(self, arm: str, start: int, table: Floats, target: int) -> None:
        """Take one call of `Race.tell`, made while the arm's runs up to `target` were asked for."""
        if start < repeats.SEARCHED_RUNS and len(table):
            self._starts[arm].add(start)
        ahead = self._kind.many and len(table) > max(target - start, 1)
        if ahead and not self._flat and (self._kind.sizes(table) == 1).all():
            self._flat = (
                f"Arm {arm!r} was told {len(table):,} single numbers, which a pooled race takes "
                "for as many independent runs. If they are the values of one run, such as a day's "
                "waits, no verdict holds: tell them as one item of a list, as in [waits]."
            )

    def used(self, arm: str, table: Floats) -> None:
        """Take the arm's next runs, in the order of its stream."""
        self._arms[arm].extend(self._kind.numbers(table))
        self._runs += len(table)

    def look(self, *, ended: bool) -> None:
        """Search the runs that were used for repeats, if that is due."""
        if ended or self._runs >= self._next_look:
            self._next_look, self._repeated = 2 * self._runs, next(self._repeats(ended), "")

    @property
    def sentences(self) -> list[str]:
        """What is in doubt now, each with its cure."""
        return [each for each in (self._flat, self._repeated) if each]

    def news(self) -> list[str]:
        """The `sentences` that no earlier call has returned."""
        news = [each for each in self.sentences if each not in self._said]
        self._said += news
        return news

    def _repeats(self, ended: bool) -> Iterator[str]:
        arms = self._arms.values()
        if all(not arm.varies and arm.runs > 1 for arm in arms):
            yield f"Every arm gave one value in every run. {_CURE}"
            return
        # A design may cost one fixed sum until a rare event, as other arms of the race then show.
        is_odd = ended and not any(arm.varies and _is_mostly_one_value(arm) for arm in arms)
        for name, arm in self._arms.items():
            repeating = arm.varies and self._evidence(name) >= repeats.CERTAIN
            if repeating or (is_odd and arm.looks_drawn):
                yield f"The runs of arm {name!r} repeat. {_CURE}"

    def _evidence(self, name: str) -> float:
        arm = self._arms[name]
        # Most arms of a large grid have so few runs that no order of them is rare enough.
        if math.lgamma(arm.runs + 1) < repeats.CERTAIN:
            return 0.0
        restarts = repeats.restarting(repeats.labelled(arm.first), list(self._starts[name]))
        return max(restarts, arm.search(len(arm.first)))


def _is_mostly_one_value(arm: repeats.FirstRuns) -> bool:
    return bool(2 * np.bincount(repeats.labelled(arm.first)).max() > len(arm.first))
