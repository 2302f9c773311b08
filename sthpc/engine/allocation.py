"""The nodes, memory and time that a job should ask of Slurm."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

from sthpc.engine.forecast import Forecast
from sthpc.engine.resources import LAUNCHER_MEMORY, WORKER_BASE_MEMORY
from sthpc.engine.slurm.queue import clock_text
from sthpc.engine.slurm.request import Request
from sthpc.engine.usage import effort_since

ASSUMED_CPUS = 32
_MOST_WORKERS = 1024
_SHORT_ENOUGH = 1500  # seconds; further nodes would cost more in the queue than they save
_LEAST_BUSY = 0.5
_TIME_MARGIN = 2  # a forecast may be off by so much
_MEMORY_MARGIN = 1.25
_TIME_STEP = 300
_LONGEST_USUAL_WARNING = 300
_GIBIBYTE = 2**30


@dataclass(frozen=True)
class Allocation:
    """`cpus` and `memory` are each node's; `seconds` is the time limit."""

    nodes: int
    cpus: int
    memory: float
    seconds: int

    @property
    def workers(self) -> int:
        return self.nodes * self.cpus

    @property
    def flags(self) -> str:
        """For `sthpc submit`. They override all that a profile says of these."""
        return (
            f"--nodes {self.nodes} --tasks-per-node 1 --cpus-per-task {self.cpus} "
            f"--memory {_size_flag(self.memory)} --time {clock_text(self.seconds)}"
        )


def _size_flag(size: float) -> str:
    return f"{size // 2**20:.0f}M" if size % _GIBIBYTE else f"{size // _GIBIBYTE:.0f}G"


def cpus_of_a_node(request: Request) -> int | None:
    """As Slurm says; or else as many as the profile asks for."""
    if request.site.cpus or not request.tasks_per_node:
        return request.site.cpus
    return request.tasks_per_node * (request.cpus_per_task or 1)


def workers_of(request: Request, task_memory: float) -> int:
    """How many a submission with no further flags would have."""
    site = replace(request.site, cpus=cpus_of_a_node(request) or ASSUMED_CPUS)
    asked = replace(request, site=site).workers()
    nodes = request.nodes or request.tasks or 1
    return min(asked, nodes * _workers_on_a_node(request, task_memory))


def suggest(
    forecast: Forecast, request: Request, task_memory: float, workers: int | None = None
) -> Allocation:
    """For so many `workers`, or for as many as pay, on the nodes of the `request`."""
    most_cpus = _workers_on_a_node(request, task_memory)
    workers = workers or _workers_that_pay(forecast, most_cpus)
    nodes = math.ceil(workers / most_cpus)
    cpus = math.ceil(workers / nodes)
    memory = _rounded_up(cpus * _worker_memory(task_memory) + _launcher_memory(), _GIBIBYTE)
    seconds = _time_limit(forecast.seconds(nodes * cpus), request)
    return Allocation(nodes, cpus, min(memory, _node_memory(request)), seconds)


def _workers_on_a_node(request: Request, task_memory: float) -> int:
    fitting = (_node_memory(request) - _launcher_memory()) / _worker_memory(task_memory)
    return int(min(cpus_of_a_node(request) or ASSUMED_CPUS, max(fitting, 1)))


def _node_memory(request: Request) -> float:
    return request.memory or request.site.memory or math.inf


def _worker_memory(task_memory: float) -> float:
    return _MEMORY_MARGIN * (task_memory + WORKER_BASE_MEMORY)


def _launcher_memory() -> float:
    """It will read the input and hold the plan, as this process has, and run the scheduler too."""
    peak = effort_since(started=0).peak_memory
    return _MEMORY_MARGIN * peak + LAUNCHER_MEMORY


def _workers_that_pay(forecast: Forecast, on_a_node: int) -> int:
    """They fill a node, or as many as make the job short; but are never mostly idle."""

    def are_too_many(workers: int) -> bool:
        return forecast.seconds(1) < _LEAST_BUSY * workers * forecast.seconds(workers)

    def are_enough(workers: int) -> bool:
        return forecast.seconds(workers) <= _SHORT_ENOUGH

    counts = range(1, _MOST_WORKERS + 1)
    most = bisect_left(counts, True, key=are_too_many)
    enough = 1 + bisect_left(counts, True, key=are_enough)
    if most < on_a_node:
        return most
    return on_a_node * min(math.ceil(enough / on_a_node), most // on_a_node)


def _time_limit(expected: float, request: Request) -> int:
    """A job that is cut short by the partition's limit requeues itself."""
    warning = request.warning or _LONGEST_USUAL_WARNING
    seconds = _rounded_up(max(_TIME_MARGIN * expected, warning) + warning, _TIME_STEP)
    return min(seconds, request.site.seconds or seconds)


def _rounded_up(amount: float, step: int) -> int:
    return step * math.ceil(amount / step)
