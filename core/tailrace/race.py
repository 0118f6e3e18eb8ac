"""Ask and tell."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tailrace.errors import InputError, require_count
from tailrace.inputs import as_samples
from tailrace.kernels import Floats
from tailrace.objectives import Objective
from tailrace.referee import Referee
from tailrace.results import Result
from tailrace.terms import Assumptions, Terms


@dataclass(frozen=True)
class Request:
    """`count` samples of `arm`, from position `start` of its stream on."""

    arm: str
    start: int
    count: int


class _Waiting:
    """The part of one arm's stream that has been told but that no checkpoint has used."""

    def __init__(self) -> None:
        self.used = 0
        self._pieces: dict[int, Floats] = {}

    def gaps(self, start: int, end: int) -> list[tuple[int, int]]:
        """The stretches from `start` to `end` that are still unknown."""
        found, at = [], max(start, self.used)
        for first in sorted(self._pieces):
            if at < min(first, end):
                found.append((at, min(first, end)))
            at = max(at, first + len(self._pieces[first]))
        return [*found, (at, end)] if at < end else found

    def put(self, start: int, values: Floats) -> None:
        """Keep the values at positions not yet known."""
        for first, end in self.gaps(start, start + len(values)):
            self._pieces[first] = values[first - start : end - start].copy()

    def take(self, end: int) -> Floats:
        """Hand over the stream up to `end`, which has no gap."""
        taken = [np.empty(0)]
        while self.used < end:
            piece, wanted = self._pieces.pop(self.used), end - self.used
            if len(piece) > wanted:
                self._pieces[end] = piece[wanted:]
            taken.append(piece[:wanted])
            self.used += len(taken[-1])
        return np.concatenate(taken)


class Race:
    """Finds the arm with the lowest risk, and is wrong with probability at most `delta`.

    Args:
        arms: The arms' names.
        objective: The risk to compare.
        assumption: What is known of every arm, or a mapping with one for each. VaR needs none.
        delta: The error probability of the decision, and separately of all intervals together.
        eta: Checkpoints come at totals that grow by 1 + eta; 0 checks after every block.
        rule: "mixture" or "paper", both proven, or the unproven "heuristic".
        tolerance: Accept a winner whose risk is within this of the best.
        max_samples: End without a winner rather than use more.
        direction: "maximize" treats values as rewards, whose bad tail is the lower one.
        tracking: "cumulative", the paper's "randomized" batches, or "equal" shares.
        block: Ask for samples in multiples of this.
        seed: Seeds randomized tracking.
    """

    def __init__(
        self,
        arms: Iterable[str],
        objective: Objective,
        assumption: Assumptions = None,
        *,
        delta: float = 0.05,
        eta: float = 0.1,
        rule: str = "mixture",
        tolerance: float = 0.0,
        max_samples: int | None = None,
        direction: str = "minimize",
        tracking: str = "cumulative",
        block: int = 1,
        seed: int = 0,
    ) -> None:
        terms = Terms(
            tuple(arms),
            objective,
            assumption,
            delta=delta,
            eta=eta,
            rule=rule,
            tolerance=tolerance,
            max_samples=max_samples,
            direction=direction,
            tracking=tracking,
            block=block,
            seed=seed,
        )
        self._start(terms)

    @classmethod
    def from_terms(cls, terms: Terms) -> Self:
        """A race on terms that are already checked."""
        race = cls.__new__(cls)
        race._start(terms)
        return race

    def _start(self, terms: Terms) -> None:
        self._referee = Referee(terms)
        self._checkpoint = self._referee.opening()
        self._streams = {arm: _Waiting() for arm in terms.arms}
        self._index = {arm: index for index, arm in enumerate(terms.arms)}
        self._lacking = set(terms.arms)

    @property
    def result(self) -> Result:
        """Where the race stood at its latest checkpoint."""
        return self._checkpoint.result

    @property
    def done(self) -> bool:
        """Whether the race has ended, with or without a winner."""
        return self.result.state.ended

    def ask(self) -> list[Request]:
        """What the next checkpoint still lacks."""
        return [
            Request(arm, start, end - start)
            for arm in self._streams
            for start, end in self._gaps(arm)
        ]

    def tell(self, arm: str, start: int, values: ArrayLike) -> None:
        """Give `arm`'s samples from position `start` on, in any order and ahead if you like.

        The first value for a position counts. Never fill a position with whichever run finished
        first: slow runs are often the large losses.
        """
        if arm not in self._streams:
            raise InputError(f"arm is {arm!r}, which is not in this race; check the name")
        require_count("start", start, 0)
        samples = as_samples(values, f"values of arm {arm!r}")
        if self.done:
            return
        self._streams[arm].put(int(start), samples)
        if not self._gaps(arm):
            self._lacking.discard(arm)
        while not self._lacking and not self.done:
            for index, stream in enumerate(self._streams.values()):
                self._referee.extend(index, stream.take(self._checkpoint.targets[index]))
            self._checkpoint = self._referee.judge(self._checkpoint)
            self._lacking = {name for name in self._streams if self._gaps(name)}

    def _gaps(self, arm: str) -> list[tuple[int, int]]:
        return self._streams[arm].gaps(0, self._checkpoint.targets[self._index[arm]])
