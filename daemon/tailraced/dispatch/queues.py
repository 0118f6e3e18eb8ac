"""Where commands go."""

from typing import Protocol

from tailraced.protocol import messages
from tailraced.transport.base import Log, Topic


class Farm(Protocol):
    """Whatever runs the simulator. It may lose, repeat and reorder commands."""

    def ask(self, command: messages.Command) -> int:
        """Send a command, and give the queue that it joined."""

    def settle(self, queue: int) -> None:
        """Note that a command of this queue is no longer waited for."""

    def stop(self, stop: messages.Stop) -> None:
        """Tell every worker to drop a run's work."""


class LoggedFarm:
    """Workers that read the commands topic.

    A partition is one worker's queue, and no other worker can take from it. So each command joins
    the shortest, or a long run would hold up work while other workers stood idle.
    """

    def __init__(self, log: Log) -> None:
        self._log = log
        self._lengths = [0] * log.partitions(Topic.COMMANDS)
        # Workers own runs of neighbouring partitions, so ties go by bit-reversed order.
        self._partitions = sorted(range(len(self._lengths)), key=lambda each: f"{each:032b}"[::-1])
        self._turn = 0

    def ask(self, command: messages.Command) -> int:
        shortest = min(self._lengths)
        queue = self._lengths.index(
            shortest, self._turn * (shortest in self._lengths[self._turn :])
        )
        self._lengths[queue] += 1
        self._turn = queue + 1
        self._log.append(Topic.COMMANDS, self._partitions[queue], messages.encode(command))
        return queue

    def settle(self, queue: int) -> None:
        self._lengths[queue] -= 1

    def stop(self, stop: messages.Stop) -> None:
        for partition in self._partitions:
            self._log.append(Topic.COMMANDS, partition, messages.encode(stop))
