"""Slurm, MPICH and Open MPI on the test hosts. Each starts one rank on every node."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.cluster.hosts.site import LOGIN, NODES
from tests.support import wait_until

REMOTE_SHELL = Path(__file__).with_name("remote-shell")
MPICH = Path(sys.executable).with_name("mpiexec")
OPEN_MPI = "mpiexec.openmpi"
# Without the first, mpi4py would load the library of the mpich wheel.
OPEN_MPI_SETTINGS = [
    "MPI4PY_LIBMPI=libmpi.so.40",
    "OMPI_ALLOW_RUN_AS_ROOT=1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1",
]
# The libraries have to be told which network to use. sthpc is not.
MPICH_NETWORK = ["MPIR_CVAR_CH4_NETMOD=ofi", "FI_PROVIDER=tcp", "FI_TCP_IFACE=eth0"]
OPEN_MPI_NETWORK = ["OMPI_MCA_btl_tcp_if_include=eth0", "OMPI_MCA_oob_tcp_if_include=eth0"]
IN_AN_ALLOCATION = {
    "srun": ["srun", "--ntasks-per-node", 1],
    "mpich": ["env", *MPICH_NETWORK, MPICH, "-ppn", 1],
    "open_mpi": [
        *["env", *OPEN_MPI_SETTINGS, *OPEN_MPI_NETWORK, OPEN_MPI],
        *["--map-by", "ppr:1:node", "--bind-to", "none"],
    ],
}

_SLURM_CONF = """\
ClusterName=hosts
SlurmctldHost={login}
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
MailProg=/bin/true
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=3
NodeName={nodes} CPUs=2 RealMemory=4096
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def mpich(site):
    hosts = ["-hosts", ",".join(NODES), "-launcher", "rsh", "-launcher-exec", REMOTE_SHELL]
    return ["env", f"TEST_HOSTS={site.folder}", *MPICH_NETWORK, MPICH, *hosts, "-ppn", 1]


def open_mpi(site):
    hosts = ["--host", ",".join(NODES), "--mca", "plm_rsh_agent", REMOTE_SHELL]
    settings = [f"TEST_HOSTS={site.folder}", *OPEN_MPI_SETTINGS, *OPEN_MPI_NETWORK]
    return ["env", *settings, OPEN_MPI, *hosts, "--map-by", "ppr:1:node", "--bind-to", "none"]


def slurm_environment(site):
    return ["env", f"SLURM_CONF={site.folder}/slurm.conf"]


def salloc(site):
    return [*slurm_environment(site), "salloc", "--nodes", len(NODES), "--exclusive"]


def srun(site):
    return [*slurm_environment(site), "srun", "--nodes", len(NODES), "--ntasks-per-node", 1]


@contextmanager
def running_slurm(site):
    folder = site.folder
    configuration = folder / "slurm.conf"
    configuration.write_text(_SLURM_CONF.format(folder=folder, login=LOGIN, nodes=",".join(NODES)))
    (folder / "state").mkdir(exist_ok=True)
    environment = os.environ | {"SLURM_CONF": str(configuration)}

    def idle_nodes():
        return site.run(LOGIN, f"SLURM_CONF={configuration} sinfo -hN -o %T").split().count("idle")

    with ExitStack() as stack:

        def start(host, *line):
            with (folder / f"{host}-{line[0]}.log").open("w") as log:
                line = [*site.on(host, folder), *line]
                daemon = subprocess.Popen(line, env=environment, stdout=log, stderr=log)
            stack.callback(daemon.wait)
            stack.callback(daemon.kill)

        site.run(LOGIN, "mungekey --create --force --keyfile=munge.key")
        files = {"socket": "sock", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        options = [f"--{option}={folder}/munge.{ending}" for option, ending in files.items()]
        (folder / "munge.sock").unlink(missing_ok=True)
        start(LOGIN, "munged", "--foreground", "--force", *options)
        wait_until((folder / "munge.sock").exists)
        start(LOGIN, "slurmctld", "-D", "-c")
        for node in NODES:
            (folder / f"spool-{node}").mkdir(exist_ok=True)
            start(node, "slurmd", "-D")
        wait_until(lambda: idle_nodes() == len(NODES), pause=0.2)
        yield
