"""What kriging costs: rough seconds on one core, and bytes."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sthpc.methods.compiler import compile_times
from sthpc.methods.domain import PLANE, Domain
from sthpc.methods.kriging.far_field import BATCH

_SECONDS_TO_WRITE = 2.5e-7
_NEIGHBORS_IN_CACHE = 256
_SECONDS_OF_A_PATCH = 1e-3
_SAMPLES_IN_A_PATCH = 40
_ENTRIES_OF_A_WIDE_FACTOR = 130_000_000


@dataclass(frozen=True)
class Cost:
    """`neighbors` is the size of the largest system, and `terms` that of the trend."""

    domain: Domain
    samples: int
    neighbors: int
    terms: int
    is_global: bool
    panel: tuple[int, int] | None = None  # sites and times, if that route will be taken

    @property
    def is_iterative(self) -> bool:
        return isinstance(self, IterativeCost)

    @property
    def temporary_disk(self) -> float:
        return 0

    def seconds_each(self, targets_per_sample: float = 0) -> float:
        """For one target. Tiles are sized by it, so a change here changes tasks' keys."""
        n = self.neighbors
        if self.panel:
            sites, times = self.panel
            return 2 * _SECONDS_TO_WRITE + 2e-10 * sites * (self.terms + 3 + sites / min(times, 10))
        if self.is_global:
            gain = 1.0
            if self.domain == PLANE:  # on a dense grid, distant samples collapse into a series
                gain = np.clip(min(targets_per_sample / 200, n / 250), 1, 10)
            return float(_SECONDS_TO_WRITE + 3e-9 * n + 3e-11 * n**2 / gain)
        # Close targets share most of their neighbours, and so most of the work.
        alone = 3e-6 + 6e-9 * n**2 + 1e-10 * n**3
        searching = 2e-6 if self.domain.has_time else 0
        shared = alone / math.sqrt(max(targets_per_sample, 1))
        return _SECONDS_TO_WRITE + searching + 2e-10 * n**2 + shared

    def likely_seconds_each(self, targets_per_sample: float = 0) -> float:
        """For one target, as timed with 8 to 500 neighbours. Only forecasts use it."""
        if self.is_global:
            return self.seconds_each(targets_per_sample)
        n = self.neighbors
        cubic = 2e-11 if n <= _NEIGHBORS_IN_CACHE else 5e-11
        alone = 5e-6 + 5e-9 * n**2 + cubic * n**3
        searching = 1.5e-6 if self.domain.has_time else 0
        shared = alone / max(targets_per_sample, 1) ** 0.6
        return _SECONDS_TO_WRITE + searching + 1.5e-10 * n**2 + shared

    def seconds_leaving_out(self, rows: float) -> float:
        """They lie all over the map, so the search for them goes through all the samples."""
        if self.is_global:
            return rows * self.seconds_each()
        return 4e-6 * self.samples + 2 * rows * self.likely_seconds_each()

    @property
    def kernel(self) -> compile_times.Compilation:
        if self.is_global:
            return compile_times.GLOBAL_KRIGING
        if self.domain.has_time:
            return compile_times.LOCAL_SPACE_TIME
        return compile_times.LOCAL_KRIGING

    @property
    def model_seconds(self) -> float:
        solving = 10 * sum(side**3 for side in self.panel) if self.panel else self.neighbors**3
        return 5e-4 + 2e-7 * self.samples + 3e-11 * solving

    @property
    def model_memory(self) -> float:
        # The factor is held twice while it travels from one worker to another.
        matrices = 16 * self.neighbors**2 + 16 * BATCH * self.neighbors
        if self.panel:
            matrices = sum(100 * side * (side + 2000) for side in self.panel)
        return matrices + self.memory_of(self.samples)

    def memory_of(self, places: int) -> float:
        return places * (200 + 40 * self.terms)


@dataclass(frozen=True)
class IterativeCost(Cost):
    """Of global kriging by iteration. `neighbors` is the size of a patch's system."""

    likely_iterations: ClassVar[int] = 14

    @property
    def parts_of_preconditioner(self) -> int:
        return min(math.ceil(self.samples / 30_000), 16)

    @property
    def parts_of_product(self) -> int:
        """Each part repeats the moments of all samples, and costs a trip through the store."""
        return 1 if self.samples < 150_000 else 2 * math.ceil(math.sqrt(self.samples / 250_000))

    @property
    def size_of_wide_blocks(self) -> int:
        return min(max(_ENTRIES_OF_A_WIDE_FACTOR // self.samples, 96), 512)

    @property
    def seconds_to_factor(self) -> float:
        return 0.01 + 1.5e-5 * self.samples

    @property
    def seconds_of_product(self) -> float:
        return 0.01 + self.samples * (1.5e-6 + 6e-7 * (self.terms + 1))

    @property
    def temporary_disk(self) -> float:
        """Each saved round has up to four numbers for each sample and right side."""
        rounds = 2 * self.likely_iterations if self.parts_of_product > 1 else 4
        return 32 * rounds * self.samples * (self.terms + 1)

    def seconds_each(self, targets_per_sample: float = 0) -> float:
        # Scattered targets come to share patches too, once a tile has enough of them.
        sharing = max(_SAMPLES_IN_A_PATCH * targets_per_sample, 20)
        return _SECONDS_TO_WRITE + 6e-6 + _SECONDS_OF_A_PATCH / sharing

    def seconds_leaving_out(self, rows: float) -> float:
        return _SECONDS_OF_A_PATCH * min(rows, self.samples / _SAMPLES_IN_A_PATCH)

    @property
    def kernel(self) -> compile_times.Compilation:
        return compile_times.ITERATIVE_KRIGING

    @property
    def model_seconds(self) -> float:
        return 0.02 + 5e-7 * self.samples

    @property
    def model_memory(self) -> float:
        factor = 4 * self.size_of_wide_blocks  # the narrow one takes less
        return 2e8 + self.samples * (factor + 500 + 130 * (self.terms + 1))
