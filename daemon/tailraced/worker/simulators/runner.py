"""Make blocks with a loaded simulator, in the process that holds it."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from tailrace.errors import InputError
from tailrace.samples.batch import Batch
from tailraced.protocol.messages import Blameless, Fatal
from tailraced.worker.simulators.failures import MachineFault, Unfit, explain
from tailraced.worker.simulators.function import FunctionModel
from tailraced.worker.simulators.kinds import Simulator
from tailraced.worker.simulators.leaks import LeakCheck
from tailraced.worker.simulators.outputs import Row, are_values, gather, read_row, read_rows
from tailraced.worker.simulators.runs import ONE_BY_ONE, Block, Notice, Runs

# A warning is given again after this long, as the process may be serving another race by then.
WARNING_SECONDS = 5.0
# A pilot's block may hold many of a race's. So its timeout starts afresh between runs, this often.
PILOT_NOTICE_SECONDS = 0.1


class Runner:
    """One process's simulator. `notify` passes a `Notice` to whoever waits for the replies."""

    def __init__(self, simulator: Simulator, notify: Callable[[Notice], None]) -> None:
        """Raises `InputError` if the simulator cannot be loaded."""
        self._simulator, self._notify = simulator, notify
        self._model = model = simulator.load()
        self.size_argument, self.columns = None, model.scenarios.names
        if isinstance(model, FunctionModel):
            self.size_argument = model.size_argument
            model.trying = lambda started: notify(Notice(trial=started))
        self._leaks = LeakCheck(simulator, self._model, lambda: notify(Notice()))
        self._quiet_until: dict[str, float] = {}

    def replies(self, block: Block, first: int = 0) -> Iterator[Batch | Row | str | None]:
        """The block's `Batch` or its error.

        Where a crash or a hang is to cost one run only, `ONE_BY_ONE`, and then the `Row` or error
        of each run from `first` on.
        """
        try:
            runs = self._model(block, first)
        except (InputError, MachineFault) as error:
            yield explain(error, "") if isinstance(error, Unfit | MachineFault) else str(error)
            return
        if runs.inputs:  # for the advice on a run that fails
            block = block._replace(columns=runs.inputs)
        if runs.vectorised:
            yield _with_inputs(self._at_once(runs, block), runs)
            return
        rows = self._rows(runs, block, first)
        if runs.external or block.partial:
            if runs.inputs:
                self._notify(Notice(inputs=runs.inputs))
            yield ONE_BY_ONE
            yield from rows
        else:
            yield _with_inputs(_gathered(list(rows), block), runs)

    def _at_once(self, runs: Runs, block: Block) -> Batch | str:
        try:
            answers = read_rows(runs.make(0), block.size, block.pooled)
        except BaseException as error:
            return explain(error, self._simulator.advice(block, None))
        if are_values(answers, block):
            made: Batch | str = Batch(answers)
        else:
            made = _gathered(
                [self._row(answers.__getitem__, run, block, None) for run in range(block.size)],
                block,
            )
        self._warn(runs)
        if isinstance(made, str) or made.failed:
            return made
        return self._leaks.after(block, None, made) or made

    def _rows(self, runs: Runs, block: Block, first: int) -> Iterator[Row | str]:
        """Each run's row or error. Unless it can be charged, an error is the last."""
        noticed_at = time.monotonic()
        for position in range(first, block.size):
            if not block.racing and time.monotonic() > noticed_at + PILOT_NOTICE_SECONDS:
                noticed_at = time.monotonic()
                self._notify(Notice())
            row = self._row(runs.make, position, block, position)
            self._warn(runs)
            if not isinstance(row, str):
                row = self._leaks.after(block, position, row) or row
            yield row
            if ends_block(row, block):
                return

    def _row(
        self, make: Callable[[int], Any], run: int, block: Block, repeated: int | None
    ) -> Row | str:
        """`repeated` is the run that an error says to repeat; None for the whole block."""
        try:
            return read_row(make(run), block)
        except BaseException as error:
            return explain(error, self._simulator.advice(block, repeated))

    def _warn(self, runs: Runs) -> None:
        while runs.warnings:
            warning, now = runs.warnings.pop(), time.monotonic()
            if now >= self._quiet_until.get(warning, now):
                self._quiet_until[warning] = now + WARNING_SECONDS
                self._notify(Notice(warning))


def ends_block(row: Row | str, block: Block) -> bool:
    """Whether a run's error stands for its whole block."""
    return isinstance(row, Fatal | Blameless) or (isinstance(row, str) and not block.partial)


def _with_inputs(made: Batch | str, runs: Runs) -> Batch | str:
    return replace(made, inputs=runs.inputs) if runs.inputs and isinstance(made, Batch) else made


def _gathered(rows: list[Row | str], block: Block) -> Batch | str:
    error = next((row for row in rows if ends_block(row, block)), None)
    return error if isinstance(error, str) else gather(rows, block.pooled)
