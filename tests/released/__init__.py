"""The releases, frozen: what they stored must open, and programs written for them must work.

`program/` uses the public surface only, and as much of it as the release named in $RELEASE had.
`record.py` ran it on each release's own code, and kept what it stored and saw in `fixtures/`. The
tests run it on today's.
"""

import gzip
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

from tests.released.releases import RELEASES, unpack

HERE = Path(__file__).parent
FIXTURES = HERE / "fixtures"
# What `audit` allows between processors (docs/operations.md).
ROUNDING = 1e-4


def observe(release, script, *arguments, folder, **variables):
    """Run a script of a release's program in `folder`, and give the JSON that it prints."""
    env = {key: value for key, value in os.environ.items() if not key.startswith("TAILRACE_")}
    env |= variables | {"RELEASE": release.name, "RULE_VERSION": str(release.rule_version)}
    paths = env.get("PYTHONPATH"), str(HERE / "program")
    env["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    command = [sys.executable, HERE / "program" / f"{script}.py", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def recorded(release, name):
    """What the released code gave. A long record is compressed."""
    path = FIXTURES / release.name / f"{name}.json"
    if path.exists():
        return json.loads(path.read_text())
    return json.loads(gzip.decompress(path.with_suffix(".json.gz").read_bytes()))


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


def rounding_since(release):
    """Bit for bit where the arithmetic is that of the recording, and elsewhere to rounding."""
    return 0 if arithmetic() == recorded(release, "arithmetic") else ROUNDING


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
        missing = math.isnan(then) and math.isnan(now)  # as a data frame writes None
        if not (missing or math.isclose(then, now, rel_tol=rounding, abs_tol=rounding / 100)):
            yield f"{place} was {then!r}, and is {now!r}"
    elif (then, now) == ("<number>", "<unknown>") and place.endswith("/cap"):
        return  # it could always be null, and where no version is pinned a claim may need no cap
    elif then != now and then != "<unknown>":
        yield f"{place} was {then!r}, and is {now!r}"


def assert_kept(then, now, rounding=ROUNDING):
    broken = list(differences(then, now, rounding))
    assert not broken, "\n".join(broken)


def having(part):
    """The releases that have a recording of this part."""
    return [each for each in RELEASES.values() if any((FIXTURES / each.name).glob(f"{part}.json*"))]


def unpack_stored(release, part, folder):
    """Put in `folder` the files that a release stored."""
    with tarfile.open(FIXTURES / release.name / f"{part}.tar.xz") as archive:
        unpack(archive, folder)
    return folder
