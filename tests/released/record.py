"""`python -m tests.released.record [PART...]` makes the fixtures from the released code.

Run it only after adding to `program/`. A test that fails is never mended by recording again.
"""

import gzip
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.broker import running_broker
from tests.released import FIXTURES, HERE, RELEASE, arithmetic, observe, unpack_folders
from tests.released.program import topics

# Python runs this as it starts, so child processes are heard too.
WITNESS = """\
from importlib.util import find_spec
with open({log!r}, "a") as log:
    print(find_spec("tailrace").origin, find_spec("tailraced").origin, sep="\\n", file=log)
"""


def save(name, seen):
    (FIXTURES / f"{name}.json").write_text(json.dumps(seen, indent=1) + "\n")


def rules(fresh):
    save("rules", observe("rules", folder=fresh()))
    save("arithmetic", arithmetic())


def library(fresh):
    save("library", observe("library", folder=fresh()))


def commands(fresh):
    parts = "flags", "races", "tables"
    save("commands", {part: observe("commands", part, folder=fresh()) for part in parts})


def folders(fresh):
    made = fresh()
    seen = observe("folders", "make", folder=made)
    with tarfile.open(FIXTURES / "folders.tar.xz", "w:xz") as archive:
        for name in "shop.toml", "ended", "killed":
            archive.add(made / name, name)
    for name in "ended", "killed":
        seen[name] = observe("folders", "open", name, folder=unpack_folders(fresh()))
    save("folders", seen)


def service(fresh):
    with running_broker() as broker:
        observe("service", "make", broker.address, folder=fresh())
        dumped = topics.dump(broker.address)
    (FIXTURES / "topics.json.gz").write_bytes(gzip.compress(json.dumps(dumped).encode(), mtime=0))
    with running_broker() as broker:
        topics.restore(broker.address, dumped)
        save("service", observe("service", "open", broker.address, folder=fresh()))


def main(wanted):
    parts = {part.__name__: part for part in (rules, library, commands, folders, service)}
    with tempfile.TemporaryDirectory() as scratch:
        code, log = Path(scratch, "release"), Path(scratch, "imported")
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parents[1])
        with tarfile.open(fileobj=io.BytesIO(archive)) as release:
            release.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
            release.extractall(code)
        (code / "core/sitecustomize.py").write_text(WITNESS.format(log=str(log)))
        os.environ["PYTHONPATH"] = os.pathsep.join([str(code / "core"), str(code / "daemon")])
        for name in wanted or parts:
            parts[name](lambda: Path(tempfile.mkdtemp(dir=scratch)))
            origins = log.read_text().splitlines()
            assert all(Path(origin).is_relative_to(code) for origin in origins), set(origins)
            print(f"{name}: recorded; {len(origins) // 2} processes, all on {RELEASE}", flush=True)
            log.unlink()


if __name__ == "__main__":
    main(sys.argv[1:])
