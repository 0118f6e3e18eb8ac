"""mpi4py's pool on MPICH, started as docs/farm.md says. It listens, so it runs in a namespace."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import tailrace as tr
from tailraced import run
from tests import network
from tests.cluster import ROOT
from tests.races import experiment, undisturbed, verdict

DEFINITION = experiment()
MPIEXEC = "mpiexec.mpich"
LAUNCH = (
    "import os, sys, tests.network as n; n.use_loopback(); os.execvp(sys.argv[1], sys.argv[1:])"
)


@pytest.mark.faults
def test_mpi_gives_the_same_result_on_its_worker_ranks(tmp_path, monkeypatch):
    if reason := network.missing_namespace_tool(MPIEXEC):
        pytest.skip(reason)
    for library in Path("/usr/lib").glob("*/libmpich.so.12"):  # Debian's name, which mpi4py lacks
        (tmp_path / "libmpi.so.12").symlink_to(library)
        monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path), prepend=os.pathsep)
        monkeypatch.setenv("MPI4PY_MPIABI", "mpich")
        break
    ranks = tmp_path / "ranks"
    program = sys.executable, "-m", "mpi4py.futures", "-m", "tests.end_to_end.test_mpi", ranks
    command = network.isolated("-c", LAUNCH, MPIEXEC, "-hosts", "127.0.0.1", "-n", 3, *program)
    found = json.loads(subprocess.check_output(command, cwd=ROOT, timeout=240))
    assert found == json.loads(json.dumps(verdict(undisturbed(DEFINITION))))
    assert set(ranks.read_text().split()) == {"1", "2"}


def scenario(ranks):
    from mpi4py.futures import MPIPoolExecutor

    def simulate(params, rng, size):
        with ranks.open("a") as file:
            print(os.environ["PMI_RANK"], file=file)
        # Runs are slow until both ranks have joined in.
        time.sleep(0.2 * (len(set(ranks.read_text().split())) < 2))
        return params["shift"] + rng.lognormal(-1, 0.6, size)

    setting = DEFINITION.arms, tr.CVaR(0.7), tr.MomentBound(2, 2, 1)
    with MPIPoolExecutor() as pool:
        study = run(simulate, *setting, executor=pool, seed=1, block=5, progress=False)
    return verdict(study.result)


if __name__ == "__main__":
    print(json.dumps(scenario(Path(sys.argv[1]))))
