"""The one place where modules are loaded late.

Imports stand at the top of a file. A module that is slow to load, optional, or missing on some
systems, and that only some paths of the file need, is named there too:

    special = lazy.module("scipy.special")
    openpyxl = lazy.module("openpyxl", extra="xlsx")

To keep its types, import it under `if TYPE_CHECKING:` and put the line above under `else:`.
"""

import sys
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

from tailrace.errors import InputError


def load(name: str, extra: str | None = None) -> ModuleType:
    """Import a module now. If it comes with an `extra` and is absent, raise `InputError`."""
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        package = name.partition(".")[0]
        if extra is None or (error.name or "").partition(".")[0] != package:
            raise
        raise InputError(
            f"this needs {package}, which is not installed; pip install 'tailrace[{extra}]'"
        ) from None


def module(name: str, extra: str | None = None) -> Any:
    """A stand-in that calls `load` when one of its attributes is read."""
    return _Deferred(name, extra)


def exports(package: str, homes: Mapping[str, Iterable[str]]) -> Callable[[str], Any]:
    """A `__getattr__` for `package`. `homes` maps each submodule to the names that it provides."""
    home_of = {name: home for home, names in homes.items() for name in names}

    def find(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(load(f"{package}.{home_of[name]}"), name)
        setattr(sys.modules[package], name, value)
        return value

    return find


class _Deferred:
    # importlib.util.LazyLoader is not safe among threads before Python 3.12, and it needs the
    # module to exist. `import_module` takes the import lock.
    def __init__(self, name: str, extra: str | None) -> None:
        self.__name, self.__extra = name, extra

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # probes by pickle, inspect and the like load nothing
            raise AttributeError(attribute)
        return getattr(load(self.__name, self.__extra), attribute)
