"""A hint, free of simulator calls, that the simulator of an ended race may have been edited.

It follows import statements, and misses an edit to any file that the simulator only reads. So it is
used for nothing but to decide whether an ended race is worth checking.
"""

import ast
import hashlib
import importlib.util
import os
import pickletools
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path

import tailrace
from tailraced.transport.base import Log, Topic
from tailraced.worker.simulators import Function, Pickled, Program, Rows, Simulator

_NOT_THE_USERS = tuple(
    str(folder) + os.sep for folder in (Path(tailrace.__file__).parent, Path(__file__).parents[1])
)


def restamp(log: Log, run: str, simulator: Simulator) -> bool:
    """Note which simulator a race is given. True if it was given another before."""
    parts: list[Simulator | Rows] = [simulator, *filter(None, [simulator.scenarios])]
    own = [file for part in parts for file in _files(part)]
    identity = b"".join(ascii(str(part)).encode() + getattr(part, "data", b"") for part in parts)
    imported = sorted(_imported(own, [name for part in parts for name in _modules(part)]))
    # Release 0.2 wrote the first stamp alone, and a missing stamp shows no edit.
    stamps = {"simulator": _digest(identity, own), "simulator-imports": _digest(b"", imported)}
    before = {record.key: record.value for record in log.read(Topic.STATUS, 0)}
    edited = False
    for name, stamp in stamps.items():
        if before.get(key := f"{name}:{run}".encode()) != stamp:
            log.append(Topic.STATUS, 0, stamp, key)
            edited |= key in before
    return edited


def _digest(start: bytes, files: Iterable[str]) -> bytes:
    digest = hashlib.sha256(start)
    for file in files:
        with suppress(OSError, ValueError):
            if os.path.isfile(file):
                digest.update(f"{os.path.getsize(file)} {os.path.getmtime(file)}".encode())
    return digest.hexdigest().encode()


def _files(simulator: Simulator | Rows) -> Iterator[str]:
    """Paths that may be the simulator's own file."""
    if isinstance(simulator, Program):
        yield from (shutil.which(simulator.words[0]) or "", *simulator.words[1:])
    elif isinstance(simulator, Function):
        place = os.path.expanduser(simulator.name.rpartition(":")[0].removesuffix(".py"))
        yield from (f"{place}.py", f"{place.replace('.', '/')}.py")
    elif isinstance(simulator, Pickled):
        # A function that can be imported is pickled as its module's name, and then its own.
        yield getattr(sys.modules.get(next(_texts(simulator), "")), "__file__", None) or ""


def _modules(simulator: Simulator | Rows) -> list[str]:
    """Modules that the simulator names itself."""
    if isinstance(simulator, Pickled):
        named = sys.modules.keys() & _texts(simulator)
        return [name for name in named if name.partition(".")[0] not in sys.stdlib_module_names]
    return [simulator.name.rpartition(":")[0]] if isinstance(simulator, Function) else []


def _texts(simulator: Pickled) -> Iterator[str]:
    return (text for _, text, _ in pickletools.genops(simulator.data) if isinstance(text, str))


def _imported(files: list[str], modules: list[str]) -> set[str]:
    """The files of these modules and all that they import. An installed package counts as one."""
    sources = [os.path.abspath(file) for file in files if file.endswith(".py")]
    roots = [*map(os.path.dirname, sources), os.getcwd(), *sys.path]
    waiting = sources + [file for name in modules for file in _find(name, roots)]
    found = set()
    while waiting:
        if (file := waiting.pop()) in found:
            continue
        found.add(file)
        installed = {"site-packages", "dist-packages"} & {*Path(file).parts}
        if file.endswith(".py") and not (installed or file.startswith(_NOT_THE_USERS)):
            for name, level in _imports(file):
                if level:
                    waiting += _find(name, list(map(str, Path(file).parents[level - 1 : level])))
                elif name.partition(".")[0] not in sys.stdlib_module_names:
                    waiting += _find(name, roots)
    return {file for file in found if not file.startswith(_NOT_THE_USERS)}


def _imports(file: str) -> Iterator[tuple[str, int]]:
    """What a file may import, anywhere in it, each with its number of leading dots."""
    with suppress(OSError, SyntaxError, ValueError, RecursionError):
        for node in ast.walk(ast.parse(Path(file).read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((each.name, 0) for each in node.names)
            elif isinstance(node, ast.ImportFrom):
                names = (f"{node.module or ''}.{each.name}".lstrip(".") for each in node.names)
                yield from ((name, node.level) for name in names)


def _find(name: str, roots: list[str]) -> Iterator[str]:
    """The files of a dotted name's packages and module. Nothing is imported."""
    for depth, part in enumerate(name.split(".")):
        spec = PathFinder.find_spec(part, roots)
        if not (spec or depth):
            with suppress(ImportError, ValueError):  # an editable install has a finder of its own
                spec = importlib.util.find_spec(part)
        if spec is None:
            return
        yield from filter(None, [spec.origin])
        # A namespace package's own list would be worked out anew from sys.path.
        inside = [os.path.dirname(spec.origin)] if spec.origin else [f"{r}/{part}" for r in roots]
        roots = [] if spec.submodule_search_locations is None else inside
