"""Recompute a decision from the samples in the log, and compare it with what was logged."""

import csv
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TextIO

from tailrace.problem.terms import Terms
from tailrace.race.results import Checkpoint, Estimate, State
from tailrace.samples.batch import Matrix
from tailraced.errors import ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.protocol.status import Listing
from tailraced.protocol.steps import Step
from tailraced.race.replay import RecordsGone, Replay
from tailraced.race.solver import Referee
from tailraced.transport.base import Log

# Processors and releases round differently, and the solver stops at a tolerance.
RELATIVE_TOLERANCE = 1e-4
# Weights and forecasts are left out: they steer the race, and claim nothing.
_ARM_CLAIMS = (
    *("samples", "estimate", "lower", "upper", "evidence", "threshold"),
    *("feasible", "passed", "precise", "difference", "ratio"),
)
_CLAIMS = "cap", "gap_bound", "leaders", "could_be_best", "unseen"

Export = Callable[[str, int, Matrix], None]
"""Takes an arm, the position of its next samples, and those samples."""


@dataclass(frozen=True)
class Audit:
    """What an audit found."""

    experiment: str
    run: str
    state: State
    winner: str | None
    samples: int
    checkpoints: int
    matches: bool
    """Every checkpoint has the logged state, leader and counts, and figures equal to rounding."""
    identical: bool
    """Every checkpoint, with its plan, is the logged one bit for bit."""
    difference: str | None


def audit(
    log: Log,
    listing: Listing,
    referee_for: Callable[[Terms], Referee],
    export: Export | None = None,
) -> Audit:
    """Judge each checkpoint again, on the samples that the logged plan gave it.

    Raises `RecordsGone` if the log no longer holds enough to tell.
    """
    if (progress := listing.progress()) is None:
        raise ServiceError(f"no daemon has taken {listing.name!r} up, so there is nothing to audit")
    replay, reported = Replay(log, listing), listing.snapshot().result
    # All records first: blocks that were lost and asked for again lie after their checkpoints.
    steps, ledger = [step for step, _ in replay.checkpoints()], replay.ledger
    terms = ledger.experiment.terms()
    referee = referee_for(terms)
    previous, identical, difference = referee.opening(), True, None
    for step in steps:
        logged, again = step.checkpoint(terms.arms), previous
        if step.parent:
            if (samples := ledger.take(previous)) is None:
                raise RecordsGone(log, listing)
            for stream, new in zip(ledger.ordering.streams, samples, strict=True):
                if export:
                    export(stream.name, stream.taken - len(new), new)
                referee.extend(stream.index, new)
            again = ledger.review(referee.judge(previous))
        identical &= Step.of(again, step.parent, ledger.experiment.edition).repeats(step)
        difference = difference or _difference(logged, again, step)
        previous = logged
    # The status topic may lag behind a race that is under way, but never behind an ending.
    if listing.ended and progress.step and progress.step.arms != steps[-1].arms:
        difference = difference or "the published result is not the last checkpoint in the log"
    if reported.winner and reported.winner != previous.result.winner:
        difference = difference or f"the log does not show {reported.winner!r} winning"
    return Audit(
        listing.name,
        listing.run,
        reported.state,
        reported.winner,
        previous.result.samples,
        previous.index,
        matches=difference is None,
        identical=identical and difference is None,
        difference=difference,
    )


def csv_export(file: TextIO, experiment: Experiment) -> Export:
    """An `export` that writes the rows arm, index, value, and the constraints' other outputs.

    A paired race has its index again as `scenario`, by which `analyze` pairs the rows. The log
    has only a summary of a pooled run, so each of its outputs takes several columns.
    """
    writer, paired = csv.writer(file), experiment.terms().is_paired
    names = ["value", *(_text(name or "") for name in experiment.outputs[1:])]
    kind = experiment.run_kind
    header = [name + part for name in names for part in kind.parts]
    writer.writerow(("arm", "index", *header, *["scenario"] * paired))

    def export(arm: str, first: int, samples: Matrix) -> None:
        rows = kind.spelled(samples)
        cell = _text(arm)
        writer.writerows((cell, at, *row, *[at] * paired) for at, row in enumerate(rows, first))

    return export


def _text(cell: str) -> str:
    """A spreadsheet would run some cells as formulas."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@", "'")) else cell


def _difference(logged: Checkpoint, again: Checkpoint, step: Step) -> str | None:
    was, now = logged.result, again.result
    place = f"checkpoint {logged.index}"
    if (was.state, was.leader) != (now.state, now.leader):
        return (
            f"{place} was logged as {was.state} with {was.leader!r} leading, and comes out as "
            f"{now.state} with {now.leader!r} leading"
        )
    claims = [
        (f"{field} {{!r}} for arm", name, getattr(arm, field), getattr(now.arms[name], field))
        for name, arm in was.arms.items()
        for field in _ARM_CLAIMS
    ]
    if step.named:  # the first release stored none of these
        claims += [
            (f"{field} {{!r}} for leader", was.leader, getattr(was, field), getattr(now, field))
            for field in _CLAIMS
        ]
    for what, arm, old, new in claims:
        if not _close(old, new):
            return f"{place} logged {what.format(old)} {arm!r}, which comes out as {new!r}"
    return None


def _close(old: object, new: object) -> bool:
    if isinstance(old, Estimate) and isinstance(new, Estimate):
        return all(map(_close, vars(old).values(), vars(new).values()))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=RELATIVE_TOLERANCE)
    return old == new
