"""Read a race back from the log, with no daemon."""

from collections.abc import Iterator
from contextlib import suppress

from tailrace.errors import InputError
from tailrace.race.results import Checkpoint, State
from tailraced.errors import ServiceError
from tailraced.protocol import journal, messages
from tailraced.protocol.status import Listing, Progress
from tailraced.protocol.steps import Step
from tailraced.race.ledger import Ledger
from tailraced.transport.base import Log, Topic


class RecordsGone(ServiceError):
    """The log no longer holds all of a race. That says nothing against its decision."""

    def __init__(self, log: Log, listing: Listing) -> None:
        super().__init__(
            f"{log.name(Topic.SAMPLES)} no longer holds all records of {listing.name!r}, so it "
            "cannot be audited or read back; raise retention.ms, or export sooner"
        )


class Replay:
    """Feeds a new ledger the race's records, from its submission to its first ending."""

    def __init__(self, log: Log, listing: Listing) -> None:
        self._log, self._listing = log, listing
        start = Progress(partition=listing.partition, start=0, offset=0, state=State.RUNNING)
        if (experiment := listing.experiment()).mode == "monitor":
            raise InputError(
                f"{listing.name!r} is a monitor, which makes no decision to audit or read back; "
                "`tailrace status` shows it"
            )
        self.ledger = Ledger(experiment, start)

    def checkpoints(self) -> Iterator[tuple[Step, Checkpoint]]:
        """Read on, and give each checkpoint that counts. Raises `RecordsGone`."""
        log, listing, ledger = self._log, self._listing, self.ledger
        if (progress := listing.progress()) is None:
            return
        span = log.spans(Topic.SAMPLES, [listing.partition])[listing.partition]
        same_topic = progress.topic_id in ("", log.identity(Topic.SAMPLES))
        if progress.start < span.start or progress.offset > span.stop or not same_topic:
            raise RecordsGone(log, listing)
        for record in log.read(Topic.SAMPLES, listing.partition, progress.start):
            with suppress(messages.Unusable):
                message = journal.decode_record(record.value)
                if message.experiment != listing.name or message.run not in (listing.run, None):
                    continue
                if isinstance(message, messages.Answer):
                    ledger.ordering.accept(message, record.key)
                elif ledger.read(message) and ledger.chain.step and ledger.chain.confirmed:
                    yield ledger.chain.step, ledger.chain.confirmed
                if ledger.state.ended:
                    break
        reached = ledger.chain.step.index if ledger.chain.step else -1
        if progress.step and reached < progress.step.index:
            raise RecordsGone(log, listing)
