import subprocess
import sys

import pytest

from tailrace import InputError
from tailraced.worker.simulators.loading import load_simulator

FILES = {
    "here/shop.py": "size = 3\ndef run(): return 'shop'",
    "here/needy.py": "x = 1\nimport no_such_dependency",
    "here/queue.py": "def run(): return 'queue'",
    "here/loose/till.py": "from . import rates\ndef run(): return rates.NAME",
    "here/loose/rates.py": "NAME = 'loose'",
    "here/scripts/main.py": "import helper\ndef run(): return helper.NAME",
    "here/scripts/helper.py": "NAME = 'script'",
    "my models/bank v1.2.py": "import beside\ndef run(): return beside.NAME",
    "my models/beside.py": "NAME = 'bank'",
    "my models/shop.py": "def run(): return 'other shop'",
    "package/__init__.py": "NAME = 'package'",
    "package/depot.py": "from . import NAME\ndef run(): return NAME",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(sys, "path", [*sys.path])
    before = set(sys.modules)
    yield
    for name in set(sys.modules) - before:
        del sys.modules[name]


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        ("shop", "shop"),
        ("shop.py", "shop"),
        ("./shop.py", "shop"),
        ("queue.py", "queue"),
        ("loose.till", "loose"),
        ("loose/till.py", "loose"),
        ("scripts/main.py", "script"),
        ("../my models/bank v1.2.py", "bank"),
        ("../my models/shop.py", "other shop"),
        ("~/package/depot.py", "package"),
        ("{root}/package/depot.py", "package"),
    ],
)
def test_a_function_loads_from_any_folder(tmp_path, place, expected):
    assert load_simulator(f"{place.format(root=tmp_path)}:run")() == expected


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("shop", "give MODULE:FUNCTION"),
        ("shpo:run", "there is no module 'shpo'"),
        ("../shop.py:run", "there is no file .*shop.py"),
        ("needy:run", r"(?s)raised ModuleNotFoundError.*no_such_dependency.*needy.py\", line 2"),
        ("shop:walk", "shop has no 'walk'"),
        ("shop:size", "wrong form"),
    ],
)
def test_a_simulator_that_cannot_load_says_why(name, message):
    with pytest.raises(InputError, match=message):
        load_simulator(name)


def test_workers_do_not_pay_for_numba(tmp_path):
    code = "import sys, tailraced.worker.child; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path) == b"False\n"
