"""Load a user's simulator by name, and draw one block of samples from it."""

import copy
import importlib
import inspect
import os
import sys
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError

Simulator = Callable[..., Any]
_SIGNATURES = "simulate(params, rng) or simulate(params, rng, size)"


def load_simulator(name: str) -> Simulator:
    """The function named by `MODULE:FUNCTION`. The current folder is importable."""
    module_name, _, function_name = name.rpartition(":")
    module_name = module_name.removeprefix("./").removesuffix(".py").replace("/", ".")
    if not module_name or module_name.startswith(".") or not function_name:
        raise InputError(
            f"simulator is {name!r}; give MODULE:FUNCTION, such as queues:simulate for the "
            "function simulate in ./queues.py"
        )
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        lacking = error.name if isinstance(error, ModuleNotFoundError) else None
        if lacking and f"{module_name}.".startswith(f"{lacking}."):
            cause = f"there is no module {module_name!r}; run from the folder that holds it"
        else:
            cause = f"importing {module_name} raised {type(error).__name__}: {error}"
        raise InputError(f"simulator {name}: {cause}") from error
    try:
        simulator: Simulator = reduce(getattr, function_name.split("."), module)  # type: ignore[assignment]
    except AttributeError:
        raise InputError(
            f"simulator {name}: {module_name} has no {function_name!r}; check the name"
        ) from None
    if not (callable(simulator) and (_accepts(simulator, 2) or _accepts(simulator, 3))):
        raise InputError(f"simulator {name} has the wrong form; write it as {_SIGNATURES}")
    return simulator


def draw(
    simulator: Simulator, params: Mapping[str, Any], seed: int, count: int
) -> NDArray[np.float64]:
    """`count` finite samples that depend on `params` and `seed` alone."""
    rng = np.random.default_rng(seed)
    # A simulator that changes its params must not change what a later block sees.
    own = copy.deepcopy(dict(params))
    if _takes_size(simulator):
        answer = simulator(own, rng, count)
    else:
        answer = [simulator(own, rng) for _ in range(count)]
    return _checked(answer, count)


def _accepts(simulator: Simulator, arguments: int) -> bool:
    try:
        inspect.signature(simulator).bind(*[None] * arguments)
    except TypeError:
        return False
    except ValueError:  # a compiled function need not tell
        return arguments == 2
    return True


def _takes_size(simulator: Simulator) -> bool:
    if not _accepts(simulator, 3):
        return False
    # An optional third argument with another name, such as warm_up=100, is the user's own.
    return not _accepts(simulator, 2) or list(inspect.signature(simulator).parameters)[2:3] == [
        "size"
    ]


def _checked(answer: Any, count: int) -> NDArray[np.float64]:
    try:
        values = np.atleast_1d(answer)
    except ValueError:
        values = np.array([None])
    if values.dtype.kind not in "biuf":
        raise InputError(f"the simulator returned {answer!r:.60}; return numbers")
    if values.shape != (count,):
        raise InputError(
            f"the simulator returned shape {values.shape} for {count} samples; return one number "
            "from simulate(params, rng), or `size` numbers from simulate(params, rng, size)"
        )
    values = np.ma.filled(values.astype(np.float64), np.nan)
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"the simulator returned {values[~finite][0]}; return finite numbers")
    return values
