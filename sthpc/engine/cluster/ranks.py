"""Whether this process is one of several that mpiexec or srun started, and what it was given."""

import os
import socket
from collections.abc import Sequence
from dataclasses import dataclass

import psutil

from sthpc._machine import usable_memory
from sthpc.engine.resources import LAUNCHER_MEMORY

LOOPBACK = "127.0.0.1"
_RANK_MEMORY = 50e6  # a rank only watches over its workers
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
    if not by_mpiexec and (tasks == 1 or "SLURM_PTY_PORT" in environment):
        return None  # one task, or a shell: a local run, sized from the allocation
    by_srun = tasks > 1 and not by_mpiexec
    for rank, size in _MPI_VARIABLES:
        if rank in environment:
            ranks = int(environment.get(size, 0)) or None
            return Launch(int(environment[rank]), ranks, has_mpi=True, by_srun=by_srun)
    if by_srun:
        return Launch(int(environment["SLURM_PROCID"]), tasks, has_mpi=False, by_srun=True)
    return None


@dataclass(frozen=True)
class Member:
    """What each rank tells the first. `address` is None if it lacks the interface asked for."""

    command: str
    host: str
    node: str
    cpus: list[int]
    cpus_per_task: int | None
    node_memory: float
    address: str | None

    @classmethod
    def here(cls, command: str, interface: str | None) -> "Member":
        host = os.uname().nodename
        cpus = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
        return cls(
            command=command,
            host=host,
            node=os.environ.get("SLURMD_NODENAME", host),
            cpus=cpus if len(cpus) < (os.cpu_count() or 0) else [],
            cpus_per_task=int(os.environ.get("SLURM_CPUS_PER_TASK", 0)) or None,
            node_memory=usable_memory(),
            address=interface_addresses().get(interface) if interface else "",
        )


@dataclass(frozen=True)
class Share:
    cpus: int
    memory: float


def shares_of(members: Sequence[Member]) -> list[Share]:
    """A rank has the CPUs that Slurm gave it, or those to which it alone is bound, or else one."""
    nodes: dict[str, list[int]] = {}
    for rank, member in enumerate(members):
        nodes.setdefault(member.node, []).append(rank)
    shares: dict[int, Share] = {}
    for ranks in nodes.values():
        bound = [cpu for rank in ranks for cpu in members[rank].cpus]
        are_bound_apart = len(bound) == len(set(bound))
        cpus = {}
        for rank in ranks:
            exclusive = len(members[rank].cpus) if are_bound_apart else 0
            cpus[rank] = members[rank].cpus_per_task or exclusive or 1
        spare = members[ranks[0]].node_memory - _RANK_MEMORY * len(ranks)
        if 0 in ranks:
            spare -= LAUNCHER_MEMORY
        for rank in ranks:
            shares[rank] = Share(cpus[rank], max(spare, 0) * cpus[rank] / sum(cpus.values()))
    return [shares[rank] for rank in range(len(members))]


def interface_addresses() -> dict[str, str]:
    return {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in reversed(addresses)
        if address.family == socket.AF_INET
    }


def scheduler_address(members: Sequence[Member]) -> str:
    """Loopback if it reaches every rank; otherwise this host's address on the network."""
    if members[0].address:
        return members[0].address
    if len({member.host for member in members}) == 1:
        return LOOPBACK
    addresses = interface_addresses().values()
    external = [address for address in addresses if not address.startswith("127.")]
    try:
        named = socket.gethostbyname(members[0].host)
    except OSError:
        named = None
    return named if named in external else next(iter(external), LOOPBACK)
