"""A state folder for each kind of race that 0.3 has. `make` stores them, and `open` reads them.

None pins a rule version, so each must keep the one that it was stored with.
"""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
from common import figures, tailrace
from model import losses

CVAR, VAR = 'objective = {kind = "cvar", level = 0.7}', 'objective = {kind = "var", level = 0.8}'
MEAN, KNOWN = 'objective = {kind = "mean"}', 'objective = {kind = "known", param = "price"}'
LIMIT = 'constraints = [{output = "wait", kind = "%s", level = 0.7, at_most = 1.5}]'
POOLED, UNPAIRED, ABOVE_ZERO = "pooled = true", "paired = false", "assumption = {lower = 0}"
TWO, TWELVE = [0, 2], [place / 4 for place in range(12)]
# What a run gives, the arms' shifts, and the other keys.
KINDS = {
    "plain": ("loss", TWO, CVAR, "assumption = {order = 2, bound = 4, centre = 1}"),
    "paired": ("loss", TWO, CVAR, "min_samples = 0", "vectorised = false"),
    "screened": ("loss", TWELVE, CVAR, UNPAIRED),
    "budgeted": ("loss", TWELVE, CVAR, "max_samples = 400"),
    "constrained": ("outputs", TWO, KNOWN, LIMIT % "cvar"),
    "vectorised": ("block", TWO, CVAR, "vectorised = true", 'simulator = "blocks"'),
    "coins": ("coin", TWO, MEAN),
    "var": ("loss", [0, 0.3], VAR),
    "var-paired": ("loss", [0, 0.3], VAR, "paired = true"),
    "pooled-var": ("day", TWO, VAR, POOLED),
    "pooled-cvar": ("uneven day", TWO, CVAR, POOLED, UNPAIRED),
    "pooled-mean": ("uneven day", TWO, MEAN, POOLED, ABOVE_ZERO),
    "pooled-limit": ("outputs of a day", TWO, KNOWN, POOLED, LIMIT % "var"),
}


def rounded(values):
    """Few digits keep the fixtures small."""
    return np.round(values * 32) / 32


def simulate(gives, shift, price, rng):
    time.sleep(float(os.environ.get("RUN_SECONDS", "0")))
    if gives == "coin":
        return float(rng.random() < 0.1 + shift / 4)
    size = int(rng.integers(12)) if "uneven" in gives else 6 if "day" in gives else None
    loss = rounded(losses(shift, rng, size) + rng.random() / 2)
    return {"wait": loss} if "outputs" in gives else loss


def blocks(params, rng, size):
    time.sleep(size * float(os.environ.get("RUN_SECONDS", "0")))
    return rounded(losses(params["shift"], rng, size))


def written(name, gives, shifts, *keys):
    arms = (
        f'arms.{place} = {{gives = "{gives}", shift = {shift}, price = {9 - shift}}}'
        for place, shift in enumerate(shifts)
    )
    lines = f'name = "{name}"', "block = 5", "eta = 0.3", "max_in_flight = 8", *keys, *arms
    Path(f"{name}.toml").write_text("\n".join(lines))
    return f"{name}.toml"


def seen_in(name):
    """A race's last result, and its audit, which replays every checkpoint."""
    audit = tailrace(f"audit --state {name} --json")
    status = tailrace(f"status {name} --state {name} --json")
    assert isinstance(audit.pop("identical"), bool)
    kept = ["run", "state", "winner", "samples", "proven", "arms"]
    return {"audit": audit, "status": figures({key: status[key] for key in kept})}


def make_folders():
    for name, kind in KINDS.items():
        model = "kinds:blocks" if name == "vectorised" else "kinds:simulate"
        flags = f"--simulator {model} --workers 1 --state {name}"
        tailrace(f"run {written(name, *kind)} {flags}", codes=[0, 3])
    return {"cases": ["all"]}


def open_folders():
    return {name: seen_in(name) for name in KINDS}


if __name__ == "__main__":
    print(json.dumps(make_folders() if sys.argv[1] == "make" else open_folders()))
