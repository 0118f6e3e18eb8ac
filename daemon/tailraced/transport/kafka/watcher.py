"""A thread that keeps asking the cluster what no reader would be told."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

import structlog

from tailraced.errors import LogError
from tailraced.transport.base import Hazards
from tailraced.transport.kafka.admin import RETRY_SECONDS, Admin, TopicFacts
from tailraced.transport.kafka.failures import explain
from tailraced.transport.kafka.settings import KafkaSettings
from tailraced.transport.kafka.topics import retention_seconds

PROBE_SECONDS = 1.0
# One broker of several may be restarting, or slow to learn of a new topic.
PROBES_BEFORE_FAILING = 3
SURVEY_SECONDS, RETENTION_SURVEY_SECONDS = 3.0, 60.0
# A transaction that is open for this long is no longer ordinary traffic.
BLOCKED_WARNING_SECONDS = 10.0
logger = structlog.get_logger()


class Watcher:
    """Calls `fail` if the cluster goes, or a topic is deleted, made again or given partitions."""

    def __init__(
        self,
        settings: KafkaSettings,
        admin: Admin,
        topics: Mapping[str, TopicFacts],
        fail: Callable[[LogError], None],
    ) -> None:
        self.topics = dict(topics)
        self.staffed: dict[str, bool | None] = {}
        """Whether each of these groups has a member. Add one to have it watched."""
        self.surveyed: str | None = None
        """The topic whose hazards are watched."""
        self.hazards = Hazards({}, math.inf)
        self._settings, self._admin, self._fail = settings, admin, fail
        self._held: dict[tuple[int, int], float] = {}
        self._warned: set[tuple[int, int]] = set()
        self._survey_at = self._retention_at = 0.0
        self._stopped = threading.Event()
        threading.Thread(target=self._watch, name="kafka-watcher", daemon=True).start()

    def verify(self) -> None:
        """Raise unless every topic is still the one that was opened."""
        for _ in range(PROBES_BEFORE_FAILING - 1):
            with suppress(LogError):
                return self._compare(once=True)
            time.sleep(RETRY_SECONDS)
        return self._compare(once=False)

    def _compare(self, *, once: bool) -> None:
        known = dict(self.topics)
        for name, now in self._admin.topics(known, once=once).items():
            then = known[name]
            if then.partitions and now.id != then.id:
                what = "deleted and made again" if now.partitions else "deleted"
                raise LogError(f"the topic {name} was {what}")
            if now.partitions != then.partitions:
                raise LogError(
                    f"the partition count of {name} changed from {then.partitions} to "
                    f"{now.partitions}"
                )

    def stop(self) -> None:
        """End the thread."""
        self._stopped.set()

    def _watch(self) -> None:
        misses = 0
        while not self._stopped.wait(RETRY_SECONDS if misses else PROBE_SECONDS):
            try:
                self._compare(once=True)
                misses = 0
                if time.monotonic() >= self._survey_at:
                    self._survey_at = time.monotonic() + SURVEY_SECONDS
                    self._survey()
            except Exception as error:
                misses += 1
                if misses == PROBES_BEFORE_FAILING:
                    return self._fail(explain(error, self._settings))
        return None

    def _survey(self) -> None:
        # These need one particular broker each, and what they last said will do meanwhile.
        for group in list(self.staffed):
            with suppress(LogError):
                self.staffed[group] = self._admin.has_members(group)
        if topic := self.surveyed:
            with suppress(LogError):
                self._find_open_transactions(topic)
                if time.monotonic() >= self._retention_at:
                    kept = retention_seconds(self._admin.configs([topic], once=True)[topic])
                    self.hazards = self.hazards._replace(retention_seconds=kept)
                    self._retention_at = time.monotonic() + RETENTION_SURVEY_SECONDS

    def _find_open_transactions(self, topic: str) -> None:
        partitions, now = range(self.topics[topic].partitions), time.time()
        # In this order, a record that is written in between is not taken for one.
        last = self._admin.offsets(topic, partitions, "last", once=True)
        stable = self._admin.offsets(topic, partitions, "stable", once=True)
        held = [
            (partition, offset) for partition, offset in stable.items() if offset < last[partition]
        ]
        self._held = {place: self._held.get(place, now) for place in held}
        blocked = {partition: since for (partition, _), since in self._held.items()}
        self.hazards = self.hazards._replace(blocked_since=blocked)
        long = {each for each in held if now - self._held[each] >= BLOCKED_WARNING_SECONDS}
        for partition, offset in long - self._warned:
            logger.warning(
                "an open transaction holds up every race of a partition",
                partition=partition,
                offset=offset,
                cure=f"find its producer with kafka-transactions.sh --bootstrap-server "
                f"{self._settings.servers} describe-producers --topic {topic} "
                f"--partition {partition}",
            )
        self._warned = long
