"""Recompute a decision from the samples in the log, and compare it with what was logged."""

import csv
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TextIO

from tailrace.results import ArmResult, Checkpoint, State
from tailrace.terms import Terms
from tailraced.errors import ServiceError
from tailraced.ingest import ordering_for
from tailraced.ingest.blocks import Blocks
from tailraced.ingest.observations import Observations
from tailraced.ingest.streams import Samples
from tailraced.protocol import journal, messages
from tailraced.protocol.status import RunRecord
from tailraced.race.solver import Referee
from tailraced.transport.base import Log, Topic

# Processors and releases round differently, and the solver stops at a tolerance.
RELATIVE_TOLERANCE = 1e-4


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
    listing: RunRecord,
    referee_for: Callable[[Terms], Referee],
    export: Callable[[str, int, Samples], None] | None = None,
) -> Audit:
    """Judge each checkpoint again, on the samples that the logged plan gave it."""
    experiment, reported = listing.experiment(), listing.snapshot().result
    terms, ordering = experiment.terms(), ordering_for(experiment)
    steps = list(_read_run(log, listing, ordering))
    referee = referee_for(terms)
    previous, identical, difference = referee.opening(), True, None
    for step in steps:
        logged, again = step.checkpoint(terms.arms), previous
        if step.parent:
            if (lengths := ordering.due(previous)) is None:
                difference = difference or f"the log lacks samples of checkpoint {step.index}"
                break
            for stream, length in zip(ordering.streams, lengths, strict=True):
                first, samples = stream.taken, stream.take(length)
                if export:
                    export(stream.name, first, samples)
                referee.extend(stream.index, samples)
            again = referee.judge(previous)
        identical &= journal.Step.of(again, step.parent) == step
        difference = difference or _difference(logged, again)
        previous = logged
    # The status topic may lag behind a race that is under way, but never behind an ending.
    if reported.state.ended and reported.samples and reported.arms != previous.result.arms:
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


def csv_export(file: TextIO) -> Callable[[str, int, Samples], None]:
    """An `export` that writes the rows arm, index, value."""
    writer = csv.writer(file)
    writer.writerow(("arm", "index", "value"))

    def export(arm: str, first: int, samples: Samples) -> None:
        # A spreadsheet would run such a cell as a formula.
        cell = f"'{arm}" if arm.lstrip().startswith(("=", "+", "-", "@", "'")) else arm
        writer.writerows(
            (cell, index, value) for index, value in enumerate(samples.tolist(), first)
        )

    return export


def _read_run(
    log: Log, listing: RunRecord, ordering: Blocks | Observations
) -> Iterator[journal.Step]:
    """Put a run's samples in `ordering`, and give the checkpoints that count."""
    progress = listing.progress()
    if progress is None:
        raise ServiceError(f"no daemon has taken {listing.name!r} up, so there is nothing to audit")
    span = log.spans(Topic.SAMPLES, [listing.partition])[listing.partition]
    if progress.start < span.start or progress.offset > span.stop:
        raise ServiceError(
            f"{log.name(Topic.SAMPLES)} no longer holds all records of {listing.name!r}, so it "
            "cannot be audited; raise retention.ms, or export sooner"
        )
    parent = ""
    for record in log.read(Topic.SAMPLES, listing.partition, progress.start):
        with suppress(messages.Unusable):
            try:
                answer = messages.decode_answer(record.value)
            except messages.Unusable as refusal:
                entry = journal.decode_entry(record.value, refusal)
            else:
                if answer.experiment == listing.name and answer.run in (listing.run, None):
                    ordering.accept(answer, record.key)
                continue
            if entry.run != listing.run:
                continue
            if isinstance(entry, journal.Declared) and entry.state.ended:
                return
            if isinstance(entry, journal.Judged) and entry.step.parent == parent:
                parent = entry.step.id
                yield entry.step
                if entry.step.state.ended:
                    return


def _difference(logged: Checkpoint, again: Checkpoint) -> str | None:
    was, now = logged.result, again.result
    place = f"checkpoint {logged.index}"
    if (was.state, was.leader) != (now.state, now.leader):
        return (
            f"{place} was logged as {was.state} with {was.leader!r} leading, and comes out as "
            f"{now.state} with {now.leader!r} leading"
        )
    for name in was.arms:
        for (field, old), (_, new) in zip(
            *map(_claims, (was.arms[name], now.arms[name])), strict=True
        ):
            if not _close(old, new, exactly=field == "samples"):
                return (
                    f"{place} logged {field} {old!r} for arm {name!r}, which comes out as {new!r}"
                )
    return None


def _claims(arm: ArmResult) -> list[tuple[str, float | None]]:
    """Weights and forecasts are left out: they steer the race, and claim nothing."""
    fields = "samples", "estimate", "lower", "upper", "evidence", "threshold"
    return [(field, getattr(arm, field)) for field in fields]


def _close(old: float | None, new: float | None, *, exactly: bool) -> bool:
    if old is None or new is None or exactly:
        return old == new
    return math.isclose(old, new, rel_tol=RELATIVE_TOLERANCE)
