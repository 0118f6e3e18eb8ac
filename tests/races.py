"""Small experiments and simulators for tests of the service, and what the library makes of them."""

import math
import os
import signal
import time
from contextlib import suppress

import msgspec

# Imported by simulators' processes too, so the rest of Tailrace is imported where it is used.


def simulate(params, rng, size):
    return params["shift"] + rng.lognormal(-1, 0.6, size)


def slow_tail(params, rng, size):
    """The larger the loss, the later it comes back."""
    values = simulate(params, rng, size)
    time.sleep(0.01 * (values.max() - params["shift"]) ** 3)
    return values


def paced(params, rng, size):
    """Takes $PACE seconds a block, and notes each block that it starts in the file $CALLS.

    $SHIFT stands for an edit.
    """
    values = simulate(params, rng, size) + float(os.environ.get("SHIFT", "0"))
    if calls := os.environ.get("CALLS"):
        with open(calls, "a") as file:
            file.write(f"{values[0]}\n")
    time.sleep(float(os.environ.get("PACE", "0.02")))
    return values


def customers(params, rng):
    """A pooled run of 100,000 waits, whose p99 is the shift and 4.605."""
    return params["shift"] + rng.exponential(size=100_000)


def surges(params, rng):
    """A weighted run, whose CVaR at 0.999 is the shift and 3.367."""
    surge = rng.normal(3, 1)
    return {"loss": params["shift"] + surge, "w": math.exp(4.5 - 3 * surge)}


def licensed(params, rng, size):
    """Adds a byte to the file $CALLS for each run, and fails or hangs past the limit in $QUOTA."""
    calls = os.environ["CALLS"]
    with suppress(FileNotFoundError), open(os.environ["QUOTA"]) as file:
        limit, then = file.read().split()
        if os.path.getsize(calls) >= int(limit):
            time.sleep(600 if then == "hang" else 0)
            raise ConnectionError("the licence server is down")
    with open(calls, "a") as file:
        file.write("." * size)
    return simulate(params, rng, size)


def unruly(params, rng, size):
    """Does what its params say."""
    print("chatter on standard output")
    time.sleep(params.get("sleep", 0))
    if params.get("exit"):
        os._exit(params["exit"])
    if params.get("signal"):
        signal.raise_signal(params["signal"])
    if params.get("raise"):
        raise ArithmeticError(params["raise"])
    return [float(params.get("value", os.getpid()))] * size


def experiment(name="race", gap=0.6, **changes):
    """Three arms, of which `a` is best. At this gap it takes a few hundred samples."""
    from tailraced.experiment.definition import Experiment

    fields = {
        "name": name,
        "seed": 1,
        "block": 5,
        "objective": {"kind": "cvar", "level": 0.7},
        "assumption": {"order": 2, "bound": 2, "centre": 1},
        "arms": {"a": {"shift": 0.0}, "b": {"shift": gap}, "c": {"shift": 2 * gap}},
    }
    return msgspec.convert(fields | changes, Experiment)


def write_experiment(folder, definition):
    """Save an experiment as TOML, and give the file."""

    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(lines(item)) + "}"
        return msgspec.json.encode(item).decode()

    def lines(table):
        return [f"{value(key)} = {value(item)}" for key, item in table.items() if item is not None]

    file = folder / f"{definition.run}.toml"
    file.write_text("\n".join(lines(msgspec.to_builtins(definition))), encoding="utf-8")
    return file


def block_values(definition, arm, block):
    import numpy as np

    from tailraced.protocol.messages import block_seed

    rng = np.random.default_rng(block_seed(definition.seed, arm, block))
    return simulate(definition.arms[arm], rng, definition.block).tolist()


def undisturbed(definition, values=block_values, referee_for=None):
    """The result with no service at all: the referee, fed each arm's blocks in order."""
    import numpy as np

    from tailrace.race.referee import Referee

    referee = (referee_for or Referee)(definition.terms())
    checkpoint = referee.opening()
    while not checkpoint.result.state.ended:
        for index, (name, arm) in enumerate(checkpoint.result.arms.items()):
            size = definition.block
            for block in range(arm.samples // size, checkpoint.targets[index] // size):
                referee.extend(index, np.array(values(definition, name, block)))
        checkpoint = referee.judge(checkpoint)
    return checkpoint.result


def verdict(result):
    """What must be equal bit for bit, from a `Result` or from JSON in any of its public forms."""
    if not isinstance(result, dict):
        fields = {"state": result.state, "winner": result.winner, "arms": dict(result.arms)}
        result = msgspec.json.decode(msgspec.json.encode(fields))
    figures = "samples", "estimate", "lower", "upper", "evidence", "threshold"
    arms = {name: [arm[figure] for figure in figures] for name, arm in result["arms"].items()}
    return result["state"], result["winner"], arms
