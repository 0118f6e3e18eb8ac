"""The calls of a Python function that make one block, each in a form that the caller chooses."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

from tailraced.worker.simulators.columns import values_at
from tailraced.worker.simulators.forms import Form, Given
from tailraced.worker.simulators.outputs import read_rows
from tailraced.worker.simulators.runs import Block, run_entropy, run_seed, seed_globals
from tailraced.worker.simulators.seeds import GeneratorSeed, IntegerSeed, Stream

_ONE_AT_A_TIME = (
    "The simulator takes size, but this paired race calls it for one run at a time, which is slow. "
    "To give it whole blocks, set vectorised = true, or paired = false."
)


class Calls:
    """Gives each call its arguments, and its random numbers."""

    def __init__(
        self, function: Callable[..., Any], block: Block, first: int = 0, at_once: bool = False
    ) -> None:
        """With `at_once`, the caller reads the whole block from the first call's answer."""
        self._function, self._block, self._at_once = function, block, at_once
        self._nested = any(isinstance(value, dict | list) for value in block.params.values())
        self.warnings: set[str] = set()
        # Unpaired runs share the block's generator. One that a crash took cannot be carried on.
        self.stream = Stream(block.seed, first)
        self.rows: list[Any] = []
        """The block's runs, if a call has turned out to make them all."""

    def integer(self, position: int) -> int:
        """A run's seed."""
        return run_seed(run_entropy(self._block.seed, position))

    def integer_seed(self, position: int) -> IntegerSeed:
        """A run's seed, for an argument that may be used as a generator."""
        return IntegerSeed.of(self.integer(position), self.stream)

    def generator_seed(self, position: int) -> GeneratorSeed:
        """A run's generator, for an argument that may be used as an integer."""
        return GeneratorSeed(self.integer(position), self.stream)

    def call(
        self, form: Form, position: int, seed: object = None, watch: "Watched | None" = None
    ) -> Any:
        """Make a run. An argument that may want either kind of seed gets `seed`."""
        block, entropy = self._block, run_entropy(self._block.seed, position)
        seed_globals(entropy)
        params = copy.deepcopy(dict(block.params)) if self._nested else dict(block.params)
        if block.columns:
            several = slice(None) if block.whole else slice(position, position + 1)
            params |= values_at(block.columns, several if form.takes(Given.SIZE) else position)
        if watch is not None:
            watch.update(params)
        size = 0

        def argument(given: Given | str) -> object:
            nonlocal size
            if isinstance(given, str):
                return params[given]
            if given is Given.RNG:
                return self.stream.generator
            if given is Given.PARAMS:
                return params if watch is None else watch
            if given is Given.SIZE:
                return (size := block.size if block.whole else 1)
            return run_seed(entropy) if given is Given.SEED else seed

        keywords = {name: argument(given) for name, given in form.keywords.items()}
        answer = self._function(*map(argument, form.positional), **keywords)
        if not size or self._at_once:
            return answer
        rows = read_rows(answer, size, block.pooled)
        if block.whole:  # only this call has shown that the function takes a size
            self.rows = rows
            return rows[position]
        if block.size > 1 and not (block.pooled or position):
            self.warnings.add(_ONE_AT_A_TIME)
        return rows[0]


class Watched(dict[str, Any]):
    """Params that note whether any of their values is read."""

    read = False

    def __getitem__(self, name: str) -> Any:
        self.read |= name in self
        return super().__getitem__(name)

    def __iter__(self) -> Iterator[str]:
        """Defined, so that `dict(params)` and `**params` go through `__getitem__`."""
        return super().__iter__()

    def get(self, name: str, default: Any = None) -> Any:
        self.read |= not self
        return self[name] if name in self else default  # noqa: SIM401

    def pop(self, name: str, *default: Any) -> Any:
        self.read |= name in self
        return super().pop(name, *default)

    def items(self) -> Any:
        self.read = True
        return super().items()

    def values(self) -> Any:
        self.read = True
        return super().values()
