"""What `simulate(params, seed)` gets: a Generator in release 0.1, and an integer in release 0.2.

Each of the two types here also does what it can of the other's job, and counts the generators that
NumPy starts from it: NumPy first asks any seed for a `capsule`, to see if it is a bit generator.
"""

from functools import cached_property
from typing import Any

import numpy as np

from tailraced.worker.simulators.runs import run_entropy

REPEATED = (
    "The simulator starts several generators from its seed in one run. In this study the seed is "
    "an integer, so they repeat each other. If they should not, the verdict does not hold: name "
    "the argument rng."
)
CONTINUED = (
    "The simulator starts several generators from its seed in one run. The seed is a Generator, so "
    "each draws new numbers. Name the argument rng if that is meant, or annotate it seed: int if "
    "they should repeat each other."
)
REFUSED_LATE = (
    "The simulator takes its seed as a Generator in some runs, and needs an integer in this one. "
    "Making the run again would throw away what it drew, which may be the rare event. Annotate "
    'the argument seed: int, or set seed_form = "integer".'
)


class Stream:
    """The generator that starts at a run. Making one is slow, so that waits for its first use."""

    def __init__(self, block_seed: int, position: int) -> None:
        self._block_seed, self._position = block_seed, position

    @cached_property
    def generator(self) -> np.random.Generator:
        """For the first run, that of the block's seed."""
        if not self._position:
            return np.random.default_rng(self._block_seed)
        entropy = run_entropy(self._block_seed, self._position)
        return np.random.default_rng(int.from_bytes(entropy[20:]))

    def mark(self) -> Any:
        """How far it has been used, for `rewind` and for comparing."""
        if "generator" not in vars(self):
            return None
        bits: Any = self.generator.bit_generator
        return bits.state, bits.seed_seq.n_children_spawned

    def rewind(self, mark: Any) -> None:
        """Take back the draws of a call that does not count."""
        vars(self).pop("generator", None)
        if mark is not None:
            bits: Any = self.generator.bit_generator
            bits.state, children = mark
            bits.seed_seq.spawn(children)


class IntegerSeed(int):
    """The run's integer, with the methods of its generator."""

    started = 0
    random_states = 0
    """How many of those were a `RandomState`, which alone also asks a seed for `squeeze`."""
    _stream: Stream

    @classmethod
    def of(cls, integer: int, stream: Stream) -> "IntegerSeed":
        """A seed whose methods draw from `stream`."""
        made = cls(integer)
        made._stream = stream
        return made

    def __getattr__(self, name: str) -> Any:
        self.started += name == "capsule"
        self.random_states += name == "squeeze"
        if name.startswith("_") or not hasattr(np.random.Generator, name):
            raise AttributeError(f"'int' object has no attribute {name!r}")
        return getattr(self._stream.generator, name)


class GeneratorSeed(np.random.Generator):
    """The run's generator. As text or as an index, it is the run's integer."""

    def __init__(self, integer: int, stream: Stream) -> None:
        super().__init__(stream.generator.bit_generator)
        self.started, self._read = 0, False
        self._integer, self._stream, self._mark = integer, stream, stream.mark()

    def drawn_from(self) -> bool:
        """Whether it has given a random number, or spawned a generator."""
        return bool(self._stream.mark() != self._mark)

    def used(self) -> bool:
        """Whether it was drawn from, or read as the integer."""
        return self._read or self.drawn_from()

    def named_by(self, error: Exception) -> bool:
        """Whether an error names this type, or is the one that `random.seed` raises for it."""
        return type(self).__name__ in str(error) or "supported seed types" in str(error)

    def refused_by(self, error: Exception) -> bool:
        """Whether an error says that an integer was wanted.

        A model's own failure must not pass for that, or a second try would hide it. One that comes
        before any draw does not depend on the generator, and so comes again, outages aside.
        """
        misfit = isinstance(error, TypeError | ValueError | AttributeError | AssertionError)
        return self.named_by(error) or (misfit and not self.drawn_from())

    @property
    def capsule(self) -> object:
        """Missing, as in any Generator. NumPy asks before it takes this as a generator."""
        self.started += 1
        raise AttributeError("capsule")

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        """Plain generators, where NumPy would make more of this class."""
        return self._stream.generator.spawn(n_children)

    def __index__(self) -> int:
        self._read = True
        return self._integer

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(int(self), dtype)

    def __hash__(self) -> int:
        return int(self)

    def __repr__(self) -> str:
        return str(int(self))

    __str__ = __repr__

    def __format__(self, spec: str) -> str:
        return format(int(self), spec)
