"""Tell what a user gave as `scenarios`, and read it if it is a table's file."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tailrace import lazy
from tailrace.errors import InputError
from tailraced.worker.simulators import Function, Pickled, Rows, Simulator, Source

if TYPE_CHECKING:
    from tailraced.offline import scenario_table
else:
    scenario_table = lazy.module("tailraced.offline.scenario_table")


def scenarios_from(given: Any) -> Source:
    """From a function or its name, a data frame, a mapping of arrays, or the path of a table."""
    if isinstance(given, str) and re.fullmatch(r"..+:[\w.]+", given) and not os.path.exists(given):
        return Function(given)
    if isinstance(given, str | os.PathLike):
        try:
            return Rows.of(scenario_table.read_columns(Path(given).expanduser()), os.fspath(given))
        except InputError as error:
            cure = ", or name a function as FILE.py:FUNCTION" * (not os.path.exists(given))
            raise InputError(f"scenarios {given}: {error}{cure}") from None
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        return Rows.of(given)
    if not callable(given):
        raise InputError(
            f"scenarios is {given!r:.60}; give a function draw(rng, n), a data frame, or the path "
            "of a table"
        )
    return Pickled.of(given, "scenarios")


def with_scenarios(simulator: Simulator, given: Any) -> Simulator:
    """The simulator with the scenarios that were given, if any."""
    return simulator if given is None else replace(simulator, scenarios=scenarios_from(given))
