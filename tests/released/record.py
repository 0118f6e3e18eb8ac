"""`python -m tests.released.record RELEASE [PART...]` makes fixtures from a release's own code.

Run it for a new release, or after adding to `program/`. A test that fails is never mended by
recording again.
"""

import gzip
import json
import os
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

from tests.broker import running_broker
from tests.released import FIXTURES, arithmetic, observe, unpack_stored
from tests.released.program import topics
from tests.released.releases import RELEASES, installed

# Python runs this as it starts, so child processes are heard too.
WITNESS = """\
from importlib.util import find_spec
with open({log!r}, "a") as log:
    print(find_spec("tailrace").origin, find_spec("tailraced").origin, sep="\\n", file=log)
"""
LONGEST_PLAIN_TEXT = 40_000


def save(release, name, seen):
    path, text = FIXTURES / release.name / f"{name}.json", json.dumps(seen, indent=1) + "\n"
    if len(text) <= LONGEST_PLAIN_TEXT:
        path.write_text(text)
    else:
        path.with_suffix(".json.gz").write_bytes(gzip.compress(json.dumps(seen).encode(), mtime=0))


def decisions(release, fresh):
    if release.rule_version == 1:
        save(release, "rules", observe(release, "rules", folder=fresh()))
    else:
        groups = ["capped", "stated", "goals"]
        groups += ["version-1"] if release.name == "0.2" else ["version-3", "pooled", "defaults"]
        seen = {each: observe(release, "decisions", each, folder=fresh()) for each in groups}
        save(release, "decisions", seen)
    save(release, "arithmetic", arithmetic())


def library(release, fresh):
    save(release, "library", observe(release, "library", folder=fresh()))


def forms(release, fresh):
    save(release, "forms", observe(release, "forms", folder=fresh()))


def commands(release, fresh):
    # The later parts are slow, and ask nothing of 0.3 that they do not ask of 0.2.
    more = {"0.1": ["races", "tables"], "0.2": ["races", "tables", "later-flags"]}
    parts = ["flags", *more.get(release.name, ())]
    save(
        release,
        "commands",
        {each: observe(release, "commands", each, folder=fresh()) for each in parts},
    )


def on_disk(part, release, fresh):
    """Keep the files that a script makes, and what it sees when it opens each case again."""
    made = fresh()
    seen = observe(release, part, "make", folder=made)
    with tarfile.open(FIXTURES / release.name / f"{part}.tar.xz", "w:xz") as archive:
        for path in sorted(made.iterdir()):
            archive.add(path, path.name)
    for case in seen.pop("cases"):
        folder = unpack_stored(release, part, fresh())
        seen[case] = observe(release, part, "open", case, folder=folder)
    save(release, part, seen)


def on_kafka(part, release, fresh):
    """Keep the topics that a script leaves, and what it sees when they are put back."""
    with running_broker() as broker:
        observe(release, part, "make", broker.address, release.prefix(part), folder=fresh())
        dumped = topics.dump(broker.address, release.prefix(part))
    save(release, f"{part}-topics", dumped)
    with running_broker() as broker:
        topics.restore(broker.address, release.prefix(part), dumped)
        save(
            release,
            part,
            observe(release, part, "open", broker.address, release.prefix(part), folder=fresh()),
        )


PARTS = {
    **{part.__name__: part for part in (decisions, library, forms, commands)},
    **{part: partial(on_disk, part) for part in ("folders", "studies", "kinds")},
    **{part: partial(on_kafka, part) for part in ("service", "runs", "farm")},
}


def main(name, *wanted):
    release = RELEASES[name]
    (FIXTURES / name).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        code, log = installed(release), Path(scratch, "imported")
        Path(scratch, "sitecustomize.py").write_text(WITNESS.format(log=str(log)))
        os.environ["PYTHONPATH"] = os.pathsep.join([code, scratch])
        for part in wanted or PARTS:
            PARTS[part](release, lambda: Path(tempfile.mkdtemp(dir=scratch)))
            origins = log.read_text().splitlines()
            assert all(each.startswith(tuple(code.split(os.pathsep))) for each in origins), origins
            print(
                f"{part}: recorded; {len(origins) // 2} processes, all on {release.commit}",
                flush=True,
            )
            log.unlink()


if __name__ == "__main__":
    main(*sys.argv[1:])
