"""The neighbourhood of a kriging job, and what it will cost in time and memory."""

import math
from dataclasses import dataclass

import numpy as np

from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.krige.checks import count_terms
from sthpc.kinds.krige.model import DEFAULT_NEIGHBORS
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.mapping.observations import Observations
from sthpc.methods.geometry import first_at_same_place
from sthpc.methods.kriging.conditioning import largest_neighborhood
from sthpc.methods.kriging.far_field import BATCH
from sthpc.methods.kriging.local_kriging import Neighborhood

SPACE_TIME_NEIGHBORS = 50
GLOBAL_BY_DEFAULT = 1000
_LONGEST_PANEL = 5000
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
    in_time: bool = False
    panel: tuple[int, int] | None = None  # sites and times, if that route will be taken

    def seconds_each(self, targets_per_sample: float = 0) -> float:
        n, writing = self.neighbors, 2.5e-7
        if self.panel:
            sites, times = self.panel
            return 2 * writing + 2e-10 * sites * (self.terms + 3 + sites / min(times, 10))
        if self.neighborhood is None:
            # On a dense grid, distant samples collapse into a short series.
            gain = (
                1
                if self.sphere or self.in_time
                else np.clip(min(targets_per_sample / 200, n / 250), 1, 10)
            )
            return float(writing + 3e-9 * n + 3e-11 * n**2 / gain)
        # Close targets share most of their neighbours, and so most of the work.
        alone = 3e-6 + 6e-9 * n**2 + 1e-10 * n**3
        return (
            writing
            + 2e-6 * self.in_time
            + 2e-10 * n**2
            + alone / math.sqrt(max(targets_per_sample, 1))
        )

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
        return matrices + self.samples * (200 + 40 * self.terms)

    def tile_memory(self, targets: int) -> float:
        return targets * (200 + 40 * self.terms)


def size_up(settings: Settings, samples: Observations, inputs: Inputs, budget: Budget) -> Sizing:
    asked, n, terms = settings.neighbors, len(samples), count_terms(settings)
    count, panel = asked.count, _panel(settings, samples)
    if count is None and (asked.radius is None or settings.has_time):
        usual = SPACE_TIME_NEIGHBORS if settings.has_time else DEFAULT_NEIGHBORS
        is_global = asked.radius is None and (n <= GLOBAL_BY_DEFAULT or panel)
        count = "all" if is_global else max(usual, 4 * terms, asked.min_count)
    most = count if isinstance(count, int) and count < n else None

    neighborhood, neighbors, line = None, n, f"all {n:,} samples"
    if most or asked.radius:
        neighborhood = Neighborhood(most, asked.radius or math.inf, asked.min_count)
        neighbors = largest_neighborhood(samples.places, samples.frame.sphere, neighborhood)
        neighbors, panel = n if settings.has_time and not most else neighbors, None
        line = (
            f"the {most} {'most correlated' if settings.has_time else 'nearest'}" if most else "all"
        )
        if asked.radius:
            line += f" within {asked.radius:g} {samples.frame.distance_unit}".rstrip()
        if neighbors > MOST_NEIGHBORS:
            raise inputs.error(
                f"a target would have up to {neighbors:,} neighbours; the limit is "
                f"{MOST_NEIGHBORS:,}. Lower neighbors.count or neighbors.radius, or for global "
                'kriging set only neighbors.count = "all".'
            )
    line += ", as a complete panel" * bool(panel) + " (chosen)" * (count != asked.count)
    known = Summary(chosen={"neighbors": {"count": count or "all"}}, lines={"Neighbours": line})
    sizing = Sizing(
        n, neighbors, terms, samples.frame.sphere, neighborhood, known, settings.has_time, panel
    )

    if neighborhood:
        what, advice = f"Kriging {n:,} samples", "Use fewer --workers, or fewer samples."
    else:
        what = f"Global kriging of {n:,} samples"
        advice = f"Set neighbors.count, such as {DEFAULT_NEIGHBORS}, to krige locally."
    budget.check_memory(sizing.model_memory, f"{inputs.source}: {what}", advice)
    if neighbors > MOST_GLOBAL_SAMPLES and not panel:
        raise inputs.error(f"{what} is past the limit of {MOST_GLOBAL_SAMPLES:,}. {advice}")
    return sizing


def _panel(settings: Settings, samples: Observations) -> tuple[int, int] | None:
    """If every site has every time, and every candidate is a sum of one or two products."""
    if samples.times is None:
        return None
    sites = len(np.unique(first_at_same_place(samples.places, samples.frame.sphere)))
    times = len(np.unique(samples.times))
    suits = all(
        own["structure"] == "separable" or 0 < len(own.get("terms", ())) <= 2
        for own in settings.covariance.space_time_candidates()
    )
    is_whole = sites * times == len(samples) and max(sites, times) <= _LONGEST_PANEL
    return (sites, times) if suits and is_whole else None


def targets_per_sample(samples: Observations, cell_area: float) -> float:
    at_once = len(samples) / (1 if samples.times is None else len(np.unique(samples.times)))
    return float(np.prod(np.ptp(samples.places, axis=0)) / at_once / cell_area)
