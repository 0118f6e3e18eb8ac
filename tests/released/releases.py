"""The releases, and how to run one's own code beside the checkout's."""

import filecmp
import io
import os
import shutil
import subprocess
import tarfile
from dataclasses import dataclass
from pathlib import Path

from tests.cache import cached_folder

ROOT = Path(__file__).parents[2]
_KERNELS = "core/tailrace/kernels"


@dataclass(frozen=True)
class Release:
    name: str
    commit: str
    rule_version: int
    """Its newest."""

    def __str__(self):
        return self.name

    def prefix(self, part):
        """Of the topics that it stored for a part. Commands name them, so they cannot move."""
        return "released" if (self.name, part) == ("0.1", "service") else f"{part}-{self.commit}"


# To freeze a release, add it here, and run `python -m tests.released.record NAME`.
RELEASES = {
    each.name: each
    for each in (
        Release("0.1", "0f37f3f", 1),
        Release("0.2", "d5acc0b", 2),
        Release("0.3", "2c54f77", 3),
    )
}


def unpack(archive, folder):
    archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
    archive.extractall(folder)


def installed(release):
    """The PYTHONPATH of a release's code. It is taken from git once, and keeps what it compiles."""

    def take(code):
        command = ["git", "archive", release.commit, "core", "daemon"]
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command, cwd=ROOT))) as tar:
            unpack(tar, code)
        _borrow_compiled_kernels(code)

    code = cached_folder(f"release-{release.commit}", take)
    return os.pathsep.join(str(code / each) for each in ("core", "daemon"))


def _borrow_compiled_kernels(code):
    """Kernels that are unchanged in the checkout need no compiling.

    Numba knows a source file by its time, and each cached name has a digest of the kernels that it
    may call, so machine code of other sources is never used.
    """
    for source in (code / _KERNELS).rglob("*.py"):
        ours = ROOT / source.relative_to(code)
        if ours.exists() and filecmp.cmp(ours, source, shallow=False):
            shutil.copystat(ours, source)
            (source.parent / "__pycache__").mkdir(exist_ok=True)
            for compiled in ours.parent.glob(f"__pycache__/{ours.stem}.*.nb[ic]"):
                shutil.copy(compiled, source.parent / "__pycache__")
