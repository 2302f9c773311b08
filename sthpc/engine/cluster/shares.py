"""How the ranks of a node divide its CPUs and its memory."""

from collections.abc import Sequence
from dataclasses import dataclass

from sthpc.engine.cluster.ranks import Member
from sthpc.engine.resources import LAUNCHER_MEMORY

_RANK_MEMORY = 50e6  # a rank only watches over its workers


@dataclass(frozen=True)
class Share:
    cpus: int
    memory: float


def shares_of(members: Sequence[Member]) -> list[Share]:
    shares: dict[int, Share] = {}
    for ranks in ranks_by_node(members):
        cpus = _cpus_on_one_node([members[rank] for rank in ranks])
        spare = members[ranks[0]].node_memory - _RANK_MEMORY * len(ranks)
        if 0 in ranks:
            spare -= LAUNCHER_MEMORY
        for rank, count in zip(ranks, cpus, strict=True):
            shares[rank] = Share(count, max(spare, 0) * count / sum(cpus))
    return [shares[rank] for rank in range(len(members))]


def ranks_by_node(members: Sequence[Member]) -> list[list[int]]:
    nodes: dict[str, list[int]] = {}
    for rank, member in enumerate(members):
        nodes.setdefault(member.node, []).append(rank)
    return list(nodes.values())


def _cpus_on_one_node(members: Sequence[Member]) -> list[int]:
    """What Slurm gave each rank; or else the CPUs that it shares with no other; or else one."""
    bound = [cpu for member in members for cpu in member.bound_to]
    are_bound_apart = len(bound) == len(set(bound))
    counts = []
    for member in members:
        if member.cpus_per_task:
            counts.append(min(member.cpus_per_task, len(member.bound_to) or member.cpus_per_task))
        elif len(members) == 1 or (member.bound_to and are_bound_apart):
            counts.append(member.cpus)
        else:
            counts.append(1)
    return counts
