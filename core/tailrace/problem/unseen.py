"""What a verdict with no assumption leaves open."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Unseen:
    """The one kind of event that could overturn the claims of a race with no assumption."""

    runs: int
    """Every claim rests on at least this many runs, none of which showed the event.

    In a vectorised race this and `one_in` count blocks.
    """
    one_in: int
    """The event is rarer than 1 run in this many. The error delta covers this claim too."""
    beyond_worst: bool
    """Whether the event is a run of a leader that is worse than its `worst`.

    If False, it may also be a scenario in which a leader falls further behind a rival than it did
    in any that was run.
    """
    windfall: bool
    """Whether it may also be a run of a rival that is better than any seen, as for a mean."""
    larger_run: bool = False
    """Whether it may also be a pooled run with more values than a claim allows for.

    That is 1.5 times as many as any seen; or, if all runs had one size, any more at all.
    """


def widest(each: Iterable[Unseen | None]) -> Unseen | None:
    """What several claims leave open together; None if none leaves anything."""
    given = {id(one): one for one in each if one is not None}.values()  # most are one object
    if not given:
        return None
    return Unseen(
        min(one.runs for one in given),
        min(one.one_in for one in given),
        all(one.beyond_worst for one in given),
        any(one.windfall for one in given),
        any(one.larger_run for one in given),
    )
