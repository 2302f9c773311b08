"""The lines in which `sthpc plan` says what a job will take."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sthpc._machine import size_text, usable_cpus
from sthpc._text import counted
from sthpc.engine.allocation import ASSUMED_CPUS, cpus_of_a_node, suggest, workers_of
from sthpc.engine.cluster.local import LocalBackend
from sthpc.engine.forecast import Forecast, Parallelism, slowness_here
from sthpc.engine.plan import Task, in_order
from sthpc.engine.progress import duration_text
from sthpc.engine.resources import WORKER_BASE_MEMORY
from sthpc.engine.slurm.partition import Partition
from sthpc.engine.slurm.request import Request
from sthpc.kinds.job import PlannedJob
from sthpc.methods.compiler.compile_times import Compilation, seconds_to_compile


@dataclass(frozen=True)
class Place:
    """Where the job is to run: as the `site` says; or else here, if there are CPUs enough."""

    workers: int | None
    site: Request | None

    @property
    def is_here(self) -> bool:
        return not self.site and (self.workers or 1) <= usable_cpus()

    @property
    def request(self) -> Request:
        return self.site or Request(Partition())

    def worker_memory(self) -> float:
        return (LocalBackend(self.workers) if self.is_here else self.request).worker_memory()

    def most_workers(self) -> int:
        if self.is_here:
            return LocalBackend(self.workers).most_workers()
        return self.workers or workers_of(self.request, task_memory=0)

    def workers_for(self, memory: float, tasks: Sequence[Task]) -> int:
        if self.is_here:
            return LocalBackend(self.workers).workers_for(memory, tasks)
        return self.workers or workers_of(self.request, memory)


def cost_lines(
    planned: PlannedJob, kernels: set[Compilation], place: Place, started: float
) -> dict[str, str]:
    """The command `started` at this monotonic time. A run begins with the same work."""
    plan = planned.plan
    tasks = list(in_order(plan.goals))
    preparing = time.monotonic() - started
    # A cluster's nodes may have another CPU type than this one, and so nothing compiled.
    compiling = seconds_to_compile(kernels, use_cache=False)
    on_a_cluster = Forecast(Parallelism.of(tasks), preparing, compiling, slowness_here())
    forecast = on_a_cluster
    workers = place.workers_for(plan.memory, tasks)
    where = counted(workers, "worker")
    if place.is_here:
        forecast = replace(forecast, kernel_seconds=seconds_to_compile(kernels, use_cache=True))
    else:
        where += " of a cluster"

    stages = Counter(task.name for task in tasks if task.saved)
    return {
        "Tasks": f"{stages.total():,} ({', '.join(f'{n:,} {name}' for name, n in stages.items())})",
        "Time": f"roughly {duration_text(forecast.seconds(workers))} on {where} "
        f"({_parts_of(forecast, workers)})",
        "Memory": f"about {size_text(plan.memory + WORKER_BASE_MEMORY)} a worker",
        "Disk": f"up to {size_text(plan.disk)} in {planned.output}",
        "Files": f"about {plan.files:,}",
        **_suggestion(on_a_cluster, plan.memory, place),
    }


def _parts_of(forecast: Forecast, workers: int) -> str:
    parts = {
        "start": forecast.starting(workers),
        "compile": forecast.compiling,
        "compute": forecast.computing(workers),
    }
    return ", ".join(f"{duration_text(part)} to {verb}" for verb, part in parts.items() if part)


def _suggestion(forecast: Forecast, task_memory: float, place: Place) -> dict[str, str]:
    allocation = suggest(forecast, place.request, task_memory, place.workers)
    seconds = forecast.seconds(allocation.workers)
    hours = allocation.workers * seconds / 3600
    hours_text = f"{hours:,.0f}" if hours >= 10 else f"{hours:.2g}"
    outlook = f"roughly {duration_text(seconds)}, and {hours_text} core hours"
    if seconds > allocation.seconds:
        outlook += ", over several attempts"
    if not cpus_of_a_node(place.request):
        why = "Slurm told nothing of the partition" if place.site else "--partition asks Slurm"
        outlook += f", if a node has {ASSUMED_CPUS} CPUs; {why}"
    return {"Submit with": allocation.flags, "On Slurm": outlook}
