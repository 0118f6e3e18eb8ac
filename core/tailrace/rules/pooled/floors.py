"""How many pooled runs a claim needs, whatever its evidence.

No capped claim depends on these floors. They make it likely that the caps are past all that
matters, and were chosen on other problems than those of `benchmarks.ordinary pooled`.
"""

import math

import numpy as np

from tailrace.kernels import Floats
from tailrace.rules.pooled.arm import Arm
from tailrace.rules.pooled.weighted import WeightedRuns
from tailrace.samples.kinds import RunKind

# A winner needs this many runs that matter, or a quarter of `min_samples` if that is fewer. Runs
# with normal scores have that at 80, and skewed ones far later.
RUNS_THAT_MATTER = 25.0
# That floor gives way at this many times `min_samples`, or one rare blip could hold up a clear win.
_LONGEST_WAIT = 50
# A margin of up to this many times the usual leaves the published instances within twice their
# cost under rule version 3.
_MOST_SKEW = 3.0
# A CVaR's claim needs this many losses in the tail for each of `min_samples`: 50 by default.
_TAIL_LOSSES = 0.5
# A lower end may rest on this share of `min_samples`, if another arm vouches for its sizes.
_FEWEST = 0.3
# Where sizes vary, a lower end allows for runs this many times as large as any so far.
_SIZE_MARGIN = 1.5
# A weighted pair needs this many shared runs, or blocks, and those in the leader's tail must be
# worth this many plain ones. A winner's 50 would cost half as many runs again on a crude severity.
_WEIGHTED_RIVAL_RUNS, _WEIGHTED_RIVAL_BLOCKS, _SHARED_WORTH = 100, 30, 25.0


def has_days(kind: RunKind) -> bool:
    """Whether a run's losses may be good or bad together. A vectorised block's share no day."""
    return kind.many and not kind.fixed_size


def leader_runs(arm: Arm, least: int, kind: RunKind) -> float:
    """The runs that the arm needs as a leader: a forecast if it has fewer, and else no more."""
    runs = len(arm.runs)
    if arm.runs.least == math.inf:
        return least
    needed = max(least, arm.runs.to_show_tail(arm.objective, _TAIL_LOSSES * least))
    if runs < needed or not arm.has_begun or not has_days(kind):
        return needed
    wanted = min(RUNS_THAT_MATTER, least / 4)
    return max(needed, min(runs * wanted / runs_that_matter(arm.scores()), _LONGEST_WAIT * least))


def rival_runs(least: int, kind: RunKind) -> int:
    """The runs that a rival needs in place of a winner's `least`.

    With weights, `least` looks for the winner's disasters among mild scenarios, and may be huge.
    """
    if not kind.weighted:
        return least
    return min(least, _WEIGHTED_RIVAL_BLOCKS if kind.block > 1 else _WEIGHTED_RIVAL_RUNS)


def shared_runs(leader: Arm, shared: int) -> float:
    """The runs that a weighted pair must share: a forecast if `shared` is fewer. Else 0."""
    if not isinstance(leader.runs, WeightedRuns):
        return 0.0
    return leader.runs.to_be_worth(_SHARED_WORTH, leader.objective, shared)


def runs_that_matter(scores: Floats) -> float:
    """(sum of e)^2 / sum of e^2, where e is how much worse a run's score is than the median's.

    It is the count of equally bad runs that would hold the risk as evenly; infinite if none is bad.
    """
    worse = scores - np.median(scores)
    worse = worse[worse > 1e-9 * np.abs(scores).max()]
    if not len(worse) or not math.isfinite(worse.max()):
        return math.inf
    worse /= worse.max()
    return float(worse.sum() ** 2 / np.square(worse).sum())


def skew(scores: Floats) -> float:
    """From 1 to 3: how many times fewer runs matter than would with normal scores.

    The fewer matter, the further past the worst run the next record is likely to lie.
    """
    return min(max(len(scores) / math.pi / runs_that_matter(scores), 1.0), _MOST_SKEW)


def fewest(least: int) -> int:
    """The fewest runs on which a lower end may rest."""
    return math.ceil(_FEWEST * least)


def largest_run(sizes: Floats, longest: Floats, least: int) -> float:
    """The size that an arm's lower end allows for; infinite while its `sizes` are too few.

    A rare, large run of small losses could undo a lower end. So an arm needs `least` runs of its
    own, unless its sizes have been, run by run, those of the arm with the most runs, `longest`.
    """
    if len(sizes) < least:
        if len(sizes) < fewest(least) or not np.array_equal(sizes, longest[: len(sizes)]):
            return math.inf
        sizes = longest
    largest = float(sizes.max(initial=0))
    return largest if largest == sizes.min(initial=math.inf) else _SIZE_MARGIN * largest
