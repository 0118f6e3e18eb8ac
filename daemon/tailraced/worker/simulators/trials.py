"""Settle what an argument wants, where the function's signature leaves that open.

A race's own runs must not settle it. If only a rare branch refuses the first form that is tried,
then making that run again in another form throws away the very run that took the branch, once in
every process. So trial calls decide. Their seeds are fixed, which makes every process answer
alike, and their values never count.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

from tailraced.worker.simulators.calls import Calls, Watched
from tailraced.worker.simulators.forms import Form, Forms
from tailraced.worker.simulators.runs import Block

# A trial in which the model fails shows nothing, so the next seed is tried, up to this many.
MOST_TRIALS = 8
# A trial that hangs costs a whole timeout. After this many have cost their process, none is held.
MOST_LOST = 2
# Above the seeds of every race and pilot, and those of the leak check.
_FIRST_SEED = 2**55


class Trials:
    """For the blocks of one arm. `trying` is told when trials start, and when they end."""

    def __init__(
        self,
        function: Callable[..., Any],
        forms: Forms,
        block: Block,
        trying: Callable[[bool], None],
    ) -> None:
        self._function, self._forms, self._block, self._trying = function, forms, block, trying

    @cached_property
    def reads_dict(self) -> bool:
        """Whether the function reads a param from its first argument, if that is a dict of all."""

        def trial(calls: Calls, form: Form) -> bool | None:
            watch = Watched()
            with suppress(Exception, SystemExit):
                calls.call(form, 0, calls.integer_seed(0), watch)
            return watch.read or None

        return self._first_finding(trial, self._block.lost_trials >= MOST_LOST)

    @cached_property
    def works_by_name(self) -> bool:
        """Whether some run succeeds when the params are given by name."""

        def trial(calls: Calls, _: Form) -> bool:
            assert isinstance(self._forms.by_name, Form)
            calls.call(self._forms.by_name, 0)
            return True

        return self._first_finding(trial, False)

    @cached_property
    def repeats_draws(self) -> bool:
        """Whether it uses an integer twice as SciPy's `random_state`, so that draws repeat."""

        def trial(calls: Calls, form: Form) -> bool:
            calls.call(form, 0, number := calls.integer_seed(0))
            return number.random_states > 1

        return self._first_finding(trial, False)

    @cached_property
    def refuses_generator(self) -> bool:
        """Whether `simulate(params, seed)` needs an integer."""

        def trial(calls: Calls, form: Form) -> bool:
            generator = calls.generator_seed(0)
            try:
                answer = calls.call(form, 0, generator)
            except Exception as error:
                if generator.named_by(error):
                    return True
                if not generator.refused_by(error):
                    raise
                calls.call(form, 0, calls.integer_seed(0))  # a failure of its own comes again
                return True
            # A function that left the generator alone may have caught its own refusal.
            return not generator.used() and repr(answer) != repr(
                calls.call(form, 0, calls.integer_seed(0))
            )

        return self._first_finding(trial, False)

    def _first_finding(self, trial: Callable[[Calls, Form], bool | None], default: bool) -> bool:
        assert self._forms.with_dict
        try:
            for seed in self._seeds():
                self._trying(True)
                calls = Calls(self._function, self._block._replace(seed=seed), at_once=True)
                with suppress(Exception, SystemExit):
                    if (finding := trial(calls, self._forms.with_dict)) is not None:
                        return finding
            return default
        finally:
            self._trying(False)

    def _seeds(self) -> Iterator[int]:
        if (lost := self._block.lost_trials) < MOST_LOST:
            yield from range(
                _FIRST_SEED + lost * MOST_TRIALS, _FIRST_SEED + (lost + 1) * MOST_TRIALS
            )
