"""What the tests of the offline commands share."""

import json
import sys

import pytest

from tailraced.cli import main

DRAFT = """\
name = "shop"  # keep me

[objective]
kind = "cvar"
level = 0.8

[assumption]
lower = 0

# The two designs.
[arms.near]
offset = 0

[arms.far]
offset = 2
"""
SIMULATOR = """\
def run(params, rng, size):
    print("chatter")
    return params["offset"] + rng.exponential(size=size)

def broken(params, rng):
    raise RuntimeError("diverged")
"""


@pytest.fixture(name="tailrace")
def command_line(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with a draft and a simulator; gives code, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "shop.toml").write_text(DRAFT)
    (tmp_path / "offline_shop.py").write_text(SIMULATOR)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tailrace", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        assert "\x1b" not in out + err
        return ended.value.code, json.loads(out) if out and "--json" in arguments else out, err

    return run
