"""The ids of many definitions. `make BROKER` submits them, and `open BROKER` finds them again."""

import json
import sys
import time
from pathlib import Path

from common import PATIENCE_SECONDS, RULE_VERSION, free_address, get, running, since, tailrace

ARMS = 'arms = {a = {price = 1}, "b, café" = {price = 2.5, more = [1, {x = "é"}]}, c = {price = 3}}'
CVAR = 'objective = {kind = "cvar", level = 0.9}'
BOUND = "assumption = {order = 2, bound = 9}"
WAIT = 'output = "wait", kind = "cvar", level = 0.9'
KNOWN = 'objective = {kind = "known", param = "price"}'

STATED = """\
seed = 3
delta = 0.01
block = 20
eta = 0
tolerance = 1
max_samples = 5000
direction = "maximize"
rule = "paper"
rule = "heuristic"
rule_version = 1
tracking = "randomized"
tracking = "equal"
mode = "observe"
failure_loss = 0
max_attempts = 2
max_in_flight = 8
lease_seconds = 5"""
STATED_SINCE_0_2 = """\
paired = true
paired = false
min_samples = 0
min_samples = 300
tracking = "optimistic"
top = 2"""
CAPPED = f"""\
rule_version = {RULE_VERSION}
paired = true
paired = false
min_samples = 0
min_samples = 300
top = 1
top = 2
simulator = "bank-v3"
deterministic = true
deterministic = false
mode = "observe"
tracking = "optimistic"
failure_loss = 7"""
CAPPED_SINCE_0_3 = """\
pooled = true
vectorised = true
vectorised = false
seed_form = "integer"
recheck_tolerance = 0.001
keep_samples = true
assumption = {lower = 0}"""


def definitions():
    yield from ([ARMS, CVAR, BOUND, key] for key in ["", *STATED.splitlines()])
    yield [ARMS, 'objective = {kind = "var", level = 0.9}']
    yield [ARMS, 'objective = {kind = "mean-cvar", level = 0.9, mean_weight = 2}', BOUND]
    for known in (
        "order = 1.5, bound = 9, centre = 1, lower = 0, upper = 50",
        "order = 2, bound = 9, arms = {c = {bound = 4}}",
        "lower = 0, upper = 50",
        'family = "gaussian", variance = 2',
        *(f'family = "{family}"' for family in ("bernoulli", "poisson", "exponential")),
    ):
        yield [ARMS, 'objective = {kind = "mean"}', f"assumption = {{{known}}}"]
    if not since("0.2"):
        return
    yield from ([ARMS, CVAR, BOUND, key] for key in STATED_SINCE_0_2.splitlines())
    yield from ([ARMS, CVAR, key] for key in ["", *CAPPED.splitlines()])
    yield [ARMS, CVAR, 'mode = "observe"', "paired = true"]
    yield ['grid = {servers = [2, 3], policy = ["fifo", "lifo"], hours = 8}', CVAR]
    yield ['designs = "designs.csv"', CVAR]
    yield [ARMS, 'objective = {kind = "mean", output = "cost"}']
    for limit in "at_most = 5", "at_least = 0, tolerance = 0.1", f"at_most = 5, {BOUND}":
        yield [ARMS, KNOWN, f"constraints = [{{{WAIT}, {limit}}}]"]
    yield [
        ARMS,
        'objective = {kind = "mean", output = "cost"}',
        "failure_loss = 9",
        f"constraints = [{{{WAIT}, at_most = 5, failure_loss = 60}}]",
    ]
    if not since("0.3"):
        return
    yield from ([ARMS, CVAR, key] for key in CAPPED_SINCE_0_3.splitlines())
    yield [ARMS, 'objective = {kind = "p99"}']
    yield [ARMS, 'objective = {kind = "p99"}', "paired = true"]
    yield [ARMS, 'objective = {kind = "p99"}', "paired = false"]
    yield [ARMS, CVAR, "pooled = true", "min_samples = 0", "vectorised = false"]
    yield [ARMS, CVAR, "rule_version = 2", "min_samples = 0", "vectorised = false"]
    yield [ARMS, CVAR, BOUND, "rule_version = 1", "min_samples = 0", "vectorised = false"]
    yield [ARMS, CVAR, 'mode = "observe"', "batch = 500"]
    yield [ARMS, CVAR, "pooled = true", "failure_loss = 9", "failure_size = 40"]
    yield [
        CVAR,
        "points = 8",
        'space = {rate = {min = 0.1, max = 9.0, log = true}, way = ["a", "b"]}',
    ]


def ids(answer):
    return {each["experiment"]: each["run"] for each in answer["experiments"]}


def taken_up(kafka, count):
    """The runs that a daemon shows, once it has `count` of them."""
    address, deadline = free_address(), time.monotonic() + PATIENCE_SECONDS
    with running(f"serve {kafka} --listen {address}"):
        while True:
            status, body = get(address, "/api/experiments")
            if status == 200 and len(shown := json.loads(body)["experiments"]) == count:
                return {each["experiment"]: [each["run"], each["state"]] for each in shown}
            assert time.monotonic() < deadline, body
            time.sleep(0.2)


def main(step, broker, prefix):
    Path("designs.csv").write_text("name,servers,express\nsmall,2,false\nlarge,4,true\n")
    Path("kafka.toml").write_text("sample_partitions = 2\ncommand_partitions = 1\n")
    kafka, files = f"--kafka {broker} --prefix {prefix} --kafka-config kafka.toml", []
    for number, lines in enumerate(definitions()):
        files.append(f"{number}.toml")
        name = f"{number}: {lines[-1][:60]}"
        Path(files[-1]).write_text("\n".join([f"name = '{name}'", *lines]), encoding="utf-8")
    submit = f"submit {' '.join(files)} {kafka} --json"
    if step == "make":
        return ids(tailrace(submit))
    return {
        "status": ids(tailrace(f"status {kafka} --json")),
        "daemon": taken_up(kafka, len(files)),
        "submit again": ids(tailrace(submit)),
    }


print(json.dumps(main(*sys.argv[1:])))
