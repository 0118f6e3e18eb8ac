"""The simulator calls of a study that was continued five times, against those of one fresh run.

python -m benchmarks.continuing [folder] [kafka]
"""

import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from uuid import uuid4

from benchmarks.tables import header, row
from tests.broker import running_broker
from tests.cluster import Cluster
from tests.continued_study import FINAL, OnFolder, OnKafka, continue_study
from tests.races import verdict


def compare(log: str, place: Callable[[], OnFolder | OnKafka]) -> None:
    result, calls = continue_study(place())
    fresh = place()
    same = verdict(fresh.finish(FINAL)) == verdict(result)
    once = fresh.licence.calls
    row(log, f"{result['samples']:,}", f"{once:,}", f"{calls:,}", f"{calls / once:.3f}", same)


def main(chosen: list[str]) -> None:
    header("log", "samples used", "calls, fresh", "calls, continued", "ratio", "same result")
    with ExitStack() as stack:

        def folder() -> Path:
            return Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def on_kafka() -> OnKafka:
            cluster = Cluster(broker.address, f"bench-{uuid4().hex[:8]}", folder())
            return OnKafka(stack.enter_context(closing(cluster)))

        if "folder" in chosen:
            compare("state folder", lambda: OnFolder(folder()))
        if "kafka" in chosen:
            broker = stack.enter_context(running_broker())
            compare("Kafka", on_kafka)


if __name__ == "__main__":
    main(sys.argv[1:] or ["folder", "kafka"])
