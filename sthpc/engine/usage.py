"""What a job has used of its cluster."""

import resource
import sys
import time
from dataclasses import dataclass
from queue import SimpleQueue

from sthpc._machine import size_text


@dataclass(frozen=True)
class Effort:
    """The seconds that a worker spent on a bundle, and the most bytes that it has held."""

    seconds: float
    peak_memory: int


def effort_since(started: float) -> Effort:
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return Effort(time.monotonic() - started, peak)


@dataclass(frozen=True)
class Usage:
    """A worker counts as a core from the start of its run to the end, and is busy in tasks."""

    core_seconds: float = 0
    busy_seconds: float = 0
    peak_memory: int = 0

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(
            self.core_seconds + other.core_seconds,
            self.busy_seconds + other.busy_seconds,
            max(self.peak_memory, other.peak_memory),
        )

    @property
    def core_hours(self) -> float:
        return self.core_seconds / 3600

    @property
    def busy_share(self) -> float:
        return min(self.busy_seconds / self.core_seconds, 1) if self.core_seconds else 0

    def __str__(self) -> str:
        hours = f"{self.core_hours:,.0f}" if self.core_hours >= 10 else f"{self.core_hours:.2g}"
        return (
            f"{hours} core hours, {self.busy_share:.0%} busy; "
            f"peak memory {size_text(self.peak_memory)} a worker"
        )


class Meter:
    """Adds up the efforts of one run's workers."""

    def __init__(self, started: float) -> None:
        self._started = started
        self._efforts: SimpleQueue[Effort] = SimpleQueue()  # some come on Dask's thread
        self._busy = Usage()
        self._most_workers = 0

    def add(self, effort: Effort) -> None:
        self._efforts.put(effort)

    def usage(self, workers: int) -> Usage:
        """Until now. Workers that are lost go on counting, as they do on Slurm's bill."""
        while not self._efforts.empty():
            effort = self._efforts.get()
            self._busy += Usage(0, effort.seconds, effort.peak_memory)
        self._most_workers = max(self._most_workers, workers)
        return self._busy + Usage(self._most_workers * (time.monotonic() - self._started))
