"""A monitor's whole state. It depends on the values and the terms, never on how calls cut them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tailrace.kernels import Floats
from tailrace.monitoring import dependence
from tailrace.monitoring.bets import Bets
from tailrace.monitoring.window import Window
from tailrace.problem.monitors import MonitorEvent, MonitorTerms, TrackerState
from tailrace.samples.inputs import as_samples

_STORED = np.dtype("<f8")


class Tracker:
    """`Monitor`, as the service uses it: made from terms, and stored as a state."""

    def __init__(self, terms: MonitorTerms, state: TrackerState | None = None) -> None:
        self.terms = terms
        self._window, self._bets = Window(terms), _bets_for(terms)
        self._measured: tuple[float, float, float] | None = None
        state = state or TrackerState()
        self.count, self.began = state.count, state.began
        self._clump, self._confirmed = state.clump, state.confirmed
        self._look = self._next_look()
        self._window.extend(np.frombuffer(state.losses, _STORED).astype(float))
        if self._bets and state.book:
            self._bets.book.flat[:] = np.frombuffer(state.book, _STORED)
            self._bets.filled = state.filled

    @property
    def filled(self) -> int:
        """How many values the window holds."""
        return len(self._window)

    @property
    def estimate(self) -> float | None:
        """The exact risk of the window; None before the first value."""
        return self.terms.sign * self._measure()[0] + 0.0 if self.filled else None

    @property
    def lower(self) -> float:
        """The lower end of the window's interval, which may be infinite."""
        return self._measure()[1] if self.terms.sign > 0 else 0.0 - self._measure()[2]

    @property
    def upper(self) -> float:
        """The upper end of the window's interval, which may be infinite."""
        return self._measure()[2] if self.terms.sign > 0 else 0.0 - self._measure()[1]

    @property
    def alarm(self) -> bool:
        """Whether the alarm is on."""
        return self.began is not None

    @property
    def suggested_batch(self) -> int | None:
        """A `batch` that would do, while the values show more dependence than this one allows."""
        return dependence.batch_for(self._clump, self.terms.batch or 1, self.terms.kept)

    @property
    def proven(self) -> bool:
        """Whether the rate of false alarms stands: no dependence shows beyond a batch."""
        return self.suggested_batch is None

    def update(self, values: ArrayLike) -> list[MonitorEvent]:
        """See `Monitor.update`."""
        losses, events = self._losses(values), []
        while len(losses):
            look, review, on = self._look, self._next_review(), self.began is not None
            part = losses[: int(min(look, review)) - self.count]
            if read := self._bets.feed(part, stop=not on) if self._bets else 0:
                self._confirmed = self.count + read
            if fires := read and not on:
                part = part[:read]
            self._window.extend(part)
            self.count, self._measured, losses = self.count + len(part), None, losses[len(part) :]
            if self.count == look or fires:
                self._look_for_dependence()
            if fires:
                events.append(self._fire())
            elif self.count == review and not read and not self._stays_on():
                events.append(self._clear())
        return events

    def amend(self, terms: MonitorTerms) -> list[MonitorEvent]:
        """Take another limit, patience or batch. The window stays, and the evidence starts anew."""
        if terms == self.terms:
            return []
        self.terms, self._bets, self._confirmed = terms, _bets_for(terms), self.count
        return [self._clear()] if self.alarm and not self._past_limit(self._measure()[0]) else []

    def state(self) -> TrackerState:
        """All that a new tracker of the same terms needs to go on from here."""
        return TrackerState(
            self.count,
            self.began,
            self._confirmed,
            self._clump,
            self._window.latest(self.terms.kept).astype(_STORED).tobytes(),
            self._bets.book.astype(_STORED).tobytes() if self._bets else b"",
            self._bets.filled if self._bets else 0,
        )

    def _losses(self, values: ArrayLike) -> Floats:
        """Adding 0.0 turns -0.0 into 0.0, or the way that calls cut the stream would show."""
        sign = self.terms.sign
        if isinstance(values, float) and math.isfinite(values):  # in a tenth of the time
            losses = np.array([sign * values + 0.0])
        else:
            losses = sign * as_samples(values, "values") + 0.0
        if self.terms.assumption and len(losses):
            self.terms.check_value(sign * float(losses.min()))
        return losses

    def _measure(self) -> tuple[float, float, float]:
        if not self.filled:
            return math.nan, -math.inf, math.inf
        self._measured = self._measured or self._window.measure(self._clump)
        return self._measured

    def _past_limit(self, risk: float) -> bool:
        return self.terms.limit is not None and risk > self.terms.sign * self.terms.limit

    def _next_look(self) -> int:
        """The next count at which to look for dependence: often at first, then once a window."""
        first, every = dependence.LEAST_VALUES, self.terms.kept
        doubled = first << (self.count // first).bit_length()
        return min(doubled, (self.count // every + 1) * every)

    def _look_for_dependence(self) -> None:
        self._look = self._next_look()
        if len(latest := self._window.latest(dependence.MOST_VALUES)) >= dependence.LEAST_VALUES:
            found = dependence.clump_size(latest, self.terms.objective.level)
            self._clump = max(found, self._clump / 2)  # one quiet look clears no stream

    def _next_review(self) -> float:
        """A window after the evidence last sufficed, and then every half window."""
        if self.began is None:
            return math.inf
        first, every = self._confirmed + self.terms.window, math.ceil(self.terms.window / 2)
        return first + max(0, (self.count - first) // every + 1) * every

    def _stays_on(self) -> bool:
        """A stream on its limit has half of its estimates past it, so those count only once."""
        estimate, lower, _ = self._measure()
        first = self.count == self._confirmed + self.terms.window
        return self._past_limit(estimate if first else lower)

    def _fire(self) -> MonitorEvent:
        assert self._bets
        self.began = self.count + 1 - self._bets.age(self._window.latest(self.terms.kept))
        return self._event(self.began)

    def _clear(self) -> MonitorEvent:
        began, self.began = self.began or 0, None
        return self._event(began)

    def _event(self, began: int) -> MonitorEvent:
        proven = self.proven and self.count >= dependence.TELLING_VALUES
        return MonitorEvent(self.alarm, self.count, began, self.terms.limit, self.estimate, proven)


def _bets_for(terms: MonitorTerms) -> Bets | None:
    return None if terms.limit is None else Bets(terms, terms.limit)
