"""What a partition can give to one job."""

import re
from dataclasses import dataclass

from sthpc.engine.slurm.queue import ask, seconds_of
from sthpc.errors import SthpcError


@dataclass(frozen=True)
class Partition:
    """Its smallest nodes, time limit and number of nodes. None where Slurm does not say."""

    cpus: int | None = None
    memory: float | None = None
    seconds: int | None = None
    nodes: int | None = None


def describe_partition(
    name: str | None, cluster: str | None = None, threads_per_core: int | None = None
) -> Partition:
    """No `name` means the default one. With `threads_per_core`, a core's others do not count."""
    try:
        listing = ask("sinfo", "-h", "-a", "-o", "%P %l %B %N", cluster=cluster, timeout=10)
        rows = [row for row in map(str.split, listing) if len(row) == 4 and _is_named(row[0], name)]
        if not rows:
            return Partition()
        names = ",".join(row[3] for row in rows)
        listing = ask("scontrol", "-a", "-o", "show", "node", names, cluster=cluster, timeout=30)
    except SthpcError:
        return Partition()
    nodes = [_numbers_in(line) for line in listing if line.startswith("NodeName=")]
    most_cpus = min((int(row[2]) for row in rows if row[2].isdigit()), default=None)
    cpus = min((_cpus_of(node, most_cpus, threads_per_core) for node in nodes), default=None)
    megabytes = min((node["RealMemory"] - node.get("MemSpecLimit", 0) for node in nodes), default=0)
    limit = min(filter(None, (seconds_of(row[1]) for row in rows)), default=None)
    # A site that does not schedule memory leaves it at 1.
    return Partition(cpus, megabytes * 2**20 if megabytes > 1 else None, limit, len(nodes))


def partition_names(cluster: str | None) -> list[str]:
    return [line.rstrip("*") for line in ask("sinfo", "-h", "-o", "%P", cluster=cluster)]


def _is_named(listed: str, name: str | None) -> bool:
    return listed.rstrip("*") in name.split(",") if name else listed.endswith("*")


def _numbers_in(line: str) -> dict[str, int]:
    return {key: int(number) for key, number in re.findall(r" (\w+)=(\d+)(?= |$)", line)}


def _cpus_of(node: dict[str, int], most_cpus: int | None, threads_per_core: int | None) -> int:
    cores = node["Sockets"] * node["CoresPerSocket"]
    cpus_of_a_core = max(node["CPUTot"] // cores, 1)  # a site may count cores, and not threads
    # Some cores may be kept for the system. Slurm before 22.05 does not subtract them.
    cpus = node.get("CPUEfctv", node["CPUTot"] - node.get("CoreSpecCount", 0) * cpus_of_a_core)
    cpus = min(cpus, most_cpus or cpus)
    if threads_per_core and threads_per_core < cpus_of_a_core:
        return cpus // cpus_of_a_core * threads_per_core
    return cpus
