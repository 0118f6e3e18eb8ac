"""What gets imported when, and what works without POSIX."""

import graphlib
import json
import socket
import subprocess
import sys
from itertools import accumulate

import grimp
import pytest

from tailrace import lazy
from tailrace.errors import InputError
from tailraced.cli.commands import MODULE_OF
from tests.cluster import clean_environment
from tests.races import experiment, write_experiment

HEAVY = {"numpy", "numba", "scipy", "kafka", "pandas", "matplotlib", "msgspec", "structlog"}

# Takes away what CPython lacks on Windows. Third-party packages are imported first, as they look
# at the platform's name, and have their own code for it. Real Windows has not been run.
WITHOUT_POSIX = """\
import os, select, signal, sys
import asyncio, joblib, kafka, multiprocessing.connection, numba, prometheus_client, rich.console
import rich.progress, scipy.special, structlog, tornado.web, typer

sys.modules.update(dict.fromkeys("fcntl grp pty pwd resource termios tty".split()))
for module, names in {
    os: "fork getuid killpg register_at_fork sched_getaffinity setsid getpgid O_DIRECTORY fchmod",
    select: "epoll poll POLLIN",
    signal: "SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGSTOP SIGCONT SIGUSR1 pthread_sigmask",
}.items():
    for name in names.split():
        delattr(module, name)
"""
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


@pytest.fixture
def no_broker():
    """A port of the test's own, on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def test_without_posix_the_library_and_tables_work_and_the_rest_says_so(tmp_path, no_broker):
    file = write_experiment(tmp_path, experiment()).name
    (tmp_path / "table.csv").write_text(
        "a,b\n" + "".join(f"{n * n % 199},{n**3 % 199 + 300}\n" for n in range(99))
    )
    refused = [
        "demo",
        f"run {file} --simulator m:f",
        f"run {file} --simulator m:f --state state",
        f"calibrate {file} --simulator m:f",
        f"worker --simulator m:f --kafka {no_broker}",
        f"serve --kafka {no_broker} --listen 127.0.0.1:0",
    ]
    working = ["analyze table.csv --objective var --level 0.5", *(f"{n} -h" for n in MODULE_OF)]
    program = f"""{WITHOUT_POSIX}{COMMANDS}
import tailrace as tr, tailraced
from tailraced.errors import ServiceError

assert all(getattr(tr, name) for name in tr.__all__)
assert tr.risk([1, 2, 3, 4], tr.CVaR(0.5)) == 3.5
outcomes = {{line: outcome(line) for line in {refused + working!r}}}
try:
    tailraced.run(lambda n: n, tr.grid(n=[1, 2]), tr.Mean())
except ServiceError as error:
    outcomes["run()"] = 1, str(error)
print(json.dumps(outcomes))
"""
    outcomes = python(program, tmp_path)
    for line in working:
        assert outcomes[line][0] == 0, outcomes[line]
    for line in *refused, "run()":
        code, said = outcomes[line]
        assert code == 1 and "needs a POSIX system" in said and "WSL" in said, (line, said)
