"""Find a Python function from its name or path."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from tailrace.errors import InputError
from tailraced.worker.simulators.failures import model_traceback


def load_simulator(name: str, role: str = "simulator") -> Callable[..., Any]:
    """The function named by `MODULE:FUNCTION` or `FILE.py:FUNCTION`, from any folder."""
    place, _, function_name = name.rpartition(":")
    if not place or not function_name:
        raise InputError(
            f"{role} is {name!r}; give MODULE:FUNCTION or FILE:FUNCTION, such as "
            "queues.py:simulate for the function simulate in ./queues.py"
        )
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    file = Path(os.path.abspath(os.path.expanduser(place.removesuffix(".py") + ".py")))
    module_name = place.replace(os.sep, "/").removeprefix("./").removesuffix(".py")
    module_name = module_name.replace("/", ".")
    if not file.is_file() and module_name.startswith((".", "~")):
        raise InputError(f"{role} {name}: there is no file {file}; check the path")
    try:
        module = _import_file(file) if file.is_file() else importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        lacking = error.name if isinstance(error, ModuleNotFoundError) else None
        if lacking and f"{module_name}.".startswith(f"{lacking}."):
            cause = f"there is no module {module_name!r}; give the path to its file"
        else:
            cause = f"importing {place} raised {type(error).__name__}: {error}"
            cause = f"{cause}\n{model_traceback(error)}".rstrip()
        raise InputError(f"{role} {name}: {cause}") from error
    try:
        simulator: Any = reduce(getattr, function_name.split("."), module)
    except AttributeError:
        raise InputError(
            f"{role} {name}: {place} has no {function_name!r}; check the name"
        ) from None
    if not callable(simulator):
        raise InputError(f"{role} {name} has the wrong form; name a function")
    return simulator  # type: ignore[no-any-return]


def _import_file(file: Path) -> ModuleType:
    """Import under its usual name where it can be, which relative imports and pickles need."""
    here = Path.cwd()
    root = file.parent
    while (root / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    if str(root) not in sys.path:  # for its neighbours, as when Python runs it as a script
        sys.path.insert(1 if file.is_relative_to(here) else 0, str(root))
    for top in here, root:
        with suppress(ModuleNotFoundError, ValueError):
            name = ".".join(file.relative_to(top).with_suffix("").parts)
            spec = None if name.startswith(".") else importlib.util.find_spec(name)
            if spec and spec.origin and os.path.realpath(spec.origin) == os.path.realpath(file):
                break
    else:  # its name is taken, as that of queue.py is, or has a dot in it
        name = f"simulator_{file.stem.replace('.', '_')}"
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec and spec.loader
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
    return importlib.import_module(name)
