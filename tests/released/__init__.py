"""The release, frozen: what it stored must open, and programs written for it must work.

`program/` is written against the release and uses its public surface only. `record.py` ran it on
the released code, and kept what it stored and saw in `fixtures/`. The tests run it on today's.
"""

import hashlib
import json
import math
import os
import platform
import subprocess
import sys
import tarfile
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding

HERE = Path(__file__).parent
FIXTURES = HERE / "fixtures"
RELEASE = "0f37f3f"
# What `audit` allows between processors (docs/operations.md).
ROUNDING = 1e-4


def observe(script, *arguments, folder, **variables):
    """Run a script of the program in `folder`, and give the JSON that it prints."""
    env = {key: value for key, value in os.environ.items() if not key.startswith("TAILRACE_")}
    env |= variables
    paths = env.get("PYTHONPATH"), str(HERE / "program")
    env["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    command = [sys.executable, HERE / "program" / f"{script}.py", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def recorded(name):
    """What the released code gave."""
    return json.loads((FIXTURES / f"{name}.json").read_text())


def arithmetic():
    """Equal on two machines only if they round alike."""
    features = llvmlite.binding.get_host_cpu_features().flatten()
    overrides = "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_DISABLE_JIT", "OPENBLAS_CORETYPE"
    return {
        "processor": llvmlite.binding.get_host_cpu_name(),
        "features": hashlib.sha256(features.encode()).hexdigest()[:16],
        "libc": list(platform.libc_ver()),
        "python": platform.python_version(),
        "overrides": {name: os.environ[name] for name in overrides if os.environ.get(name)},
        **{name: version(name) for name in ("numpy", "scipy", "numba", "llvmlite")},
    }


def differences(then, now, rounding=ROUNDING, place=""):
    """Where `now` breaks with `then`. Fields may be added, and unknown ones become known."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key in now:
                yield from differences(value, now[key], rounding, f"{place}/{key}")
            else:
                yield f"{place}/{key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, rounding, f"{place}/{index}")
    elif isinstance(then, float) and isinstance(now, float):
        if not math.isclose(then, now, rel_tol=rounding, abs_tol=rounding / 100):
            yield f"{place} was {then!r}, and is {now!r}"
    elif then != now and then != "<unknown>":
        yield f"{place} was {then!r}, and is {now!r}"


def assert_kept(then, now, rounding=ROUNDING):
    broken = list(differences(then, now, rounding))
    assert not broken, "\n".join(broken)


def unpack_folders(folder):
    """Put the released state folders and their experiment file in `folder`."""
    with tarfile.open(FIXTURES / "folders.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(folder)
    return folder
