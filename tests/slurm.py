"""Slurm with one node on loopback, for a program that `tests.network.isolated` has started."""

import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager

from tests import network
from tests.cluster import wait_for

SETTINGS = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=node NodeAddr=127.0.0.1 CPUs=8 RealMemory=64000
PartitionName=all Nodes=node Default=YES
"""


def missing_slurm_tool():
    """Why no Slurm can run here, or None."""
    if os.geteuid():
        return "Slurm's node daemon needs root"
    return network.missing_namespace_tool("munged", "slurmctld", "slurmd", "sbatch")


def slurm(*command, **options):
    """What one of Slurm's commands prints."""
    return subprocess.check_output(list(map(str, command)), text=True, **options).strip()


@contextmanager
def running_slurm(folder):
    """Start the daemons, with all their files in `folder`, and point this process at them."""
    network.use_loopback()
    # Slurm resolves no address on a host that has none but 127.0.0.1 (AI_ADDRCONFIG).
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    for name in "state", "spool":
        (folder / name).mkdir(parents=True)
    host = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(SETTINGS.format(host=host, folder=folder))
    # This plugin changes no control group unless a task plugin asks it to, and needs no systemd.
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "munge.key").write_bytes(os.urandom(64))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    with ExitStack() as stack:

        def start(program, *arguments):
            log = stack.enter_context(open(folder / f"{program}.log", "w"))
            command = [shutil.which(program), *arguments]
            daemon = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            stack.enter_context(daemon)
            stack.callback(daemon.terminate)

        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_for((folder / "munge.socket").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "node")
        wait_for(lambda: slurm("sinfo", "--noheader", "--format=%t") == "idle", pause=0.5)
        try:
            yield
        finally:
            slurm("scancel", "--partition=all")
            wait_for(lambda: not slurm("squeue", "--noheader"), pause=0.5)
