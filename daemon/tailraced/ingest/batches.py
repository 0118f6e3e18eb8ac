"""From a record of samples to the batch of runs that it carries."""

import math
from typing import Any

import numpy as np

from tailrace.errors import InputError
from tailrace.samples import summary
from tailrace.samples.batch import Batch, Column, Matrix
from tailraced.protocol.messages import MAX_OUTPUTS, Answer, Reason, Unusable, kept_inputs

# The most pooled runs in one record. A run of two bytes becomes a summary of 4 kB, so the limit on
# a record's size does not bound the memory.
MAX_RUNS = 4000


def batch_of(answer: Answer) -> Batch:
    """The runs that a record carries.

    Raises `Unusable`, or `InputError` if a pooled run has something other than a number.
    """
    values: Column
    outputs: dict[str, Column] = {}
    failed = set(answer.failed or ())
    if answer.runs is None:
        values = answer.values or ([] if answer.value is None else [answer.value])
        for name, given in (answer.outputs or {}).items():
            column = given if isinstance(given, list) else [given]
            outputs[name] = _numbers(column)
    else:
        named = dict(list((answer.run_outputs or {}).items())[:MAX_OUTPUTS])
        if (total := len(answer.runs) + sum(map(len, named.values()))) > MAX_RUNS:
            raise Unusable(Reason.TOO_LARGE, f"{total} runs; the limit is {MAX_RUNS}")
        values = _summaries([[] if at in failed else run for at, run in enumerate(answer.runs)])
        outputs = {name: _summaries(runs, name) for name, runs in named.items()}
    inputs = answer.inputs and kept_inputs(answer.inputs)
    for name, other in (*outputs.items(), *(inputs or {}).items()):
        if len(other) != len(values):
            raise Unusable(
                Reason.WRONG_COUNT, f"{len(other)} of output {name!r} for {len(values)} values"
            )
    if not failed:
        return Batch(values, outputs, inputs=inputs)
    if not all(0 <= run < len(values) for run in failed):
        raise Unusable(Reason.MALFORMED, "failed has a position outside the block")
    return Batch(values, outputs, tuple(sorted(failed)), answer.first_error, inputs=inputs)


def _numbers(column: list[Any]) -> list[float]:
    try:
        sum(column)  # finds a null several times as quickly as a search
    except TypeError:
        return [math.nan if each is None else each for each in column]
    return column


def _summaries(runs: list[Any], output: str | None = None) -> Matrix:
    """A summary of each pooled run. In a named output, a run that is not numbers becomes NaN."""
    rows = np.full((len(runs), summary.WIDTH), np.nan)
    for position, run in enumerate(runs):
        try:
            rows[position] = summary.decode(run, f"run {position} of {output or 'runs'}")
        except InputError as error:
            if isinstance(run, dict):
                raise Unusable(Reason.MALFORMED, str(error)) from None
            if output is None:
                raise
    return rows
