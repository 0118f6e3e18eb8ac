"""Ask and tell."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from tailrace.errors import InputError, require_count
from tailrace.kernels import Floats
from tailrace.problem.assumptions import Assumption
from tailrace.problem.constraints import Constraint
from tailrace.problem.given import Assumptions
from tailrace.problem.objectives import Known, Objective
from tailrace.problem.terms import Terms
from tailrace.race.doubts import Doubts
from tailrace.race.referee import Referee
from tailrace.race.results import Result
from tailrace.samples.kinds import kind_of


class Proposal(Protocol):
    """What `calibrate` gives for an arm."""

    @property
    def assumption(self) -> Assumption:
        """The assumption that it stands for."""


@dataclass(frozen=True)
class Request:
    """`count` samples of `arm`, from position `start` of its stream on."""

    arm: str
    """The arm's name."""
    start: int
    """The position of the first sample, from 0. In a paired race it numbers the scenario."""
    count: int
    """How many consecutive samples."""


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
        taken = []
        while self.used < end:
            piece, wanted = self._pieces.pop(self.used), end - self.used
            if len(piece) > wanted:
                self._pieces[end] = piece[wanted:]
            taken.append(piece[:wanted])
            self.used += len(taken[-1])
        return np.concatenate(taken) if taken else np.empty(0)


class Race:
    """Finds the arm with the lowest risk, from samples that you draw when it asks for them.

    If the samples are independent draws and `assumption` is true, the verdict is wrong with
    probability at most `delta`. With no assumption, that is for losses up to a cap.

    Args:
        arms: The arms' names.
        objective: The risk to compare.
        assumption: What is known of every arm, or a mapping with one for each, such as the result
            of `calibrate`. With none, the claim is about capped losses, except under VaR.
        delta: The error probability of the decision, and separately of all intervals together.
        eta: The samples grow by up to this share between checkpoints; 0 checks after every block.
        rule: "mixture" or "paper", both proven, or the unproven "heuristic".
        rule_version: Pins the rule's constants. The default is the newest.
        tolerance: Accept a winner whose risk is within this of the best: a number, or a
            percentage such as "2%".
        max_samples: End without a winner rather than use more.
        direction: "maximize" treats values as rewards, whose bad tail is the lower one.
        tracking: "cumulative", the paper's "randomized" batches, "equal" shares, or "optimistic"
            for live traffic, where each sample of a bad arm hurts.
        block: Ask for samples in multiples of this.
        seed: Seeds randomized tracking.
        paired: Whether position k of every arm may share a scenario (common random numbers). The
            default is True where the objective is capped, unless `tracking` is "optimistic".
        min_samples: The least that a winner is run. Where the claim is capped, the default is
            50 / (1 - level), and at least 200. With weights it is 200, and the runs in the
            winner's tail must be worth 50 plain ones.
        top: Select this many best arms.
        output: The name of the objective's output, if `tell` is given named outputs.
        constraints: Limits on other outputs, which the winner must meet.
        pooled: Each run gives many losses, such as every customer's wait, and the risk is that of
            all runs' losses put together. Counts of samples are then counts of runs.
        vectorised: In a paired race, the arms share a seed for each `block` of samples, and not
            for each sample. The guarantee then holds whatever each arm draws from that seed.
        weighted_by: The output that is each run's weight, if bad cases are sampled more often than
            they occur. It is a likelihood ratio: the run's true chance over its sampled one.
        relative_weights: The weights are known only up to a factor, as sampling rates are.
        baseline: In place of a winner, give each other arm a pass or a fail against this arm.
        margin: An arm passes if its risk is at most this much worse than the baseline's. It is a
            number or a percentage, and may be negative.
        precision: In place of a winner, run each arm until its interval lies this close to its
            estimate. It is a number or a percentage, and one arm is enough.
        frontier: Each arm's price. Select the arms that no arm as cheap beats.

    Raises:
        InputError: If an argument cannot be used. The message names it, and the cure.

    Example:
        >>> race = Race(["small", "large"], CVaR(0.95))
        >>> while not race.done:
        ...     for ask in race.ask():
        ...         race.tell(ask.arm, ask.start, simulate(ask.arm, ask.start, ask.count))
    """

    def __init__(
        self,
        arms: Iterable[str],
        objective: Objective,
        assumption: Assumptions | Mapping[str, Proposal] = None,
        *,
        delta: float = Terms.delta,
        eta: float = Terms.eta,
        rule: str = Terms.rule,
        rule_version: int = Terms.rule_version,
        tolerance: float | str = Terms.tolerance,
        max_samples: int | None = Terms.max_samples,
        direction: str = Terms.direction,
        tracking: str = Terms.tracking,
        block: int = Terms.block,
        seed: int = Terms.seed,
        paired: bool | None = Terms.paired,
        min_samples: int | None = Terms.min_samples,
        top: int = Terms.top,
        output: str | None = Terms.output,
        constraints: Iterable[Constraint] = Terms.constraints,
        pooled: bool = Terms.pooled,
        vectorised: bool | None = Terms.vectorised,
        weighted_by: str | None = Terms.weighted_by,
        relative_weights: bool = Terms.relative_weights,
        baseline: str | None = Terms.baseline,
        margin: float | str = Terms.margin,
        precision: float | str | None = Terms.precision,
        frontier: Known | None = Terms.frontier,
    ) -> None:
        given, known = locals(), {field.name for field in fields(Terms)}
        self._start(Terms(**{name: value for name, value in given.items() if name in known}))

    @classmethod
    def from_terms(cls, terms: Terms, *, warn: bool = True) -> Self:
        """A race on checked terms. Without `warn`, doubts only show in `result.warnings`."""
        race = cls.__new__(cls)
        race._start(terms, warn)
        return race

    def _start(self, terms: Terms, warn: bool = True) -> None:
        self._referee = Referee(terms, sketching=False)
        self._checkpoint = self._referee.opening()
        self._streams = {arm: _Waiting() for arm in terms.arms}
        self._index = {arm: index for index, arm in enumerate(terms.arms)}
        self._lacking = set(terms.arms)
        self._doubts, self._warn = Doubts(terms), warn

    @property
    def result(self) -> Result:
        """Where the race stood at its latest checkpoint."""
        result, doubts = self._checkpoint.result, self._doubts.sentences
        return replace(result, warnings=(*result.warnings, *doubts)) if doubts else result

    @property
    def done(self) -> bool:
        """Whether the race has ended, with or without a winner."""
        return self._checkpoint.result.state.ended

    def ask(self) -> list[Request]:
        """What the next checkpoint still lacks; nothing once the race is done."""
        return [
            Request(arm, start, end - start)
            for arm in sorted(self._lacking, key=self._index.__getitem__)
            for start, end in self._gaps(arm)
        ]

    def tell(self, arm: str, start: int, values: ArrayLike | Mapping[str, ArrayLike]) -> None:
        """Give `arm`'s samples from position `start` on, in any order and ahead if you like.

        The first value for a position counts. Never fill a position with whichever run finished
        first: slow runs are often the large losses.

        Args:
            arm: The arm's name.
            start: The position of the first value in the arm's stream. In a paired race it is the
                number of the scenario, from which to derive the run's seed.
            values: Finite numbers, or a mapping from each output's name to as many of them.
                In a pooled race, each is a list or array of one run's losses. A weight is one
                number for each run, 0 or more.

        Raises:
            InputError: If the arm is unknown, a value is not a finite number, or a weight is
                missing or negative.

        Warns:
            UserWarning: If the runs repeat as those of one fixed seed do, or one run's values seem
                to be told as many runs. `result.warnings` has the same sentences.
        """
        if arm not in self._streams:
            raise InputError(f"arm is {arm!r}, which is not in this race; check the name")
        require_count("start", start, 0)
        terms = self._referee.terms
        samples = kind_of(terms).read(values, terms.outputs, f"values of arm {arm!r}", int(start))
        if self.done:
            return
        self._doubts.told(arm, int(start), samples, self._checkpoint.targets[self._index[arm]])
        self._streams[arm].put(int(start), samples)
        if not self._gaps(arm):
            self._lacking.discard(arm)
        while not self._lacking and not self.done:
            for name, target in self._growing():
                self._referee.extend(self._index[name], runs := self._streams[name].take(target))
                self._doubts.used(name, runs)
            self._checkpoint = self._referee.judge(self._checkpoint)
            self._lacking = {name for name, _ in self._growing() if self._gaps(name)}
            self._doubts.look(ended=self.done)
        for sentence in self._doubts.news() if self._warn else ():
            warnings.warn(sentence, stacklevel=2)

    def _growing(self) -> list[tuple[str, int]]:
        """The arms of which the next checkpoint uses more samples, and how many in all."""
        each = zip(self._streams.items(), self._checkpoint.targets, strict=True)
        return [(name, target) for (name, stream), target in each if target > stream.used]

    def _gaps(self, arm: str) -> list[tuple[int, int]]:
        return self._streams[arm].gaps(0, self._checkpoint.targets[self._index[arm]])
