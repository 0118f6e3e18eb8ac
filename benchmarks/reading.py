"""`tailrace analyze` on ten million rows, beside `pandas.read_csv` of the same file.

Each is a whole process, from its start to its exit, as a user waits for it. pandas only parses;
`analyze` also screens the rows, sorts them into arms, and judges them.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks import tables

ARMS = ("small", "medium", "large", "huge")
_ROWS_AT_ONCE = 10**5
_STATED = ("--order", "2", "--bound", "20000")


class Cost(NamedTuple):
    """What one process took."""

    milliseconds: float
    megabytes: float


def write_table(path: Path, rows: int) -> None:
    """A long table of latencies in four arms, with three decimals."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        file.write(b"arm,value\n")
        for start in range(0, rows, _ROWS_AT_ONCE):
            arms = np.arange(start, min(rows, start + _ROWS_AT_ONCE)) % len(ARMS)
            values = rng.lognormal(4 + 0.1 * arms, 0.5).round(3)
            part = pa.table({"arm": pa.array(ARMS).take(arms), "value": values})
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(part, file, options)


# A child's peak memory starts from its parent's, so a small process stands between.
_LAUNCHER = """\
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status) not in (0, 3))  # 3 is a table with no winner
"""


def _cost(folder: str, *command: str | os.PathLike[str], repeats: int) -> Cost:
    # Both sides run from bytecode, as installed packages do, whatever this shell says about it.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
    costs = []
    for _ in range(repeats):
        start = time.perf_counter()
        launch = [sys.executable, "-S", "-c", _LAUNCHER, *command]
        kilobytes = int(subprocess.run(launch, check=True, stdout=subprocess.PIPE, env=env).stdout)
        costs.append(Cost(1e3 * (time.perf_counter() - start), kilobytes * 1024 / 1e6))
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def measurements(
    rows: int = 10**7, repeats: int = 3
) -> Iterator[tuple[str, float, float, float, str]]:
    """Each measurement with its baseline, the most that their ratio should be, and its unit."""
    analyze = sys.executable, "-m", "tailraced", "analyze"
    with tempfile.TemporaryDirectory() as folder:
        large, small = Path(folder, "large.csv"), Path(folder, "small.csv")
        write_table(large, rows)
        write_table(small, rows // 10)
        read = "import sys, pandas; pandas.read_csv(sys.argv[1])"
        _cost(folder, sys.executable, "-c", read, small, repeats=1)
        pandas = _cost(folder, sys.executable, "-c", read, large, repeats=repeats)
        size, tenth = (f"{count:.0e}".replace("e+0", "e") for count in (rows, rows // 10))
        for terms, flags in ("a stated bound", _STATED), ("no assumption", ()):
            _cost(folder, *analyze, small, *flags, repeats=1)  # compiles what is not yet cached
            fewer = _cost(folder, *analyze, small, *flags, repeats=repeats)
            ours = _cost(folder, *analyze, large, *flags, repeats=repeats)
            work = f"analyze with {terms}, {size} rows"
            yield f"{work} / pandas.read_csv", ours.milliseconds, pandas.milliseconds, 2, "ms"
            yield "its peak memory / that of pandas", ours.megabytes, pandas.megabytes, 2, "MB"
            yield f"{work} / {tenth}", ours.milliseconds, fewer.milliseconds, 11, "ms"


def main() -> None:
    """Print these rows of `make bench` alone."""
    tables.header("work / baseline", "work", "baseline", "ratio", "target")
    for work, value, baseline, target, unit in measurements():
        figures = (f"{figure:,.0f} {unit}" for figure in (value, baseline))
        tables.row(work, *figures, f"{value / baseline:.3g}", f"at most {target:g}")


if __name__ == "__main__":
    main()
