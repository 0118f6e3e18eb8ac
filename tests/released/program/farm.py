"""Every kind of race on topics. `make BROKER` stops in mid-race, and `open BROKER` finishes."""

import json
import sys
from pathlib import Path

import numpy as np
from common import await_race, free_address, running, tailrace
from confluent_kafka import Producer
from kinds import CVAR, KINDS, TWO, rounded, written
from model import losses

BATCHED = "observations", TWO, CVAR, 'mode = "observe"', "batch = 8"


def observe(broker, prefix, indices):
    producer = Producer({"bootstrap.servers": broker})
    for index in indices:
        for arm, shift in enumerate(TWO):
            values = rounded(losses(shift, np.random.default_rng([index, arm]), 50)).tolist()
            record = {"v": 1, "experiment": "batched", "arm": str(arm), "id": str(index)}
            producer.produce(
                f"{prefix}.samples", json.dumps(record | {"values": values}), b"batched"
            )
    assert producer.flush(60) == 0


def main(step, broker, prefix):
    Path("kafka.toml").write_text(
        "session_seconds = 3\nsample_partitions = 2\ncommand_partitions = 1\n"
    )
    kafka, address = f"--kafka {broker} --prefix {prefix} --kafka-config kafka.toml", free_address()
    kinds, making = KINDS | {"batched": BATCHED}, step == "make"
    files = " ".join(written(name, *kind) for name, kind in kinds.items())
    submitted = tailrace(f"submit {files} {kafka} --json")["experiments"]
    observe(broker, prefix, range(4) if making else range(3, 40))
    worker, pace = f"worker --workers 1 {kafka}", {"RUN_SECONDS": "0.01" if making else "0"}

    def far_enough(race):
        return race["samples"] >= 30 if making else race["state"] != "running"

    with (
        running(f"serve {kafka} --listen {address}"),
        running(f"{worker} --simulator kinds:simulate", **pace),
    ):
        with running(f"{worker} --simulator kinds:blocks --serves blocks", **pace):
            await_race(address, "vectorised", far_enough)
        for name in kinds:
            await_race(address, name, far_enough)
    if making:
        return {}
    audits = {name: tailrace(f"audit {name} {kafka} --json") for name in kinds}
    assert all(isinstance(each.pop("identical"), bool) for each in audits.values())
    return {"ids": {each["experiment"]: each["run"] for each in submitted}, "audits": audits}


print(json.dumps(main(*sys.argv[1:])))
