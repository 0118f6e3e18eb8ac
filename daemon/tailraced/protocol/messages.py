"""The public messages: what workers and producers read and write, as JSON.

Unknown fields are ignored. Decisions, which only Tailrace writes, are in `decision.py`.
"""

import hashlib
from dataclasses import replace
from enum import StrEnum
from itertools import accumulate, islice
from typing import Annotated, Any, TypeVar, cast

import msgspec
import numpy as np

from tailrace import __version__
from tailrace.samples.batch import Batch, Inputs
from tailrace.samples.kinds import unweighted
from tailraced.experiment.severity import MAX_CANDIDATES, WEIGHT, Draw

VERSION = 1
MAX_MESSAGE_BYTES = 1_000_000
# What we write leaves room for the key and for Kafka's own framing.
MAX_RECORD_BYTES = MAX_MESSAGE_BYTES - 10_000
MAX_NESTING = 64
MAX_ERROR_LENGTH = 2000
MAX_NOTE_LENGTH = 500
MAX_OUTPUTS = 16
MAX_OUTPUT_NAME_LENGTH = 100
MAX_INPUTS, MAX_INPUT_LENGTH = 32, 100
# A number takes up to 25 bytes and a failed run's position 6, so this many fit in one message.
MAX_NUMBERS = 32_000
# A pooled run's summary takes up to 5,100 bytes.
MAX_SUMMARIES = 190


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
    ENDED = "ended"
    LATE_ANSWER = "late_answer"
    """A block that was in flight when its race ended. It is kept and counted, but is no fault."""


class Unusable(Exception):
    """A record that must not enter the statistics."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail[:300])
        self.reason = reason


class Command(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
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
    attempt: int = msgspec.field(default_factory=lambda: 1)  # unlike a default, never omitted
    """Counts from 1. Copied into an error, it keeps a duplicate from counting as a new failure."""
    shared_seed: int | None = None
    """In a paired race, the seed that this block has in every arm.

    It is for workers that give each run a generator of its own. With one generator for a whole
    block, arms that draw different amounts would tie one scenario to the next. So `seed` equals
    it in a block of one run, and otherwise stays the arm's own.
    """
    output: str | None = None
    """The named output that goes in `values`; None for a simulator's only one."""
    needs: tuple[str, ...] = ()
    """Further outputs that the decision reads, which the answer must have."""
    partial: bool = False
    """Whether runs that fail may be reported one by one, in place of an error for the block."""
    simulator: str | None = None
    """Only a worker that serves this name may answer."""
    pooled: bool = False
    """Whether each run gives many values, which go in `runs`."""
    vectorised: bool = False
    """Whether a paired block may be made with one generator, from `shared_seed`."""
    seed_form: str | None = None
    """For our own workers: what `simulate(params, seed)` is offered."""
    seed_is_generator: bool = False
    """What workers of release 0.2 read in place of `seed_form`."""
    scenario_seed: Annotated[int, msgspec.Meta(ge=0)] | None = None
    """For workers that are given scenarios: the seed of them all, which paired arms share."""
    first_scenario: Annotated[int, msgspec.Meta(ge=0)] = 0
    """The number of the scenario of the block's first run."""
    severity: str | None = None
    """For our own workers: the column by which scenarios are to be drawn."""
    candidates: Annotated[int, msgspec.Meta(ge=1, le=MAX_CANDIDATES)] = 1
    """Among how many each is then drawn."""

    @property
    def draw(self) -> Draw | None:
        """Which scenarios the block meets. A daemon before release 0.4 does not say."""
        if self.scenario_seed is None:
            return None
        return Draw(self.scenario_seed, self.first_scenario, self.severity, self.candidates)

    @property
    def paired(self) -> bool:
        """Whether run k of this block is the same scenario in every arm."""
        return self.shared_seed is not None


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
    observe mode, has `value` or `values`, and may have `run` and `id`. Where runs are pooled,
    `runs` and `run_outputs` take the place of `values` and `outputs`.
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
    outputs: dict[str, list[float | None] | float | None] | None = None
    """Other named outputs, each shaped like `values` or `value`. Null stands for no number."""
    failed: list[int] | None = None
    """The positions of runs that failed, whose values are placeholders."""
    first_error: str | None = None
    runs: list[Any] | None = None
    """Each run's values, as a number, a list or a summary."""
    run_outputs: dict[str, list[Any]] | None = None
    fatal: bool = False
    """Whether the error shows that the simulator cannot be raced at all."""
    blameless: bool = False
    """Whether the error is a fault of the worker's machine, for which no run may be charged."""
    idle: float | None = None
    """In place of a block: the sender has had no work for at least this long, and will leave."""
    inputs: Inputs | None = None
    """The scalar columns of the runs' scenarios, each shaped like `values`."""
    note: str | None = None
    """A warning on the simulator, for the user."""
    worker: str | None = None
    """The program that answered, and its release."""
    understood: tuple[str, ...] = ()
    """The optional fields of the command that it obeyed."""


class Fatal(str):
    """The text of an error that ends the race at once, and is never retried or charged."""


class Blameless(str):
    """The text of an error that is not the simulator's. It is retried, and never charged."""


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
    return _hashed(f"{seed}:{block}:{arm}")


def shared_seed(seed: int, block: int) -> int:
    """The seed of a paired block: as `block_seed`, of the text `SEED:BLOCK`."""
    return _hashed(f"{seed}:{block}")


def scenario_seed(seed: int, arm: str | None) -> int:
    """As `block_seed`, of `SEED:scenarios` if arms are paired, and else of `SEED:scenarios:ARM`."""
    return _hashed(f"{seed}:scenarios" if arm is None else f"{seed}:scenarios:{arm}")


def _hashed(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big") >> 11


NUMPY = " numpy "
_WORKER = f"tailrace {__version__}{NUMPY}{np.__version__}"
# Our workers obey every field. The daemon has no use for being told so of these.
_UNLISTED = (
    *("attempt", "simulator", "seed_form", "seed_is_generator"),
    *("scenario_seed", "first_scenario", "candidates"),
)
_OPTIONAL = [
    (field.name, field.default)
    for field in msgspec.structs.fields(Command)
    if not field.required and field.name not in _UNLISTED
]


def answer_to(
    command: Command, outcome: Batch | list[float] | str, weighed: bool = False
) -> Answer:
    """The answer that carries a command's runs, or the text of its error.

    Outputs past the limits are left out: those that the command needs come first, then the
    others in the simulator's order. Runs drawn by severity get weights, unless `weighed` already.
    """
    answer = Answer(
        v=VERSION,
        experiment=command.experiment,
        run=command.run,
        arm=command.arm,
        block=command.block,
        worker=_WORKER,
        understood=tuple([name for name, unset in _OPTIONAL if getattr(command, name) != unset]),
    )
    if isinstance(outcome, str):
        answer.error, answer.attempt = _text(outcome), command.attempt
        answer.fatal = isinstance(outcome, Fatal)
        answer.blameless = isinstance(outcome, Blameless)
        return answer
    batch = outcome if isinstance(outcome, Batch) else Batch(outcome)
    batch = batch if weighed else with_weights(command, batch)
    written = unweighted(pooled=command.pooled).encoded
    outputs = {name: written(batch.outputs[name]) for name in _kept(command, batch)} or None
    if command.pooled:
        answer.runs, answer.run_outputs = written(batch.values), outputs
    else:
        answer.values, answer.outputs = written(batch.values), cast(Any, outputs)
    if batch.failed:
        answer.failed, answer.first_error = list(batch.failed), _text(batch.error or "")
    answer.note = batch.note and _text(batch.note, MAX_NOTE_LENGTH)
    if batch.inputs:
        answer.inputs = kept_inputs(batch.inputs, MAX_RECORD_BYTES - len(encode(answer)))
    return answer


def with_weights(command: Command, batch: Batch) -> Batch:
    """The command's runs, failed or not, with their weights if they were drawn by severity."""
    if not (command.severity and (draw := command.draw)):
        return batch
    kind = unweighted(pooled=command.pooled)
    weights = kind.stacked([kind.uniform(weight, 1) for weight in draw.weights(command.count)])
    return replace(batch, outputs={**batch.outputs, WEIGHT: weights})


def kept_inputs(inputs: Inputs, room: int = MAX_RECORD_BYTES) -> Inputs:
    """The columns that are within the limits and take `room` bytes at most. Long text is cut."""
    kept = {}
    for name, column in islice(inputs.items(), MAX_INPUTS):
        cut = [_text(each, MAX_INPUT_LENGTH) if isinstance(each, str) else each for each in column]
        if len(name) <= MAX_OUTPUT_NAME_LENGTH and (room := room - len(encode([name, cut]))) > 20:
            kept[name] = cut
    return kept


def _kept(command: Command, batch: Batch) -> list[str]:
    if not batch.outputs:
        return []
    fitting = (name for name in batch.outputs if len(name) <= MAX_OUTPUT_NAME_LENGTH)
    names = [name for name in fitting if name != command.output]
    names.sort(key=lambda name: name not in command.needs)
    room = (MAX_SUMMARIES if command.pooled else MAX_NUMBERS) // command.count - 1
    return names[: max(0, min(MAX_OUTPUTS, room))]


def _text(text: str, length: int = MAX_ERROR_LENGTH) -> str:
    return text[:length].encode(errors="replace").decode()


encode = msgspec.json.encode


class _Envelope(msgspec.Struct):
    v: int
    stop: str | None = None


class _FlatAnswer(Answer, kw_only=True, forbid_unknown_fields=True):
    runs: None = None
    run_outputs: None = None


_QUOTE = ord('"')
_Message = TypeVar("_Message")
_ANSWER = msgspec.json.Decoder(Answer)
_FLAT_ANSWER: "msgspec.json.Decoder[Answer]" = msgspec.json.Decoder(_FlatAnswer)
_COMMAND = msgspec.json.Decoder(Command)
_STOP = msgspec.json.Decoder(Stop)
_ENVELOPE = msgspec.json.Decoder(_Envelope)


def decode_answer(data: bytes | None) -> Answer:
    """A record of the samples topic. Its values are finite, as JSON has no others."""
    answer = None
    # Checking the nesting takes as long as decoding, and a record with no field of unknown shape
    # cannot nest deeply. Our workers' answers are such, and have a quote just before their end.
    if data and _QUOTE in data[-3:] and len(data) <= MAX_MESSAGE_BYTES:
        try:  # noqa: SIM105 (`suppress` is as slow, too)
            answer = _FLAT_ANSWER.decode(data)
        except (msgspec.DecodeError, UnicodeDecodeError):
            pass
    if answer is None:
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


def unknown_version(version: int, latest: int = VERSION) -> Unusable:
    """The refusal of a record from another release."""
    cure = "; upgrade Tailrace" if version > latest else ""
    detail = f"v is {version}, and release {__version__} reads up to {latest}{cure}"
    return Unusable(Reason.UNKNOWN_VERSION, detail)
