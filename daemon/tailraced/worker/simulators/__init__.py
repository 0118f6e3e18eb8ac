"""The forms that a simulator may take, and how each makes a block of runs."""

from tailraced.worker.simulators.kinds import (
    Function,
    Pickled,
    Program,
    Simulator,
    Source,
    as_simulator,
    repeat,
)
from tailraced.worker.simulators.runs import Block
from tailraced.worker.simulators.scenarios import Rows

__all__ = [
    "Block",
    "Function",
    "Pickled",
    "Program",
    "Rows",
    "Simulator",
    "Source",
    "as_simulator",
    "repeat",
]
