"""How long each kind of race waits for the compiler, beside release 0.3 on the same race.

Each is a whole `tailrace run`, with an empty cache of kernels and an empty state folder.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

from tests.cluster import ROOT, TAILRACE, clean_environment
from tests.released.releases import RELEASES, installed

_README = (ROOT / "README.md").read_text()
_SIMULATOR, _EXPERIMENT = (
    _README.split(f"```{language}\n")[1].split("```")[0] for language in ("python", "toml")
)
_DAYS = """
def day(servers, rng):
    return [simulate(servers, rng) for _ in range(200)]
"""
_BOUND = "[assumption]\norder = 2\nbound = 20\ncentre = 12\n"
KINDS = {
    "no assumption": (_EXPERIMENT, "simulate"),
    "a stated bound": (f"tolerance = 5\n{_EXPERIMENT}{_BOUND}", "simulate"),
    "pooled runs": (f"pooled = true\n{_EXPERIMENT}", "day"),
}
"""The README's race and two variants, each with the name of its simulator."""


def side_by_side(kind: str) -> tuple[float, float]:
    """The seconds that the checkout takes, and that release 0.3 takes."""
    checkout = os.pathsep.join(str(ROOT / each) for each in ("core", "daemon"))
    return _seconds(kind, checkout), _seconds(kind, installed(RELEASES["0.3"]))


def _seconds(kind: str, code: str) -> float:
    experiment, function = KINDS[kind]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "shop.py").write_text(_SIMULATOR + _DAYS)
        Path(folder, "shop.toml").write_text(experiment)
        # Both run from bytecode, as installed packages do; the median hides the run that writes it.
        variables = {"PYTHONPATH": code, "PYTHONDONTWRITEBYTECODE": ""}
        env = clean_environment(NUMBA_CACHE_DIR=Path(folder, "cache"), **variables)
        words = "run", "shop.toml", "--simulator", f"shop.py:{function}", "--state", "state"
        start = time.perf_counter()
        subprocess.run([*TAILRACE, *words], cwd=folder, env=env, check=True, capture_output=True)
        return time.perf_counter() - start
