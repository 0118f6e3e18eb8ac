"""`tailrace run` on Slurm jobs that dask-jobqueue starts, replaces, and cancels at the end.

    pip install ".[dask]" dask-jobqueue
    python deploy/slurm/run_on_dask.py shop.toml --simulator shop.py:simulate --state shop-state

Start it where the compute nodes can connect to it. Whoever can reach a Dask scheduler can run code
as you, so on a shared cluster set up Dask's TLS first (docs/farm.md).
"""

import subprocess
import sys
from contextlib import suppress

from dask_jobqueue import SLURMCluster

JOBS = 4
CHECK_SECONDS = 5

if __name__ == "__main__":
    with SLURMCluster(
        cores=8,
        processes=1,  # each of its threads drives a simulator's process
        memory="16GB",
        walltime="04:00:00",
        # queue="...", account="...", interface="ib0",
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        command = [sys.executable, "-m", "tailraced", "run", "--dask", cluster.scheduler_address]
        with subprocess.Popen([*command, *sys.argv[1:]]) as race:
            while race.returncode is None:
                # Each call submits a job for any whose worker has gone, as at its walltime.
                # `adapt` would not: it still counts such a job. This needs processes=1.
                cluster.scale(jobs=JOBS)
                with suppress(subprocess.TimeoutExpired):
                    race.wait(CHECK_SECONDS)
    sys.exit(race.returncode)
