"""What a job asks of Slurm: the site's profile, completed from the plan and the partition."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sthpc.engine.resources import LAUNCHER_MEMORY, WORKER_BASE_MEMORY
from sthpc.engine.slurm.queue import Partition, clock_text
from sthpc.engine.slurm.script import log_pattern

DEFAULT_SECONDS = 3600
_MOST_DEFAULT_TASKS = 8
_OVERHEAD = 2 * LAUNCHER_MEMORY


@dataclass(frozen=True)
class Request:
    """`memory` is each node's, in bytes; `options` are further ones for sbatch, and win."""

    site: Partition
    partition: str | None = None
    account: str | None = None
    qos: str | None = None
    nodes: int | None = None
    tasks: int | None = None
    tasks_per_node: int | None = None
    cpus_per_task: int = 1
    memory: float | None = None
    time: int | None = None
    warning: int | None = None
    options: Mapping[str, object] = field(default_factory=dict)

    @property
    def seconds(self) -> int:
        return self.time or min(DEFAULT_SECONDS, self.site.seconds or DEFAULT_SECONDS)

    @property
    def warning_seconds(self) -> int:
        return self.warning or min(self.seconds // 4, 300)

    def worker_memory(self) -> float:
        """On the compute nodes, not on this one."""
        sharing = self.tasks_per_node or math.ceil(
            (self.tasks or 1) / (self.nodes or self.tasks or 1)
        )
        return max((self.memory or self.site.memory or math.inf) - _OVERHEAD, 0) / sharing

    def sbatch_options(
        self, store: Path, task_memory: float, array: str | None
    ) -> dict[str, object]:
        worker = 1.25 * (task_memory + WORKER_BASE_MEMORY)
        each_node = self.tasks_per_node
        if not (self.tasks or each_node):
            cpus = min(self.site.cpus or 1, 1 if array else _MOST_DEFAULT_TASKS)
            fitting = self.worker_memory() / worker / self.cpus_per_task
            each_node = max(int(min(cpus // self.cpus_per_task, fitting)), 1)

        memory: dict[str, object] = {}
        if self.memory:
            memory["mem"] = _megabytes(self.memory)
        elif self.site.memory and not any(name.startswith("mem") for name in self.options):
            if each_node:
                needed = each_node * self.cpus_per_task * worker + _OVERHEAD
                least = 2**30 if array else 2**31
                memory["mem"] = _megabytes(min(max(needed, least), self.site.memory))
            else:
                memory["mem-per-cpu"] = _megabytes(worker + _OVERHEAD)
        return {
            "job-name": re.sub(r"[^\w.-]", "_", store.stem),
            "array": array,
            "partition": self.partition,
            "account": self.account,
            "qos": self.qos,
            "nodes": self.nodes or (None if self.tasks else 1),
            "ntasks": self.tasks,
            "ntasks-per-node": each_node,
            "cpus-per-task": self.cpus_per_task,
            **memory,
            "time": clock_text(self.seconds),
            "signal": f"B:USR1@{self.warning_seconds}",
            "requeue": True,
            "output": log_pattern(store, bool(array)),
            "open-mode": "append",
            **self.options,
        }


def _megabytes(size: float) -> str:
    return f"{math.ceil(size / 2**20)}M"
