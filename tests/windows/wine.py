"""Windows' own Python and wheels under Wine. It needs `wine`, and micromamba to fetch Python."""

import hashlib
import os
import shutil
import subprocess
import sys
import tomllib
from contextlib import contextmanager

from filelock import FileLock

from tests.cache import cached_folder
from tests.cluster import ROOT, clean_environment

PYTHON = "3.11"
REQUIREMENTS = [
    *tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"],
    "colorama",  # pip reads a requirement's conditions for the system that it runs on
    "typer<0.27",  # later ones load pydantic, whose Rust needs a DLL that Wine 8 lacks
]
_QUIET = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def missing_tool():
    """Why Windows' Python cannot run here, or None."""
    for tool in "wine", "wineserver", "micromamba":
        if shutil.which(tool) is None:
            return f"Windows' Python needs `{tool}` on the PATH"
    return None


def windows_path(path):
    return "Z:" + str(path).replace("/", "\\")


class Wine:
    """Runs the checkout in a virtual environment, whose python.exe only launches the real one."""

    def __init__(self, folder):
        self.prefix = folder / "prefix"
        self.python = "wine", folder / "venv/Scripts/python.exe"
        self._variables = {
            "WINEPREFIX": self.prefix,
            "WINEDEBUG": "-all",
            # Microsoft's C library, and no offer to download Mono or Gecko, or to add menus.
            "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree=;mshtml=;winemenubuilder.exe=",
            "PYTHONPATH": ";".join(windows_path(ROOT / each) for each in ("core", "daemon")),
            "NUMBA_CACHE_DIR": windows_path(folder / "kernels"),
            "DISPLAY": "",
            "LC_ALL": "C.UTF-8",
        }

    def environment(self, **variables):
        return clean_environment(**self._variables | variables)

    def start(self, *arguments, cwd, env=None, **streams):
        """Windows' Python in the background."""
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(
            [*self.python, *map(str, arguments)],
            cwd=cwd,
            env=self.environment(**env or {}),
            encoding="cp1252",
            errors="replace",
            **pipes | streams,
        )

    def run(self, *arguments, cwd, env=None):
        """Windows' Python, to its end."""
        process = self.start(*arguments, cwd=cwd, env=env)
        printed = process.communicate(timeout=400)
        return subprocess.CompletedProcess(arguments, process.returncode, *printed)


@contextmanager
def running_wine():
    """A `Wine`, whose server and processes end with the block."""
    digest = hashlib.sha256(repr((PYTHON, REQUIREMENTS)).encode()).hexdigest()[:8]
    folder = cached_folder(f"windows-{digest}", _fetch)
    wine = Wine(folder)
    wine.prefix.mkdir(exist_ok=True)
    # Wine's own services would hold the first command's pipes open, so they start here.
    options = {"env": wine.environment(), "cwd": folder, **_QUIET}
    with FileLock(folder / "in-use"):
        try:
            subprocess.run(["wineserver", "--persistent"], **options)
            venv = "-m", "venv", "--system-site-packages", "--without-pip", "venv"
            subprocess.run(["wine", "python/python.exe", *venv], check=True, **options)
            yield wine
        finally:
            subprocess.run(["wineserver", "--kill"], **options)  # that of this prefix alone


def _fetch(folder):
    home = folder / "python"
    create = "create", "-qy", "-p", home, "--platform", "win-64", "-c", "conda-forge"
    subprocess.run(["micromamba", *create, f"python={PYTHON}"], check=True)
    wheels = "--platform", "win_amd64", "--only-binary", ":all:", "--python-version", PYTHON
    install = "install", "-q", "--no-compile", "--target", home / "Lib/site-packages", *wheels
    env = os.environ | {"PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    subprocess.run([sys.executable, "-m", "pip", *install, *REQUIREMENTS], check=True, env=env)
