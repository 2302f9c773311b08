"""The neighbourhood of a kriging job, and what it will cost in time and memory."""

import math
from dataclasses import dataclass

import numpy as np

from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary
from sthpc.kinds.inputs import Inputs
from sthpc.kinds.krige.checks import count_terms
from sthpc.kinds.krige.model import DEFAULT_NEIGHBORS
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.observations import Observations
from sthpc.methods.kriging.conditioning import largest_neighborhood
from sthpc.methods.kriging.far_field import BATCH
from sthpc.methods.kriging.local import Neighborhood

GLOBAL_BY_DEFAULT = 1000
MOST_GLOBAL_SAMPLES = 40_000  # the matrix's entries must fit LAPACK's 32-bit indices
MOST_NEIGHBORS = 2000


@dataclass(frozen=True)
class Sizing:
    """`neighborhood` is None for global kriging. Times are rough, for one core."""

    samples: int
    neighbors: int
    terms: int
    sphere: bool
    neighborhood: Neighborhood | None
    known: Summary

    def seconds_each(self, targets_per_sample: float = 0) -> float:
        n, writing = self.neighbors, 2.5e-7
        if self.neighborhood is None:
            # On a dense grid, distant samples collapse into a short series.
            gain = 1 if self.sphere else np.clip(min(targets_per_sample / 200, n / 250), 1, 10)
            return float(writing + 3e-9 * n + 3e-11 * n**2 / gain)
        # Close targets share most of their neighbours, and so most of the work.
        alone = 3e-6 + 6e-9 * n**2 + 1e-10 * n**3
        return writing + 2e-10 * n**2 + alone / math.sqrt(max(targets_per_sample, 1))

    @property
    def model_seconds(self) -> float:
        return 5e-4 + 2e-7 * self.samples + 3e-11 * self.neighbors**3

    @property
    def model_memory(self) -> float:
        # The factor is held twice while it travels from one worker to another.
        matrices = 16 * self.neighbors**2 + 16 * BATCH * self.neighbors
        return matrices + self.samples * (200 + 40 * self.terms)

    def tile_memory(self, targets: int) -> float:
        return targets * (200 + 40 * self.terms)


def size_up(settings: Settings, samples: Observations, inputs: Inputs, budget: Budget) -> Sizing:
    asked, n, terms = settings.neighbors, len(samples), count_terms(settings)
    count = asked.count
    if count is None and asked.radius is None:
        count = (
            "all" if n <= GLOBAL_BY_DEFAULT else max(DEFAULT_NEIGHBORS, 4 * terms, asked.min_count)
        )
    most = count if isinstance(count, int) and count < n else None

    neighborhood, neighbors, line = None, n, f"all {n:,} samples"
    if most or asked.radius:
        neighborhood = Neighborhood(most, asked.radius or math.inf, asked.min_count)
        neighbors = largest_neighborhood(samples.places, samples.frame.sphere, neighborhood)
        line = f"the {most} nearest" if most else "all"
        if asked.radius:
            line += f" within {asked.radius:g} {samples.frame.distance_unit}".rstrip()
        if neighbors > MOST_NEIGHBORS:
            raise inputs.error(
                f"a target would have up to {neighbors:,} neighbours; the limit is "
                f"{MOST_NEIGHBORS:,}. Lower neighbors.count or neighbors.radius, or for global "
                'kriging set only neighbors.count = "all".'
            )
    line += " (chosen)" * (count != asked.count)
    known = Summary(chosen={"neighbors": {"count": count or "all"}}, lines={"Neighbours": line})
    sizing = Sizing(n, neighbors, terms, samples.frame.sphere, neighborhood, known)

    if neighborhood:
        what, advice = f"Kriging {n:,} samples", "Use fewer --workers, or fewer samples."
    else:
        what = f"Global kriging of {n:,} samples"
        advice = f"Set neighbors.count, such as {DEFAULT_NEIGHBORS}, to krige locally."
    budget.check_memory(sizing.model_memory, f"{inputs.source}: {what}", advice)
    if neighbors > MOST_GLOBAL_SAMPLES:
        raise inputs.error(f"{what} is past the limit of {MOST_GLOBAL_SAMPLES:,}. {advice}")
    return sizing


def targets_per_sample(samples: Observations, cell_area: float) -> float:
    return float(np.prod(np.ptp(samples.places, axis=0)) / len(samples) / cell_area)
