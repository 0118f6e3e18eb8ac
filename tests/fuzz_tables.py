"""Fuzz the readers of tables: anything but a table or an `InputError` is a fault.

    pip install atheris
    python -m tests.fuzz_tables FOLDER -max_total_time=600 -rss_limit_mb=2048 -timeout=10

FOLDER keeps the inputs that reach new code. An input's first byte picks the flags.
"""

import json
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

from tailrace import InputError, VaR
from tailrace.problem.terms import Terms

with atheris.instrument_imports(include=["tailraced"]):
    from tailraced.experiment.designs import read_designs
    from tailraced.offline import ordering, reading
    from tailraced.offline.column_checks import findings
    from tailraced.offline.tables import Condition, Layout

LONG = {"arm": ("a",), "value": ("v",)}
LAYOUTS = [
    Layout(),
    Layout(**LONG),
    Layout(**LONG, scenario="s", charges=(9.0,)),
    Layout(**LONG, replication="s", failed=(Condition("x", "0"),), charges=(9.0,)),
    Layout(**LONG, where=(Condition("x", "1", equal=False),), decimal=","),
    Layout(arm=("1",), value=("2",)),
    Layout(only=("a", "v"), paired=True),
    Layout(header_rows=2),
    Layout(**LONG, replication="s", summed=True, total_runs=99),
    Layout(**LONG, scenario="s", missing="charge", charges=(9.0,)),
]
ROWS = [{"a": "pq"[n % 2], "v": n * 7 % 41 + 0.5, "s": n // 2, "x": n % 3} for n in range(64)]
COLUMNS = {key: [row[key] for row in ROWS] for key in ROWS[0]}
TEXT = "".join(",".join(map(str, row)) + "\n" for row in [ROWS[0], *map(dict.values, ROWS)])
SEEDS = [
    TEXT,
    TEXT.replace(",", ";").replace(".", ",").replace("x", "unit").replace(";0\n", ";ms\n"),
    'title\n"a" "v"\nms ms\n' + "1.5 (2)\nNA 5%\n" * 8 + "3",
    "arm,value,seed,success\n" + "p,1,1,true\nq,$2,1,false\n# note\n",
    "".join(json.dumps(row | {"t": {"u": None}}) + "\n" for row in ROWS[:9]),
    json.dumps({"n": "x", "rows": ROWS[:9]}),
    json.dumps(COLUMNS),
    json.dumps({"columns": ["a", "v"], "data": [[1, 2.5], [3, 4]]}),
    json.dumps({"a": {"0": 1, "1": 2}, "v": {"0": 3, "1": 4}}),
    json.dumps([{"a": arm, "m": {"v": [[1, 2, 3], [4]], "k": "std"}} for arm in "pq"]),
]


def read(path, data):
    path.write_bytes(data[1:])
    with suppress(InputError):
        read_designs(path)
    with suppress(InputError):
        table = reading.read([path], LAYOUTS[sum(data[:1]) % len(LAYOUTS)], [1])
        assert all(len(each) and np.isfinite(each).all() for each in table.samples.values())
        "".join([*table.samples, *table.notes]).encode()
        list(findings(Terms(tuple(table.samples), VaR(0.5)), table))
        ordering.in_random_order(table)


def main():
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    for number, seed in enumerate(SEEDS):
        for layout in range(len(LAYOUTS)):
            (folder / f"seed-{number}-{layout}").write_bytes(bytes([layout]) + seed.encode())
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as scratch:
        atheris.Setup(sys.argv, lambda data: read(Path(scratch, "table"), data))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
