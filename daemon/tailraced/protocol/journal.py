"""The service's own records, which lie among an experiment's samples in its partition.

Sharing the partition puts submissions, controls, checkpoints and samples in one order, so every
reader of the log reaches the same state. They are a stored format, and not part of the protocol.
"""

from typing import get_args

import msgspec

from tailrace import __version__
from tailrace.race.results import State
from tailraced.experiment.definition import Experiment
from tailraced.protocol import messages
from tailraced.protocol.fence import Fence
from tailraced.protocol.steps import Step

# A record has the oldest format whose readers take it rightly, as they ignore unknown fields and
# refuse unknown formats. A submission has its edition's `log_format`, and at least 2 if it is a
# restart, which the first release would take for another race.
FORMAT, RESTART_FORMAT, PURGE_FORMAT, MONITOR_FORMAT, LATEST_FORMAT = 1, 2, 3, 4, 4


class _Entry(msgspec.Struct, frozen=True, kw_only=True, tag_field="tailrace"):
    v: int = FORMAT
    experiment: str
    run: str


class Submitted(_Entry, frozen=True, kw_only=True, tag="submitted"):
    """Starts a race. For one that is under way, it updates the settings that decide nothing."""

    definition: Experiment
    fence: Fence | None = None


class Judged(_Entry, frozen=True, kw_only=True, tag="judged"):
    """A checkpoint. Of several with one parent, the first in the log counts."""

    step: Step


class Declared(_Entry, frozen=True, kw_only=True, tag="declared"):
    """A state that no checkpoint gives: paused, running again, cancelled or failed."""

    state: State
    reason: str = ""


class Checked(_Entry, frozen=True, kw_only=True, tag="checked"):
    """Stored blocks were run again, and those of earlier races that may count have been copied."""

    v: int = RESTART_FORMAT
    reused: int
    notes: tuple[str, ...]


class Purged(_Entry, frozen=True, kw_only=True, tag="purged"):
    """An ended race has been taken off the list, so its daemon need no longer show it."""

    v: int = PURGE_FORMAT


class StatePart(_Entry, frozen=True, kw_only=True, tag="state"):
    """A part of a monitor's stored state. Only a takeover reads it, where a report points."""

    v: int = MONITOR_FORMAT
    digest: str
    number: int
    data: bytes


Entry = Submitted | Judged | Declared | Checked | Purged | StatePart
DECLARABLE = (State.RUNNING, State.PAUSED, State.CANCELLED, State.FAILED)


class _Envelope(msgspec.Struct):
    v: int
    tailrace: str | None = None


_ENVELOPE = msgspec.json.Decoder(_Envelope)
_ENTRY: "msgspec.json.Decoder[Entry]" = msgspec.json.Decoder(Entry)
_TAGS = {kind.__struct_config__.tag for kind in get_args(Entry)}


def decode_record(data: bytes | None) -> messages.Answer | Entry:
    """Any record of the samples topic."""
    try:
        return messages.decode_answer(data)
    except messages.Unusable as refusal:
        return decode_entry(data, refusal)


def decode_entry(data: bytes | None, refusal: messages.Unusable) -> Entry:
    """A record that is no answer, because of `refusal`. That is raised if it is no entry either."""
    if refusal.reason is not messages.Reason.MALFORMED:
        raise refusal
    envelope = messages.decode(data, _ENVELOPE)
    latest = LATEST_FORMAT if envelope.tailrace else messages.VERSION
    if not FORMAT <= envelope.v <= latest:
        raise messages.unknown_version(envelope.v, latest)
    if envelope.tailrace not in _TAGS:
        raise refusal
    entry = messages.decode(data, _ENTRY)
    if isinstance(entry, Declared) and entry.state not in DECLARABLE:
        raise messages.Unusable(
            messages.Reason.MALFORMED, f"only a checkpoint can give {entry.state}"
        )
    if isinstance(entry, Submitted) and entry != submission(entry.definition, entry.fence):
        raise messages.Unusable(
            messages.Reason.MALFORMED,
            f"the definition of {entry.experiment!r:.60} is of another run, or has keys that "
            f"release {__version__} does not know; upgrade Tailrace",
        )
    return entry


def submission(experiment: Experiment, fence: Fence | None = None) -> Submitted:
    """The entry that starts an experiment."""
    return Submitted(
        v=max(experiment.edition.log_format, RESTART_FORMAT if experiment.restarts else FORMAT),
        experiment=experiment.name,
        run=experiment.run,
        definition=experiment,
        fence=fence,
    )
