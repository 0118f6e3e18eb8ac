"""Make runs with a Python function."""

import copy
import random
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailraced.worker.simulators.forms import Given, Signature
from tailraced.worker.simulators.outputs import are_values, read_row, read_rows
from tailraced.worker.simulators.runs import Block, Runs, run_entropy, run_seed


class FunctionModel:
    """A function in any of its forms, as a `Model`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._signature = Signature(function)

    def __call__(self, block: Block, first: int = 0) -> Runs:
        form = self._signature.form(block.params)
        # One call for a whole block would let an arm's run share numbers with other runs of the
        # arm that it is paired with, and then scenarios would not be independent.
        sized = form.takes(Given.SIZE)
        vectorised = sized and not block.paired
        nested = any(isinstance(value, dict | list) for value in block.params.values())
        # Unpaired runs share the block's generator. One that a crash took cannot be carried on.
        shared = _Stream(block.seed, first)

        def make(position: int) -> Any:
            entropy = run_entropy(block.seed, position)
            # Not the run's integer itself, or `random` would repeat a `random.Random(seed)`.
            random.seed(int.from_bytes(entropy[8:16]))
            np.random.seed(int.from_bytes(entropy[16:20]))
            stream = _Stream(block.seed, position) if block.paired else shared
            params = copy.deepcopy(dict(block.params)) if nested else dict(block.params)

            def argument(given: Given | str) -> object:
                if given is Given.PARAMS:
                    return params
                if given is Given.RNG:
                    return stream.generator
                if given is Given.SEED:
                    return run_seed(entropy)
                if given is Given.SEED_OR_RNG:
                    if block.seed_is_generator:
                        return stream.generator
                    return _Seed.of(run_seed(entropy), stream)
                if given is Given.SIZE:
                    return block.size if vectorised else 1
                return params[given]

            keywords = {name: argument(given) for name, given in form.keywords.items()}
            answer = self._function(*map(argument, form.positional), **keywords)
            return read_rows(answer, 1)[0] if sized and not vectorised else answer

        return Runs(make, vectorised)


def draw(
    simulator: Callable[..., Any], params: Mapping[str, Any], seed: int, count: int
) -> NDArray[np.float64]:
    """The values of an unpaired block, made in this process. It reseeds the global generators."""
    block = Block(params, seed, count)
    runs = FunctionModel(simulator)(block)
    answers = read_rows(runs.make(0), count) if runs.vectorised else map(runs.make, range(count))
    if runs.vectorised and are_values(answers, block):
        return np.array(answers)
    return np.array([read_row(answer, block).value for answer in answers])


class _Stream:
    """The generator that starts at a run. Making one is slow, so that waits for its first use."""

    def __init__(self, block_seed: int, position: int) -> None:
        self._block_seed, self._position = block_seed, position

    @cached_property
    def generator(self) -> np.random.Generator:
        if not self._position:
            return np.random.default_rng(self._block_seed)
        entropy = run_entropy(self._block_seed, self._position)
        return np.random.default_rng(int.from_bytes(entropy[20:]))


class _Seed(int):
    """A seed with the methods of a Generator, which is what `(params, seed)` got in version 0.1."""

    _stream: _Stream

    @classmethod
    def of(cls, seed: int, stream: _Stream) -> "_Seed":
        made = cls(seed)
        made._stream = stream
        return made

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.random.Generator, name):
            raise AttributeError(f"'int' object has no attribute {name!r}")
        return getattr(self._stream.generator, name)
