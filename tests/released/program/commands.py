"""The commands that need no broker, with their flags, and every key of an experiment file."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import openpyxl
from common import experiment, figures, free_address, shape, tailrace
from model import losses

COMMANDS = """demo run serve worker submit status pause resume cancel audit watch report calibrate
    plan simulate analyze"""

EVERY_KEY = """\
name = "every-key"
seed = 3
delta = 0.1
block = 4
tolerance = 0.05
max_samples = 120
direction = "maximize"
rule = "mixture"
rule_version = 1
eta = 0.2
tracking = "randomized"
mode = "drive"
failure_loss = 0
max_in_flight = 8
lease_seconds = 30
max_attempts = 2

[objective]
kind = "mean-cvar"
level = 0.7
mean_weight = 2
cvar_weight = 0.5

[assumption]
order = 2
bound = 9
centre = 1
lower = 0
upper = 1000

[assumption.arms.b]
bound = 8

[arms.a]
shift = 0.0

[arms.b]
shift = 0.1
"""


def flags():
    """The flags in each command's help."""
    helps = {command: tailrace(f"{command} --help") for command in COMMANDS.split()}
    return {
        command: dict.fromkeys(re.findall(r"(?m)(?:^  |(?<=^  -\w), )(--?[a-z-]+)", text), True)
        for command, text in helps.items()
    }


def races():
    Path("every-key.toml").write_text(EVERY_KEY)
    demo = tailrace(
        f"demo --seed 1 --listen {free_address()} --report demo.html --json --log-level error"
    )
    every_key = tailrace(
        "run every-key.toml --simulator model:one --workers 2 --timeout 600 --state state "
        f"--listen {free_address()} --report run.html --json --log-level ERROR",
        codes=[3],
    )
    pinned = experiment("pinned", "rule_version = 1")
    misnamed = tailrace(f"run {pinned} --json", TAILRACE_SIMULATOR="model:misnamed")
    assert all("<script" in Path(page).read_text() for page in ("demo.html", "run.html"))
    tailrace("run absent.toml --simulator model:one", codes=[2])
    assert tailrace("--version").startswith("tailrace ")
    return {
        "demo": shape(demo) | {"winner": demo["winner"]},
        "every key": figures(every_key),
        "a Generator named seed": figures(misnamed),
    }


def tables():
    rng = np.random.default_rng(0)
    rows = [
        f"{arm};{value:.4f}".replace(".", ",")
        for arm, shift in (("a", 0), ("b", 0.8), ("left out", 0))
        for value in losses(shift, rng, 400)
    ]
    Path("table.csv").write_text("\n".join(["design;loss", *rows]), encoding="cp1250")
    table = "table.csv --arm design --value loss --only a --only b --decimal , --encoding cp1250"
    terms = (
        "--objective mean-cvar --level 0.7 --mean-weight 2 --cvar-weight 0.5 --direction minimize "
        "--order 2 --centre 1 --lower 0 --upper 1000"
    )
    race = "--bound 2 --delta 0.1 --tolerance 0.01 --rule mixture"
    pinned = experiment("pinned", "rule_version = 1")
    answers = {
        "calibrate": tailrace(
            f"calibrate {pinned} --simulator model:many --samples 200 --save-pilot pilot.jsonl "
            "--workers 2 --output race.toml --json"
        ),
        "calibrate a table": tailrace(f"calibrate {table} {terms} -o table.toml --json"),
        "plan": tailrace("plan race.toml --data pilot.jsonl --json"),
        "simulate": tailrace(
            f"simulate {table} {terms} {race} --runs 2 --max-samples 5000 --plot stops.svg --json"
        ),
    }
    assert "<svg" in Path("stops.svg").read_text()
    analysis = tailrace(f"analyze {table} {terms} {race} --json")
    of_pilot = tailrace(f"analyze {pinned} --data pilot.jsonl --json", codes=[0, 3])

    book = openpyxl.Workbook()
    sheet = book.create_sheet("runs")
    for row in [("a", "b"), *zip(losses(0, rng, 50), losses(2, rng, 50), strict=True)]:
        sheet.append(row)
    book.save("book.xlsx")
    of_book = tailrace("analyze book.xlsx --sheet runs --family gaussian --variance 1 --json")
    return shape(answers) | {
        "analyze": shape(analysis) | {"winner": analysis["winner"]},
        "analyze the pilot": figures(of_pilot),
        "analyze a workbook": {"winner": of_book["winner"]},
    }


print(json.dumps({"flags": flags, "races": races, "tables": tables}[sys.argv[1]]()))
