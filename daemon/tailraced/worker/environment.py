"""What a simulator's process takes from its machine that can change its values."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# Dask sets this in its workers, and also in the program that starts a LocalCluster.
DASK_HASH_SEED = "6640"
# Those that joblib limits, but for NUMBA_NUM_THREADS, under which `set_num_threads` would raise.
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


class Environment(NamedTuple):
    """The same for all processes of a race on one machine or an executor."""

    hash_seed: str
    """It decides the order in which a model walks a set of strings."""
    threads: int | None
    """For BLAS and OpenMP, whose sums round by it. None leaves each library to choose."""

    @classmethod
    def shared_by(cls, processes: int) -> "Environment":
        """For so many processes on this machine, whose threads should together fill its cores."""
        return cls(chosen_hash_seed() or "0", max(1, cores() // processes))

    def __str__(self) -> str:
        return f"PYTHONHASHSEED={self.hash_seed} and a thread limit of {self.threads or 'none'}"

    def variables(self) -> dict[str, str]:
        """This process's variables with these settings. Limits that the user has set stand."""
        # Most libraries obey OpenMP's variable unless their own is set, which must not undo it.
        threads = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0] or self.threads
        limits = dict.fromkeys(_THREAD_VARIABLES, str(threads)) if threads else {}
        # A simulator's error goes into the log, and might quote its environment.
        own = {name: value for name, value in os.environ.items() if not _is_secret(name)}
        return limits | own | {"PYTHONHASHSEED": self.hash_seed}


def chosen_hash_seed() -> str | None:
    """The PYTHONHASHSEED that the user has set, if any."""
    given = os.environ.get("PYTHONHASHSEED")
    return None if given == DASK_HASH_SEED else given


def _is_secret(variable: str) -> bool:
    return variable.startswith("TAILRACE_KAFKA_") and variable.endswith("_PASSWORD")


def cores(root: Path = Path("/")) -> int:
    """How many cores this process may keep busy, within its affinity and its container's quota."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([visible or 1, *(math.ceil(quota) for quota in _cpu_quotas(root))])


def _cpu_quotas(root: Path) -> Iterator[float]:
    """In cores, those of our control group and of each above it, in either cgroup version."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in memberships):
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        group = Path(path.lstrip("/"))
        for each in group, *group.parents:
            folder = root / "sys/fs/cgroup" / controllers / each
            with suppress(OSError, ValueError):  # not mounted here, or "max" for no quota
                text = " ".join((folder / file).read_text() for file in files)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield quota / period
