"""Each listed mutant still fits the code, and the runner tells caught from not caught."""

import ast
import json

import pytest

from tests.mutants import ROOT, Stale, listed
from tests.mutants.__main__ import main

SOURCE = "def threshold():\n    return 4 + 0\n"


def test_every_mutant_still_applies_and_names_tests_that_exist():
    faults = []
    for mutant in listed():
        try:
            broken = mutant.source(ROOT)
            if mutant.file.endswith(".py"):
                ast.parse(broken)
        except (Stale, SyntaxError) as cause:
            faults.append(f"{mutant}: {cause}")
        for test in mutant.tests:
            file, *names = test.partition("[")[0].split("::")
            path = ROOT / file
            if not path.exists() or (names and f"def {names[-1]}(" not in path.read_text()):
                faults.append(f"{mutant}: there is no {test}")
    assert not faults, "\n".join(faults)


@pytest.fixture
def checkout(tmp_path):
    """Makes a tiny project with the given test and mutants."""

    def make(expected, **changes):
        (tmp_path / "core").mkdir()
        (tmp_path / "core/rule.py").write_text(SOURCE)
        (tmp_path / "tests/mutants").mkdir(parents=True)
        test = f"import rule\n\ndef test_it():\n    assert rule.threshold() == {expected}\n"
        (tmp_path / "tests/test_rule.py").write_text(test)
        (tmp_path / "pytest.ini").write_text("[pytest]\naddopts = --disable-plugin-autoload\n")
        entries = (
            {"name": name, "file": "core/rule.py", "old": old, "new": new, "tests": ["tests"]}
            for name, (old, new) in changes.items()
        )
        (tmp_path / "tests/mutants/rule.toml").write_text(
            "".join(
                "[[mutant]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in entry.items())
                for entry in entries
            )
        )
        return tmp_path

    return make


def test_only_a_failing_test_counts_as_a_catch(checkout, capsys):
    root = checkout(4, halved=("4", "2"), same=("+", "-"), gone=("5", "6"), garbled=("4", "("))
    before = sorted(root.rglob("*"))
    assert main([], root) == 1
    said = capsys.readouterr().out
    assert "halved: caught by tests/test_rule.py::test_it" in said
    assert "same: SURVIVED" in said
    assert "gone: NO LONGER APPLIES" in said
    assert "garbled: NOT JUDGED" in said
    assert "1 of 4 mutants caught" in said
    assert main(["halved"], root) == 0
    assert sorted(root.rglob("*")) == before
    assert (root / "core/rule.py").read_text() == SOURCE


def test_a_test_that_always_fails_catches_nothing(checkout, capsys):
    assert main([], checkout(3, halved=("4", "2"))) == 1
    assert "fail without a mutant" in capsys.readouterr().out
