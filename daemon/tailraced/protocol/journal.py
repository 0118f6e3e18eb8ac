"""The service's own records, which lie among an experiment's samples in its partition.

Sharing the partition puts submissions, controls, checkpoints and samples in one order, so every
reader of the log reaches the same state. They are a stored format, and not part of the protocol.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import Literal, get_args

import msgspec

from tailrace.results import ArmResult, Checkpoint, Result, State
from tailraced.experiment.definition import Experiment
from tailraced.protocol import messages
from tailraced.protocol.fence import Fence

FORMAT = 1

# JSON has no infinity, and an interval can have no end.
_Number = float | Literal["inf", "-inf", "nan"]


class _Arm(msgspec.Struct, frozen=True, array_like=True):
    samples: int
    estimate: _Number | None
    lower: _Number
    upper: _Number
    weight: _Number
    evidence: _Number | None
    threshold: _Number | None
    moment_use: _Number | None
    remaining: int | None
    target: int
    credit: _Number


class Step(msgspec.Struct, frozen=True):
    """A checkpoint as stored, without loss, linked to the one before it."""

    id: str
    parent: str
    index: int
    state: State
    leader: int
    reason: str
    rule: str
    proven: bool
    arms: list[_Arm]

    @classmethod
    def of(cls, checkpoint: Checkpoint, parent: str) -> "Step":
        """The step that stores `checkpoint`. Equal chains of checkpoints have equal ids."""
        result = checkpoint.result
        each = zip(result.arms.values(), checkpoint.targets, checkpoint.credit, strict=True)
        step = cls(
            id="",
            parent=parent,
            index=int(checkpoint.index),
            state=result.state,
            leader=list(result.arms).index(result.leader),
            reason=result.reason,
            rule=result.rule,
            proven=result.proven,
            arms=[_store(*arm) for arm in each],
        )
        return msgspec.structs.replace(
            step, id=hashlib.sha256(messages.encode(step)).hexdigest()[:16]
        )

    def checkpoint(self, names: Sequence[str]) -> Checkpoint:
        """The checkpoint that was stored, for a race between the arms `names`."""
        if len(self.arms) != len(names) or not 0 <= self.leader < len(names):
            raise messages.Unusable(messages.Reason.MALFORMED, "the checkpoint is of other arms")
        arms = {name: _restore(arm) for name, arm in zip(names, self.arms, strict=True)}
        return Checkpoint(
            self.index,
            Result(self.state, names[self.leader], arms, self.reason, self.rule, self.proven),
            targets=tuple(arm.target for arm in self.arms),
            credit=tuple(float(arm.credit) for arm in self.arms),
        )


class _Entry(msgspec.Struct, frozen=True, kw_only=True, tag_field="tailrace"):
    v: int = FORMAT
    experiment: str
    run: str


class Submitted(_Entry, frozen=True, kw_only=True, tag="submitted"):
    """Starts a run. For one that is under way, it updates the settings that decide nothing."""

    definition: Experiment
    fence: Fence | None = None


class Judged(_Entry, frozen=True, kw_only=True, tag="judged"):
    """A checkpoint. Of several with one parent, the first in the log counts."""

    step: Step


class Declared(_Entry, frozen=True, kw_only=True, tag="declared"):
    """A state that no checkpoint gives: paused, running again, cancelled or failed."""

    state: State
    reason: str = ""


Entry = Submitted | Judged | Declared
DECLARABLE = (State.RUNNING, State.PAUSED, State.CANCELLED, State.FAILED)


class _Envelope(msgspec.Struct):
    v: int
    tailrace: str | None = None


_ENVELOPE = msgspec.json.Decoder(_Envelope)
_ENTRY: "msgspec.json.Decoder[Entry]" = msgspec.json.Decoder(Entry)
_TAGS = {kind.__struct_config__.tag for kind in get_args(Entry)}


def decode_entry(data: bytes | None, refusal: messages.Unusable) -> Entry:
    """A record that is no answer, because of `refusal`. That is raised if it is no entry either."""
    if refusal.reason is not messages.Reason.MALFORMED:
        raise refusal
    envelope = messages.decode(data, _ENVELOPE)
    if envelope.v != FORMAT:
        raise messages.unknown_version(envelope.v)
    if envelope.tailrace not in _TAGS:
        raise refusal
    entry = messages.decode(data, _ENTRY)
    if isinstance(entry, Declared) and entry.state not in DECLARABLE:
        raise messages.Unusable(
            messages.Reason.MALFORMED, f"only a checkpoint can give {entry.state}"
        )
    if isinstance(entry, Submitted) and entry != submission(entry.definition, entry.fence):
        raise messages.Unusable(messages.Reason.MALFORMED, "the definition is of another run")
    return entry


def submission(experiment: Experiment, fence: Fence | None = None) -> Submitted:
    """The entry that starts an experiment."""
    return Submitted(
        experiment=experiment.name, run=experiment.run, definition=experiment, fence=fence
    )


def _store(arm: ArmResult, target: int, credit: float) -> _Arm:
    return _Arm(
        int(arm.samples),
        None if arm.estimate is None else _number(arm.estimate),
        _number(arm.lower),
        _number(arm.upper),
        _number(arm.weight),
        None if arm.evidence is None else _number(arm.evidence),
        None if arm.threshold is None else _number(arm.threshold),
        None if arm.moment_use is None else _number(arm.moment_use),
        None if arm.remaining is None else int(arm.remaining),
        int(target),
        _number(credit),
    )


def _restore(arm: _Arm) -> ArmResult:
    return ArmResult(
        samples=arm.samples,
        estimate=None if arm.estimate is None else float(arm.estimate),
        lower=float(arm.lower),
        upper=float(arm.upper),
        weight=float(arm.weight),
        evidence=None if arm.evidence is None else float(arm.evidence),
        threshold=None if arm.threshold is None else float(arm.threshold),
        moment_use=None if arm.moment_use is None else float(arm.moment_use),
        remaining=arm.remaining,
    )


def _number(value: float) -> _Number:
    if math.isfinite(value):
        return float(value)
    return "nan" if math.isnan(value) else "inf" if value > 0 else "-inf"
