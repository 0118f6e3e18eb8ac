"""The public monitor."""

from dataclasses import replace

from numpy.typing import ArrayLike

from tailrace.monitoring.tracker import Tracker
from tailrace.problem.assumptions import Limits
from tailrace.problem.monitors import MonitorEvent, MonitorTerms
from tailrace.problem.objectives import Objective


class Monitor(Tracker):
    """The risk of a stream's latest values, and an alarm for when the risk has passed a limit.

    While the limit is kept, n independent values give at most n / `patience` alarms on average.
    The alarm clears a window, or a window and a half, after the evidence for it has ceased.

    The interval is about one window. If its values are independent draws from one law, the interval
    holds that law's risk with chance 1 - `delta`. Except under VaR, a value beyond the window's
    extremes counts as those extremes. So about `delta` of all windows may miss.

    Args:
        objective: The risk to follow.
        window: How many of the latest values the estimate and interval rest on, up to a million.
        at_most: The greatest risk allowed, for losses. With no limit there is no alarm.
        at_least: The least allowed, for rewards, whose bad tail is the lower one.
        patience: The least mean number of values to each false alarm.
        batch: Bet on this many consecutive values at once, which may then depend on each other.
        delta: The chance that one window's interval misses.
        direction: "maximize" for rewards. `at_least` implies it.
        assumption: The best value possible, as `Limits(lower=0)`. Only a limit on a mean needs it.

    Attributes:
        estimate: The exact risk of the window; None before the first value.
        lower: The lower end of the window's interval, which may be infinite.
        upper: The upper end, likewise.
        count: How many values have come.
        alarm: Whether the alarm is on.
        began: While the alarm is on, about which value the change began at, counting from 1.
        proven: Whether the rate of false alarms stands: no dependence shows beyond a batch.
        suggested_batch: While it does not stand, a `batch` that would do.

    Raises:
        InputError: If an argument is out of range, or contradicts another.

    Example:
        >>> monitor = Monitor(VaR(0.9), window=100, at_most=5)
        >>> monitor.update([1, 2, 3, 4] * 25), monitor.estimate
        ([], 4.0)
        >>> [(event.alarm, event.began) for event in monitor.update([9] * 20)]
        [(True, 101)]
    """

    def __init__(
        self,
        objective: Objective,
        window: int = MonitorTerms.window,
        *,
        at_most: float | None = None,
        at_least: float | None = None,
        patience: int = MonitorTerms.patience,
        batch: int | None = None,
        delta: float = MonitorTerms.delta,
        direction: str | None = None,
        assumption: Limits | None = None,
    ) -> None:
        options = at_most, at_least, patience, batch, delta, direction, assumption
        super().__init__(MonitorTerms(objective, window, *options))

    def update(self, values: ArrayLike) -> list[MonitorEvent]:
        """Take in the next value or values, and give each firing and clearing among them.

        Raises:
            InputError: If a value is not finite, or breaks the assumption. No value counts then.
        """
        return super().update(values)

    def set_limit(
        self, *, at_most: float | None = None, at_least: float | None = None
    ) -> list[MonitorEvent]:
        """Change the limit, and keep the window. An alarm clears unless the estimate is past it."""
        return self.amend(replace(self.terms, at_most=at_most, at_least=at_least))
