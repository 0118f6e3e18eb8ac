"""The files in deploy/slurm, on Slurm. The scenario runs in a namespace, as a program.

The test sends the signals of a time limit itself. To wait for real limits instead, which takes a
few minutes: `TIME_LIMITS=real pytest -m faults tests/deploy/test_slurm.py`.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from tests.broker import missing_tool, running_broker
from tests.cluster import ROOT, Cluster, clean_environment, wait_for
from tests.dask_cluster import output_of
from tests.races import experiment, simulate, undisturbed, verdict, write_experiment
from tests.slurm import missing_slurm_tool, running_slurm, slurm

DEFINITION = experiment(gap=1.0)
SIMULATOR = "--simulator", "tests.deploy.test_slurm:slow_in_the_first_job"
REAL = os.environ.get("TIME_LIMITS") == "real"


def slow_in_the_first_job(params, rng, size):
    """So that the race cannot end before that job does."""
    job = f"{os.environ['SLURM_JOB_ID']}.{os.environ.get('SLURM_RESTART_COUNT', 0)}"
    with open(os.environ["JOBS"], "a+") as jobs:
        print(job, file=jobs)
        jobs.seek(0)
        time.sleep(5 * (jobs.readline().strip() == job))
    return simulate(params, rng, size)


@pytest.mark.faults
@pytest.mark.parametrize("way", ["on_dask", "on_kafka"])
def test_a_race_outlasts_the_time_limit_of_its_job(way, tmp_path):
    if reason := missing_slurm_tool() or missing_tool():
        pytest.skip(reason)
    found = json.loads(output_of("tests.deploy.test_slurm", way, tmp_path, cwd=ROOT))
    assert found["verdict"] == json.loads(json.dumps(verdict(undisturbed(DEFINITION))))
    jobs = set((tmp_path / "jobs").read_text().split())
    assert jobs == ({"1.0", "2.0"} if way == "on_dask" else {"1.0", "1.1"})
    assert way == "on_kafka" or "The executor has no workers" in found["said"]
    assert way == "on_dask" or "JobState=COMPLETED" in found["said"]


def on_dask(folder, environment):
    script = (ROOT / "deploy/slurm/run_on_dask.py").read_text()
    for old, new in {
        "JOBS = 4": "JOBS = 1",
        "cores=8": "cores=1",
        "04:00:00": "00:01:00",
        '# queue="...", account="..."': f'log_directory="{folder}"',
        '"ib0"': '"lo"',
    }.items():
        assert old in script
        script = script.replace(old, new)
    (folder / "run_on_dask.py").write_text(script)
    file = write_experiment(folder, DEFINITION)
    command = [sys.executable, folder / "run_on_dask.py", file, *SIMULATOR, "--json"]
    # The job is replaced only after this, which outlasts the 10 seconds before a race speaks up.
    environment |= {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "15s"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as race:
        wait_for(lambda: (folder / "jobs").exists() or race.poll() is not None)
        if not REAL:
            slurm("scancel", 1)
        output, said = race.communicate()
    assert race.returncode == 0, said
    wait_for(lambda: not slurm("squeue", "--noheader"), pause=0.5)
    return {"verdict": verdict(json.loads(output)), "said": said}


def on_kafka(folder, environment):
    with running_broker() as broker, closing(Cluster(broker.address, "slurm", folder)) as cluster:
        cluster.submit(DEFINITION)
        wait_for(cluster.daemon().ready)
        job = "--array=1", "--cpus-per-task=1", "--time=7", f"--output={folder}/job.log"
        script = ROOT / "deploy/slurm/worker.sbatch"
        words = *job, script, *SIMULATOR, "--exit-when-idle", 2
        slurm("sbatch", *words, env=environment | cluster.env)
        wait_for((folder / "jobs").exists)
        if not REAL:
            slurm("scancel", "--batch", "--signal=USR1", 1)
        (decision,) = cluster.decisions("race")
        wait_for(lambda: not slurm("squeue", "--noheader"), pause=0.5)
    assert (folder / "job.log").read_text().count('"event": "stopped"') == 2
    return {"verdict": verdict(decision), "said": slurm("scontrol", "show", "job", 1)}


if __name__ == "__main__":
    way, folder = globals()[sys.argv[1]], Path(sys.argv[2])
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with running_slurm(folder / "slurm"):
        print(json.dumps(way(folder, clean_environment(JOBS=folder / "jobs", PATH=path))))
