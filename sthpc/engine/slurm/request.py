"""What a job asks of Slurm: the site's profile, completed from the plan and the partition."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from sthpc.engine.resources import LAUNCHER_MEMORY, WORKER_BASE_MEMORY
from sthpc.engine.slurm.partition import Partition
from sthpc.engine.slurm.queue import clock_text
from sthpc.engine.slurm.script import log_pattern

DEFAULT_SECONDS = 3600
_CPUS_FOR_SMALL_TASKS = 8  # of a node, when only the CPUs of a task are given
_OVERHEAD = 2 * LAUNCHER_MEMORY


@dataclass(frozen=True)
class Request:
    """`memory` is each node's, in bytes; `options` are further ones for sbatch, and win.

    With `is_array`, all of it is for one element of a job array.
    """

    site: Partition
    partition: str | None = None
    account: str | None = None
    qos: str | None = None
    nodes: int | None = None
    tasks: int | None = None
    tasks_per_node: int | None = None
    cpus_per_task: int | None = None
    memory: float | None = None
    memory_per_cpu: float | None = None
    time: int | None = None
    warning: int | None = None
    options: Mapping[str, object] = field(default_factory=dict)
    is_array: bool = False

    @property
    def seconds(self) -> int:
        return self.time or min(DEFAULT_SECONDS, self.site.seconds or DEFAULT_SECONDS)

    @property
    def warning_seconds(self) -> int:
        return self.warning or min(self.seconds // 4, 300)

    def workers(self) -> int:
        """How many it asks for, if memory allows."""
        shaped = self._shaped(worker=0)
        tasks = shaped.tasks or (shaped.nodes or 1) * shaped._tasks_on_a_node
        return tasks * (shaped.cpus_per_task or 1)

    def worker_memory(self) -> float:
        """The most that one worker may have: on the compute nodes, not on this one."""
        if self.memory_per_cpu:
            shaped = self._shaped(worker=0)
            task = self.memory_per_cpu * (shaped.cpus_per_task or 1)
            return max(task - _OVERHEAD / shaped._tasks_on_a_node, 0)
        return max(self._node_memory - _OVERHEAD, 0) / self._tasks_on_a_node

    @property
    def _node_memory(self) -> float:
        return self.memory or self.site.memory or math.inf

    @property
    def _tasks_on_a_node(self) -> int:
        tasks = self.tasks or 1
        return self.tasks_per_node or math.ceil(tasks / (self.nodes or tasks))

    def _shaped(self, worker: float) -> Self:
        """With its tasks and their CPUs settled, for workers of so many bytes."""
        if self.tasks or self.tasks_per_node:
            return self
        cpus = 1 if self.is_array else self.site.cpus or 1
        if self.memory_per_cpu:
            cpus = int(min(cpus, self._node_memory / self.memory_per_cpu))
        elif worker:
            cpus = int(min(cpus, (self._node_memory - _OVERHEAD) / worker))
        if not self.cpus_per_task:
            return replace(self, tasks_per_node=1, cpus_per_task=max(cpus, 1))
        tasks = min(cpus, _CPUS_FOR_SMALL_TASKS) // self.cpus_per_task
        return replace(self, tasks_per_node=max(tasks, 1))

    def _memory_option(self, worker: float) -> dict[str, object]:
        if self.memory:
            return {"mem": _megabytes(self.memory)}
        if self.memory_per_cpu:
            return {"mem-per-cpu": _megabytes(self.memory_per_cpu)}
        if not self.site.memory or self.options.keys() & {"mem", "mem-per-cpu", "mem-per-gpu"}:
            return {}
        if not self.tasks_per_node:
            return {"mem-per-cpu": _megabytes(worker + _OVERHEAD)}
        needed = self.tasks_per_node * (self.cpus_per_task or 1) * worker + _OVERHEAD
        least = 2**30 if self.is_array else 2**31
        return {"mem": _megabytes(min(max(needed, least), self.site.memory))}

    def sbatch_options(
        self, store: Path, task_memory: float, array: str | None = None
    ) -> dict[str, object]:
        worker = 1.25 * (task_memory + WORKER_BASE_MEMORY)
        shaped = self._shaped(worker)
        return {
            "job-name": re.sub(r"[^\w.-]", "_", store.stem),
            "array": array,
            "partition": self.partition,
            "account": self.account,
            "qos": self.qos,
            "nodes": self.nodes or (None if self.tasks else 1),
            "ntasks": self.tasks,
            "ntasks-per-node": shaped.tasks_per_node,
            "cpus-per-task": shaped.cpus_per_task or 1,
            **shaped._memory_option(worker),
            "time": clock_text(self.seconds),
            "signal": f"B:USR1@{self.warning_seconds}",
            "requeue": True,
            "output": log_pattern(store, bool(array)),
            "open-mode": "append",
            "propagate": "NONE",  # or the job has the ulimits of a login node, or of another job
            **self.options,
        }


def allocation_text(options: Mapping[str, object]) -> str:
    names = ("array", "nodes", "ntasks", "ntasks-per-node", "cpus-per-task", "mem", "mem-per-cpu")
    return ", ".join(f"{name} {options[name]}" for name in names if options.get(name))


def _megabytes(size: float) -> str:
    return f"{math.ceil(size / 2**20)}M"
