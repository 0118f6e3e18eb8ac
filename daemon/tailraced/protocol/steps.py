"""A checkpoint as it is stored.

The first release's fields have fixed places, and they alone make a step's id, so that releases
agree on the chain. The edition says what stands there for the reason. Every other field of the
library's result is stored by name, and needs no change here.
"""

import dataclasses
import hashlib
import math
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, Literal, get_type_hints

import msgspec
import numpy as np

from tailrace.race.results import ArmResult, Checkpoint, Result, State
from tailraced.editions import Edition
from tailraced.protocol import messages

# The most that an arm takes in a step, and each of its constraints, as JSON and when packed.
# A double is 25 bytes of JSON. Packed it is 12 in base64, and its key next to nothing.
_ARM_BYTES, _CONSTRAINT_BYTES = 350, 195
_PACKED_ARM_BYTES, _PACKED_CONSTRAINT_BYTES = 280, 72
# For all in a record that does not grow with the arms.
REST_BYTES = 30_000
_MAX_UNPACKED_BYTES = 8_000_000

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


class _Named(msgspec.Struct, frozen=True):
    """The fields that have no fixed place."""

    checkpoint: dict[str, Any]
    result: dict[str, Any]
    arms: dict[str, list[Any]]
    """A column for each field; empty if every arm has the default."""


class Step(msgspec.Struct, frozen=True, omit_defaults=True):
    """A checkpoint without loss, linked to the one before it."""

    id: str
    parent: str
    index: int
    state: State
    leader: int
    reason: str
    rule: str
    proven: bool
    arms: list[_Arm]
    named: _Named | bytes | None = None
    """As deflated MessagePack where JSON would not fit in a record."""

    @classmethod
    def of(cls, checkpoint: Checkpoint, parent: str, edition: Edition) -> "Step":
        """The step that stores `checkpoint`. Equal chains of checkpoints have equal ids."""
        result = checkpoint.result
        each = zip(result.arms.values(), checkpoint.targets, checkpoint.credit, strict=True)
        step = cls(
            id="",
            parent=parent,
            index=int(checkpoint.index),
            state=result.state,
            leader=list(result.arms).index(result.leader),
            reason=edition.hashed_reason(result),
            rule=result.rule,
            proven=bool(result.proven),
            arms=[_placed(*arm) for arm in each],
        )
        named = _Named(
            {name: plain(getattr(checkpoint, name)) for name in _OF_CHECKPOINT},
            {name: plain(getattr(result, name)) for name in _OF_RESULT},
            {name: _column(result.arms.values(), name) for name in _OF_ARM},
        )
        digest = hashlib.sha256(messages.encode(step)).hexdigest()[:16]
        step = msgspec.structs.replace(step, id=digest, reason=result.reason, named=named)
        # A difference and a ratio each take no more room than a constraint does.
        limits = len(result.arms[result.leader].constraints) + 2 * (result.question == "baseline")
        room = messages.MAX_RECORD_BYTES - REST_BYTES
        names = len(messages.encode(result.shortlist))
        if len(result.arms) * (_ARM_BYTES + _CONSTRAINT_BYTES * limits) + names <= room:
            return step
        if len(messages.encode(step)) <= room:  # as older releases, which cannot unpack, wrote it
            return step
        return msgspec.structs.replace(step, named=zlib.compress(msgspec.msgpack.encode(named)))

    def checkpoint(self, names: Sequence[str]) -> Checkpoint:
        """The checkpoint that was stored, for a race between the arms `names`."""
        named = self._unpacked() or _Named({}, {}, {})
        lengths = {len(self.arms), *(len(column) for column in named.arms.values() if column)}
        if lengths != {len(names)} or not 0 <= self.leader < len(names):
            raise messages.Unusable(messages.Reason.MALFORMED, "the checkpoint is of other arms")
        columns = _typed({name: each for name, each in named.arms.items() if each}, _COLUMNS)
        arms = {
            name: _restored(arm, {field: column[index] for field, column in columns.items()})
            for index, (name, arm) in enumerate(zip(names, self.arms, strict=True))
        }
        placed = self.state, names[self.leader], arms, self.reason, self.rule, self.proven
        return Checkpoint(
            self.index,
            Result(*placed, **_typed(named.result, _OF_RESULT)),
            targets=tuple(arm.target for arm in self.arms),
            credit=tuple(float(arm.credit) for arm in self.arms),
            **_typed(named.checkpoint, _OF_CHECKPOINT),
        )

    def repeats(self, logged: "Step") -> bool:
        """Whether it has, bit for bit, every field that the release which wrote `logged` stored.

        Sentences may differ, unless the edition hashes them into the id.
        """
        if msgspec.structs.replace(self, reason=logged.reason, named=logged.named) != logged:
            return False
        was, now = logged._unpacked(), self._unpacked()
        if was is None or now is None:
            return was is None
        worded_alike = now.result | {"warnings": was.result.get("warnings")}
        now = msgspec.structs.replace(now, result=worded_alike)
        return all(map(_covers, msgspec.structs.astuple(now), msgspec.structs.astuple(was)))

    def _unpacked(self) -> _Named | None:
        if not isinstance(self.named, bytes):
            return self.named
        try:
            data = zlib.decompressobj().decompress(self.named, _MAX_UNPACKED_BYTES)
            return msgspec.msgpack.decode(data, type=_Named)
        except (zlib.error, msgspec.DecodeError, RecursionError) as error:
            raise messages.Unusable(messages.Reason.MALFORMED, str(error)) from None


def most_arms(constraints: int) -> int:
    """How many arms with this many constraints are sure to fit in a step."""
    each = _PACKED_ARM_BYTES + _PACKED_CONSTRAINT_BYTES * constraints
    return (messages.MAX_RECORD_BYTES - REST_BYTES) // each


def _covers(now: Any, was: Any) -> bool:
    """Whether two stored values are equal, but for fields that only `now` has."""
    if now == was:
        return True
    if isinstance(now, dict) and isinstance(was, dict):
        return all(_covers(now.get(name), value) for name, value in was.items())
    lists = isinstance(now, list) and isinstance(was, list) and len(now) == len(was)
    return lists and all(map(_covers, now, was))


def plain(value: Any) -> Any:
    """A result's field as JSON can carry it, with infinities as text."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return _number(value)
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return {name: plain(item) for name, item in getattr(value, "__dict__", value).items()}


def _unplaced(kind: type, placed: Iterable[str]) -> dict[str, Any]:
    """The types of the fields to store by name. One that equality ignores is not state."""
    hints = get_type_hints(kind)
    stored = {field.name for field in dataclasses.fields(kind) if field.compare} - set(placed)
    return {name: hints[name] for name in sorted(stored)}


_OF_CHECKPOINT = _unplaced(Checkpoint, ("index", "result", "targets", "credit"))
_OF_RESULT = _unplaced(Result, Step.__struct_fields__)
_OF_ARM = _unplaced(ArmResult, _Arm.__struct_fields__)
_COLUMNS: dict[str, Any] = {name: list.__class_getitem__(kind) for name, kind in _OF_ARM.items()}


def _column(arms: Iterable[ArmResult], name: str) -> list[Any]:
    values, default = [getattr(arm, name) for arm in arms], getattr(ArmResult, name)
    return [] if values.count(default) == len(values) else plain(values)


def _typed(stored: dict[str, Any], kinds: dict[str, Any]) -> dict[str, Any]:
    """A field that only a later release knows is left out."""
    try:
        return {
            name: msgspec.convert(value, kinds[name], strict=False)  # which reads "inf" too
            for name, value in stored.items()
            if name in kinds
        }
    except msgspec.ValidationError as error:
        raise messages.Unusable(messages.Reason.MALFORMED, str(error)) from None


def _placed(arm: ArmResult, target: int, credit: float) -> _Arm:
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


def _restored(arm: _Arm, named: dict[str, Any]) -> ArmResult:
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
        **named,
    )


def _number(value: float) -> _Number:
    if math.isfinite(value):
        return float(value)
    return "nan" if math.isnan(value) else "inf" if value > 0 else "-inf"
