"""What gets imported when."""

import graphlib
import json
import subprocess
import sys
from importlib.metadata import version
from itertools import accumulate

import grimp
import pytest

from tailrace import lazy
from tailrace.errors import InputError
from tests.cluster import clean_environment

HEAVY = {"numpy", "numba", "scipy", "kafka", "pandas", "matplotlib", "msgspec", "structlog"}

COMMANDS = """\
import contextlib, io, json
from tailraced.cli import main

def outcome(line):
    sys.argv[1:], said = line.split(), io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        try:
            main()
        except SystemExit as end:
            return end.code, said.getvalue()
"""


def python(program, folder=None):
    command, env = [sys.executable, "-c", program], clean_environment()
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def loaded_by(program):
    return set(python(f"import json, sys\n{program}\nprint(json.dumps(list(sys.modules)))"))


def test_the_packages_and_help_load_nothing_heavy():
    assert not loaded_by("import tailrace, tailraced") & (HEAVY | {"typer", "rich"})
    assert not loaded_by(f"{COMMANDS}assert outcome('--help')[0] == 0") & HEAVY


def test_what_solves_nothing_in_its_own_process_never_loads_the_compiler():
    program = f"{COMMANDS}from tailraced import load, run\n"
    program += "for name in 'run', 'serve', 'worker', 'status', 'watch':\n"
    program += "    assert outcome(f'{name} --help')[0] == 0"
    assert not loaded_by(program) & {"numba", "scipy", "pandas", "matplotlib"}


def test_analyze_loads_only_what_a_table_needs(tmp_path):
    (table := tmp_path / "r.csv").write_text("a,b\n1,2.5\n3,4.5\n2,9\n")
    program = f"{COMMANDS}assert outcome('analyze {table}')[0] == 3"
    loaded = loaded_by(program)
    assert not loaded & {"structlog", "kafka", "matplotlib"}
    # Arrow 17 itself looks for pandas again at every call, so there it cannot be kept out.
    assert "pandas" not in loaded or version("pyarrow").startswith("17.")


def around(module):
    return set(accumulate(module.split("."), "{}.{}".format))


def test_no_module_is_in_an_import_circle():
    """`make lint` compares siblings. This also sees a circle through a package's own file."""
    graph = grimp.build_graph("tailrace", "tailraced", cache_dir=None)
    imports = {}
    for module in graph.modules:
        named = graph.find_modules_directly_imported_by(module)
        # Importing a module first runs each package around it that is not yet under way.
        imports[module] = named | {each for name in named for each in around(name) - around(module)}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100


def test_a_late_module_loads_on_use_and_a_missing_extra_names_its_cure(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "late_one.py").write_text("answer = 42")
    (tmp_path / "late_broken.py").write_text("import late_absent")
    late = lazy.module("late_one")
    assert "late_one" not in sys.modules
    assert late.answer == 42
    with pytest.raises(InputError, match=r"late_absent.*pip install 'tailrace\[plot\]'"):
        lazy.module("late_absent.figure", extra="plot").Figure  # noqa: B018
    with pytest.raises(ModuleNotFoundError, match="late_absent"):
        lazy.load("late_broken", extra="plot")
