"""`tailrace repeat`: make a run that failed once more, in this process."""

import json
from typing import Annotated, Any

import msgspec
from typer import Option

from tailrace.errors import InputError
from tailraced.cli.simulators import ScenariosFlag
from tailraced.errors import ServiceError
from tailraced.experiment.severity import Draw
from tailraced.offline.scenarios import scenarios_from
from tailraced.worker import simulators
from tailraced.worker.simulators.failures import model_traceback
from tailraced.worker.simulators.loading import load_simulator


def repeat(
    simulator: Annotated[str, Option(metavar="FILE:FUNC", help="The Python function.")],
    seed: Annotated[int, Option(min=0, metavar="N", help="The block's seed.")],
    params: Annotated[str, Option(metavar="JSON", help="The arm's params.")] = "{}",
    run: Annotated[int | None, Option(min=0, metavar="N", help="One run's place, from 0.")] = None,
    count: Annotated[int, Option(min=1, metavar="N", help="The runs in the block.")] = 1,
    paired: Annotated[bool, Option("--paired", help="The race was paired.")] = False,
    generator: Annotated[bool, Option("--generator", help="Offer seed a Generator.")] = False,
    vectorised: Annotated[bool, Option("--vectorised", help="The race had that key.")] = False,
    scenarios: ScenariosFlag = None,
    draw: Annotated[str, Option(metavar="JSON", help="Which scenarios the block met.")] = "null",
) -> None:
    """Repeat a run that failed, where breakpoint() works. Its error gives the flags."""
    try:
        table = json.loads(params)
    except (ValueError, RecursionError):
        table = None
    if not isinstance(table, dict):
        raise InputError(f"--params is {params!r:.60}; give a JSON object, in single quotes")
    function = load_simulator(simulator)
    flags: dict[str, Any] = {"paired": paired, "generator": generator, "vectorised": vectorised}
    try:
        flags["draw"] = msgspec.json.decode(draw, type=Draw | None)
    except msgspec.DecodeError:
        raise InputError(f"--draw is {draw!r:.60}; copy it from the run's error") from None
    flags["scenarios"] = scenarios and scenarios_from(scenarios)
    try:
        answer = simulators.repeat(function, table, seed=seed, count=count, run=run, **flags)
    except InputError:
        raise
    except Exception as error:
        raise ServiceError(f"the simulator failed\n{model_traceback(error).rstrip()}") from error
    print(answer)
