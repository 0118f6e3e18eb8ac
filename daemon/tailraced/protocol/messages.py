"""The public messages: what workers and producers read and write, as JSON.

Unknown fields are ignored. Decisions, which only Tailrace writes, are in `decision.py`.
"""

import hashlib
from enum import StrEnum
from itertools import accumulate
from typing import Any, TypeVar

import msgspec

VERSION = 1
MAX_MESSAGE_BYTES = 1_000_000
MAX_NESTING = 64
MAX_ERROR_LENGTH = 2000


class Reason(StrEnum):
    """Why a record cannot be used."""

    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    NOT_JSON = "not_json"
    MALFORMED = "malformed"
    UNKNOWN_VERSION = "unknown_version"
    UNKNOWN_EXPERIMENT = "unknown_experiment"
    UNKNOWN_RUN = "unknown_run"
    UNKNOWN_ARM = "unknown_arm"
    WRONG_COUNT = "wrong_count"
    TOO_FAR_AHEAD = "too_far_ahead"


class Unusable(Exception):
    """A record that must not enter the statistics."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail[:300])
        self.reason = reason


class Command(msgspec.Struct, frozen=True, kw_only=True):
    """Asks for one block. The answer goes to `reply_partition` of `reply_topic`."""

    v: int
    experiment: str
    run: str
    arm: str
    block: int
    count: int
    seed: int
    params: dict[str, Any]
    reply_topic: str
    reply_partition: int
    attempt: int = 1
    """Counts from 1. Copied into an error, it keeps a duplicate from counting as a new failure."""


class Stop(msgspec.Struct, frozen=True, kw_only=True):
    """The last record of a run, on every partition of the commands topic: drop its work."""

    v: int
    experiment: str
    run: str
    stop: str
    """The state in which the run ended."""


class Answer(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    """A record of the samples topic.

    The answer to a command has `run`, `block`, and `values` or `error`. An observation, in
    observe mode, has `value` or `values`, and may have `run` and `id`.
    """

    v: int
    experiment: str
    run: str | None = None
    arm: str
    block: int | None = None
    values: list[float] | None = None
    error: str | None = None
    attempt: int | None = None
    value: float | None = None
    id: str | int | None = None


class DeadLetter(msgspec.Struct, frozen=True, kw_only=True):
    """An unusable record, with where it was found and what is wrong with it."""

    v: int
    reason: Reason
    detail: str
    topic: str
    partition: int
    offset: int
    record: bytes
    """The record's first 64 KiB, in base64."""


def block_seed(seed: int, arm: str, block: int) -> int:
    """The first 53 bits of the SHA-256 of the UTF-8 text `SEED:BLOCK:ARM`. Blocks count from 0."""
    digest = hashlib.sha256(f"{seed}:{block}:{arm}".encode()).digest()
    return int.from_bytes(digest[:8], "big") >> 11


def answer_to(command: Command, outcome: list[float] | str) -> Answer:
    """The answer that carries a command's values, or the text of its error."""
    answer = Answer(
        v=VERSION,
        experiment=command.experiment,
        run=command.run,
        arm=command.arm,
        block=command.block,
    )
    if isinstance(outcome, str):
        answer.error = outcome[:MAX_ERROR_LENGTH].encode(errors="replace").decode()
        answer.attempt = command.attempt
    else:
        answer.values = outcome
    return answer


encode = msgspec.json.encode


class _Envelope(msgspec.Struct):
    v: int
    stop: str | None = None


_Message = TypeVar("_Message")
_ANSWER = msgspec.json.Decoder(Answer)
_COMMAND = msgspec.json.Decoder(Command)
_STOP = msgspec.json.Decoder(Stop)
_ENVELOPE = msgspec.json.Decoder(_Envelope)


def decode_answer(data: bytes | None) -> Answer:
    """A record of the samples topic. Its values are finite, as JSON has no others."""
    answer = decode(data, _ANSWER)
    if answer.v != VERSION:
        raise unknown_version(answer.v)
    return answer


def decode_command(data: bytes | None) -> Command | Stop:
    """A record of the commands topic."""
    envelope = decode(data, _ENVELOPE)
    if envelope.v != VERSION:
        raise unknown_version(envelope.v)
    return decode(data, _COMMAND) if envelope.stop is None else decode(data, _STOP)


def decode(data: bytes | None, decoder: "msgspec.json.Decoder[_Message]") -> _Message:
    """Any message, within the limits on size and nesting."""
    if not data:
        raise Unusable(Reason.NOT_JSON, "the record is empty")
    if len(data) > 2 * MAX_NESTING:
        _check_limits(data)
    try:
        return decoder.decode(data)
    except msgspec.ValidationError as error:
        raise Unusable(Reason.MALFORMED, str(error)) from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Unusable(Reason.NOT_JSON, str(error)) from None


_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def _check_limits(data: bytes) -> None:
    if len(data) > MAX_MESSAGE_BYTES:
        raise Unusable(Reason.TOO_LARGE, f"{len(data)} bytes; the limit is {MAX_MESSAGE_BYTES}")
    # The usual answer has one bracket of each kind, and finding is far quicker than counting.
    if data.find(b"{", 1) < 0 and data.find(b"[", data.find(b"[") + 1) < 0:
        return
    if data.count(b"[") + data.count(b"{") <= MAX_NESTING:
        return
    unquoted = b"".join(data.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2])
    steps = (1 if byte in b"[{" else -1 for byte in unquoted.translate(None, _ALL_BUT_BRACKETS))
    if any(not 0 <= depth <= MAX_NESTING for depth in accumulate(steps)):
        raise Unusable(Reason.TOO_DEEP, f"brackets nest beyond the limit of {MAX_NESTING} levels")


def unknown_version(version: int) -> Unusable:
    """The refusal of a record from another release."""
    return Unusable(Reason.UNKNOWN_VERSION, f"v is {version}, and this release reads {VERSION}")
