"""Whether this process is one of several that mpiexec or srun started, and what it was given."""

import os
from dataclasses import dataclass
from pathlib import Path

import psutil

from sthpc._machine import bound_cpus, usable_cpus, usable_memory, usable_threads
from sthpc.engine.cluster.limits import usable_files
from sthpc.engine.cluster.network import interface_addresses

_MPI_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("PMI_ID", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS"),
    ("PALS_RANKID", "PMI_SIZE"),
)


@dataclass(frozen=True)
class Launch:
    """What the environment says. `size` is None where only MPI itself knows."""

    rank: int
    size: int | None
    has_mpi: bool
    by_srun: bool


def detect_launch() -> Launch | None:
    environment = os.environ
    # Inside sbatch, mpiexec starts its own helpers with srun, whose variables then mislead.
    by_mpiexec = any(name in environment for name in ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_RANK"))
    tasks = int(environment.get("SLURM_STEP_NUM_TASKS", 0))
    if not by_mpiexec and (tasks == 1 or _is_typed_in_a_pty_shell()):
        return None  # one task, or a shell: a local run, sized from the allocation
    if tasks > 1 and not by_mpiexec:
        has_mpi = any(rank in environment for rank, _ in _MPI_VARIABLES) and _mpi_is_this_steps()
        return Launch(int(environment["SLURM_PROCID"]), tasks, has_mpi, by_srun=True)
    for rank, size in _MPI_VARIABLES:
        if rank in environment:
            ranks = int(environment.get(size, 0)) or None
            return Launch(int(environment[rank]), ranks, has_mpi=True, by_srun=False)
    return None


def _mpi_is_this_steps() -> bool:
    """Under `srun --mpi=none`, MPI's variables may be left over from the shell's own step."""
    step = f"{os.environ.get('SLURM_JOB_ID')}.{os.environ.get('SLURM_STEP_ID')}"
    owners = [os.environ[name] for name in ("PMI_JOBID", "PMIX_NAMESPACE") if name in os.environ]
    return not owners or any(owner.endswith(step) for owner in owners)


def _is_typed_in_a_pty_shell() -> bool:
    """The tasks of an srun that is typed there inherit that shell's variables, but no terminal."""
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    task = int(os.environ.get("SLURM_TASK_PID", 0))
    try:
        return task != os.getpid() and psutil.Process(task).terminal() is not None
    except psutil.Error:  # a container hides it
        return os.isatty(0)


@dataclass(frozen=True)
class RankOptions:
    """`command` tells apart ranks that were given different jobs. `workers` is for each rank."""

    command: str
    shared_folder: Path
    workers: int | None
    interface: str | None
    dashboard: int | None


@dataclass(frozen=True)
class Member:
    """What each rank tells the first. `address` is None if it lacks the interface asked for."""

    command: str
    host: str
    node: str
    cpus: int
    bound_to: list[int]
    cpus_per_task: int | None
    node_memory: float
    files: int
    threads: int
    interfaces: dict[str, str]
    address: str | None

    @classmethod
    def here(cls, command: str, interface: str | None) -> "Member":
        host = os.uname().nodename
        interfaces = interface_addresses()
        return cls(
            command=command,
            host=host,
            node=os.environ.get("SLURMD_NODENAME", host),
            cpus=usable_cpus(),
            bound_to=bound_cpus(),
            cpus_per_task=int(os.environ.get("SLURM_CPUS_PER_TASK", 0)) or None,
            node_memory=usable_memory(),
            files=usable_files(),
            threads=usable_threads(),
            interfaces=interfaces,
            address=interfaces.get(interface) if interface else "",
        )

    def is_beside(self, other: "Member") -> bool:
        """Whether loopback joins them. Containers and cloned images may share a name."""
        return self.host == other.host and self.interfaces == other.interfaces
