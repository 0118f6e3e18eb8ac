"""Make runs with a Python function.

No run is thrown away for what it drew. A call that shows an argument to want something else is made
again only if that repeats all of its draws. Otherwise the form is settled by `trials`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tailrace.errors import InputError
from tailraced.experiment.severity import Draw
from tailraced.worker.simulators import seeds
from tailraced.worker.simulators.calls import Calls, Watched
from tailraced.worker.simulators.columns import scalars
from tailraced.worker.simulators.failures import Unfit
from tailraced.worker.simulators.forms import Form, Forms, Given, Signature
from tailraced.worker.simulators.runs import Block, Runs
from tailraced.worker.simulators.scenarios import Scenarios
from tailraced.worker.simulators.seeds import Stream
from tailraced.worker.simulators.trials import Trials

_NO_COLUMN = (
    "The simulator has no argument for any column of the scenarios, so they have no effect."
)


@dataclass
class _Arm:
    """How the function is called for one arm."""

    forms: Forms
    trials: Trials
    wants_dict: bool


class FunctionModel:
    """A function in any of its forms, as a `Model`."""

    def __init__(self, function: Callable[..., Any], scenarios: Scenarios | None = None) -> None:
        self._function, self.scenarios = function, scenarios or Scenarios()
        self._signature = Signature(function, self.scenarios.names)
        size = self._signature.size_argument()
        self.size_argument = None if size in self.scenarios.names else size
        self.trying: Callable[[bool], None] = lambda started: None
        """Told when a trial call starts, and when trials have ended."""
        self._arms: dict[object, _Arm] = {}

    def __call__(self, block: Block, first: int = 0) -> Runs:
        block = self.scenarios.filled(block)
        size = block.size if self.size_argument and block.whole else 1
        if (key := (repr(block.params), block.seed_form, size)) not in self._arms:
            forms = self._signature.forms(block.params)
            fixed = self.scenarios.filled(block._replace(draw=Draw(-1)))  # as the trials' seeds are
            trials = Trials(self._function, forms, fixed, self.trying)
            self._arms[key] = _Arm(forms, trials, not isinstance(forms.by_name, Form))
        arm = self._arms[key]
        by_name, with_dict = arm.forms
        if isinstance(by_name, InputError) and not arm.trials.reads_dict:
            raise InputError(*by_name.args)
        likely = with_dict if arm.wants_dict else by_name
        vectorised = block.whole and isinstance(likely, Form) and likely.takes(Given.SIZE)
        calls = Calls(self._function, block, first, vectorised)
        if isinstance(likely, Form) and self._signature.ignores_columns(likely):
            calls.warnings.add(_NO_COLUMN)
        make = _Maker(calls, arm, block).make
        return Runs(make, vectorised, warnings=calls.warnings, inputs=scalars(block.columns))


@dataclass
class _Maker:
    """Chooses the form of each call of one block."""

    calls: Calls
    arm: _Arm
    block: Block

    def make(self, position: int) -> Any:
        calls, (by_name, with_dict) = self.calls, self.arm.forms
        if calls.rows:
            return calls.rows[position]
        if self.block.paired:
            calls.stream = Stream(self.block.seed, position)
        if with_dict and self.arm.wants_dict:
            return self._with_dict(with_dict, position)
        assert isinstance(by_name, Form)
        if with_dict is None:
            return calls.call(by_name, position)
        mark = calls.stream.mark()
        try:
            return calls.call(by_name, position)
        except (TypeError, LookupError, AttributeError) as error:  # as when a number is indexed
            failure = error
        return self._again_with_dict(with_dict, position, mark, failure)

    def _again_with_dict(self, form: Form, position: int, mark: Any, failure: Exception) -> Any:
        """A run that failed with its params by name, unless it reads them from a dict of all."""
        calls, watch, failed_at = self.calls, Watched(), self.calls.stream.mark()
        calls.stream.rewind(mark)
        try:  # with the seed that it had by name, so that it draws the same
            answers = [calls.call(form, position, calls.integer_seed(position), watch)]
        except Exception:
            answers = []
        if watch.read and not self.arm.trials.works_by_name:
            self.arm.wants_dict = True
            calls.stream.rewind(mark)
            return self._with_dict(form, position)
        if watch.read and answers:  # it reads its params in some runs only
            return answers[0]
        calls.rows = []
        calls.stream.rewind(failed_at)
        raise failure

    def _with_dict(self, form: Form, position: int) -> Any:
        """Call it with a dict, and in an argument named seed what the study's form offers."""
        calls, trials = self.calls, self.arm.trials
        wanted, study = form.positional[1], self.block.seed_form
        if wanted is Given.RNG:
            return calls.call(form, position)
        if wanted is Given.INTEGER_OR_RNG and study != "generator":
            return calls.call(form, position, calls.integer(position))
        # A study that release 0.2 began keeps its values, unless they were plainly wrong.
        keeps_integer = study == "integer" or (study == "legacy" and not trials.repeats_draws)
        if keeps_integer or trials.refuses_generator:
            return self._with_integer(form, position)
        generator = calls.generator_seed(position)
        try:
            answer = calls.call(form, position, generator)
        except Exception as error:
            if not generator.refused_by(error):
                raise
            if generator.drawn_from():
                raise Unfit(seeds.REFUSED_LATE) from error
        else:
            if generator.started > 1 and study == "auto":
                calls.warnings.add(seeds.CONTINUED)
            return answer
        # All that it drew before refusing came from the global generators, and is drawn again.
        return self._with_integer(form, position)

    def _with_integer(self, form: Form, position: int) -> Any:
        number = self.calls.integer_seed(position)
        answer = self.calls.call(form, position, number)
        if number.started > 1:
            self.calls.warnings.add(seeds.REPEATED)
        return answer
