"""Where a race stands. All figures are in the user's units and direction."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from tailrace.problem.questions import BEST
from tailrace.problem.unseen import Unseen as Unseen


class State(StrEnum):
    """The states of a race. Each is equal to its text, and an end state never reverts.

    A `Race` is "running", "decided", "budget_exhausted", "assumption_violated", or "infeasible"
    if every arm breaks a constraint. It is "failed" if a percentage is of no positive risk, or if
    the intervals refute the verdict. The service has other causes for that, such as a simulator
    that keeps failing, and adds "paused" and "cancelled".
    """

    RUNNING = "running"
    PAUSED = "paused"
    DECIDED = "decided"
    BUDGET_EXHAUSTED = "budget_exhausted"
    ASSUMPTION_VIOLATED = "assumption_violated"
    INFEASIBLE = "infeasible"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def ended(self) -> bool:
        """Whether this is an end state."""
        return self not in (State.RUNNING, State.PAUSED)


@dataclass(frozen=True)
class ConstraintResult:
    """One arm's risk on the output that one constraint limits."""

    estimate: float | None
    """The risk of that output's samples; None before the first."""
    lower: float
    """The lower end of its interval. It may be infinite."""
    upper: float
    """The upper end, likewise."""
    met: bool | None
    """True once shown to be within the limit and its tolerance, False once shown to break it."""
    cap: float | None = None
    """With no assumption, the value at which the output is capped in these claims."""
    floor: float | None = None
    """As `ArmResult.floor`."""


@dataclass(frozen=True)
class Estimate:
    """A figure with its anytime-valid interval, of which an end may be infinite."""

    estimate: float | None
    """The figure as the samples give it; None while they give none."""
    lower: float
    """The lower end of its interval."""
    upper: float
    """The upper end."""


@dataclass(frozen=True)
class ArmResult:
    """One arm at a checkpoint."""

    samples: int
    """How many of its runs count."""
    estimate: float | None
    """The risk of the samples; None before the first."""
    lower: float
    """The lower end of its interval, which may be infinite."""
    upper: float
    """The upper end, likewise. The intervals hold for all arms and times at once."""
    weight: float
    """The share of coming samples that this arm should get."""
    evidence: float | None
    """Certified evidence that the leader beats this arm; None for the leader."""
    threshold: float | None
    """The evidence that rules this arm out; None for the leader."""
    moment_use: float | None
    """The samples' moment divided by the bound; None without a moment bound."""
    remaining: int | None
    """A forecast of the samples this arm still needs; None when no end is in sight."""
    shown_worse: bool = False
    """Whether it is shown to be worse than another arm. The tolerance plays no part."""
    worst: float | None = None
    """The worst value that this arm has returned."""
    cap: float | None = None
    """With no assumption, the interval is for the risk of the values capped at this."""
    constraints: tuple[ConstraintResult, ...] = ()
    """One for each constraint of the race, in order."""
    floor: float | None = None
    """For a mean with no assumption, the interval's good end counts no value better than this."""
    waiting: bool = False
    """Whether it looks beaten and is not run, until the leader has the runs to rule it out."""
    passed: bool | None = None
    """With a baseline: True once shown to be within the margin, False once shown to be past it."""
    difference: Estimate | None = None
    """With a baseline, this arm's risk less the baseline's. None for the baseline itself."""
    ratio: Estimate | None = None
    """Likewise, its risk over the baseline's. It is open until that is shown to be positive."""
    precise: bool | None = None
    """With a precision, whether the interval is that narrow; None for an arm that need not be."""

    @property
    def feasible(self) -> bool | None:
        """Whether it is shown to meet every constraint, or to break one; None while open."""
        met = [constraint.met for constraint in self.constraints]
        return False if False in met else None if None in met else True

    @property
    def ruled_out(self) -> bool:
        """Whether it fails or breaks a constraint, or the evidence against it is enough."""
        if self.constraints and self.feasible is False:
            return True
        if self.difference is not None:  # its evidence may be for a pass
            return self.passed is False
        if self.evidence is None or self.threshold is None or self.waiting:
            return False
        return self.evidence >= self.threshold


@dataclass(frozen=True)
class Result:
    """A race at a checkpoint."""

    state: State
    """Whether it has ended, and how. Only "decided" has an answer to the question."""
    leader: str
    """The arm that looks best. With a baseline it is that arm, and on a frontier the cheapest."""
    arms: Mapping[str, ArmResult]
    """Each arm's `ArmResult`, by its name."""
    reason: str
    """Why the race stopped, in a sentence; empty while it runs."""
    rule: str
    """The stopping rule: "mixture", "paper" or "heuristic"."""
    proven: bool
    """Whether the error bound is proven of the risk itself. A capped race's is of capped risk."""
    cap: float | None = None
    """With no assumption, the cap on the leader's losses up to which the claims hold.

    For paired arms it is a margin over the rival's loss in the same scenario, or over the rival's
    VaR if that is higher. For unpaired arms it is a value. A rival may instead have fallen to the
    end of the leader's interval, so `ArmResult.cap` applies too; if all did, a margin is None.
    """
    gap_bound: float | None = None
    """The leader is within this of the best, at 1 - delta; None while no bound is known."""
    shortlist: tuple[str, ...] = ()
    """The arms that lead at present, if they are several: with `top`, or on a frontier."""
    warnings: tuple[str, ...] = ()
    """What the samples suggest about the limits of the verdict, in whole sentences."""
    unseen: Unseen | None = None
    """With no assumption, what the claims leave open; None while nothing is claimed."""
    question: str = BEST
    """What the race asks for: the "best" arms, or else "baseline", "precision" or "frontier"."""

    @property
    def winner(self) -> str | None:
        """The leader, once a race for the best arm is decided."""
        return self.leader if self.state is State.DECIDED and self.question == BEST else None

    @property
    def leaders(self) -> tuple[str, ...]:
        """The arms that would be selected if the race were decided now."""
        return self.shortlist or (self.leader,)

    @property
    def selected(self) -> tuple[str, ...]:
        """Once decided, the best arms in no order of merit, or a frontier's by rising price."""
        chooses = self.state is State.DECIDED and self.question in (BEST, "frontier")
        return self.leaders if chooses else ()

    @property
    def samples(self) -> int:
        """How many samples this result rests on."""
        return sum(arm.samples for arm in self.arms.values())

    @property
    def contenders(self) -> tuple[str, ...]:
        """The leader, and the arms that may yet be better than it by more than the tolerance."""
        return tuple(name for name, arm in self.arms.items() if not arm.ruled_out)

    @property
    def could_be_best(self) -> tuple[str, ...]:
        """The arms not shown to be worse than another, or to break a constraint."""
        # Version 2 could keep a mark from an earlier leader on the winner itself.
        return tuple(
            name
            for name, arm in self.arms.items()
            if arm.feasible is not False and (not arm.shown_worse or name in self.selected)
        )

    @property
    def statistic(self) -> float | None:
        """The evidence against the rival that is furthest from being ruled out."""
        return self._hardest().evidence

    @property
    def threshold(self) -> float | None:
        """What `statistic` must reach."""
        return self._hardest().threshold

    @property
    def remaining(self) -> int | None:
        """A forecast of the samples still needed; None when no end is in sight."""
        each = [arm.remaining for arm in self.arms.values()]
        return None if None in each else sum(count or 0 for count in each)

    def _hardest(self) -> ArmResult:
        arms = (arm for arm in self.arms.values() if arm.feasible is not False)
        rivals = (arm for arm in arms if arm.threshold is not None)
        return min(
            rivals,
            key=lambda arm: (
                arm.ruled_out or bool(arm.passed),
                arm.waiting,
                (arm.evidence or 0.0) - (arm.threshold or 0.0),
            ),
            default=self.arms[self.leader],
        )


@dataclass(frozen=True)
class TailCurve:
    """An arm's exceedance curve: the share of its samples that is at least as bad as each value."""

    values: tuple[float, ...]
    """At most 32, from the best value seen to the worst."""
    shares: tuple[float, ...]
    var: float
    cvar: float
    """At the objective's level, or at 0.95 for the mean."""


@dataclass(frozen=True)
class Scatter:
    """At most 200 scenarios of two paired arms: the first ones, and the worst of each arm."""

    leader: str
    rival: str
    leader_values: tuple[float, ...]
    rival_values: tuple[float, ...]


@dataclass(frozen=True)
class Difference:
    """An arm's estimated risk less the leader's, both on the `runs` scenarios that they share."""

    runs: int
    estimate: float
    rough_lower: float | None = None
    rough_upper: float | None = None
    """A bootstrap range, with no guarantee; None while the tail has too few runs."""
    steady: bool = False
    """Whether it has the runs for a range, but was the same in every resample, and so has none."""


@dataclass(frozen=True)
class Sketch:
    """A summary of the samples for showing, which does not grow with them. No decision reads it."""

    tails: Mapping[str, TailCurve]
    """For the 64 best arms at most."""
    scatter: Scatter | None = None
    differences: tuple[Difference | None, ...] = ()
    """For each arm in order, in a paired race for the best."""
    values: tuple[int, ...] = ()
    """For each arm in order, how many values its pooled runs had."""
    samples: int | None = None
    """The `samples` of the result that it goes with; None if an earlier release stored it."""


@dataclass(frozen=True)
class Checkpoint:
    """A result and the plan that follows from it: with the samples, the whole state of a race."""

    index: int
    result: Result
    targets: tuple[int, ...]
    """Each arm's sample count at the next checkpoint; once ended, the present counts."""
    credit: tuple[float, ...]
    """The samples that cumulative tracking owes each arm."""
    sketch: Sketch | None = field(default=None, compare=False)
    """Not part of the state: the next checkpoint never reads it, so it need not be stored."""
