"""The neighbourhood of a kriging job, and whether it fits in memory."""

import math

import numpy as np

from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary
from sthpc.errors import argument
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.krige.settings import Settings
from sthpc.methods.fitting.choice import Fitting
from sthpc.methods.fitting.in_space_time import FittingInSpaceTime
from sthpc.methods.kriging.cost import Cost
from sthpc.methods.kriging.neighborhood import DEFAULT_NEIGHBORS, Neighborhood, largest_neighborhood
from sthpc.methods.kriging.workflow import Recipe
from sthpc.methods.samples import Samples

SPACE_TIME_NEIGHBORS = 50
GLOBAL_BY_DEFAULT = 1000
_LONGEST_PANEL = 5000
MOST_GLOBAL_SAMPLES = 40_000  # the matrix's entries must fit LAPACK's 32-bit indices
MOST_NEIGHBORS = 2000


def size_up(
    settings: Settings, samples: Samples, fitting: Fitting, inputs: Inputs, budget: Budget
) -> tuple[Neighborhood | None, Cost]:
    """The neighbourhood is None for global kriging."""
    asked = settings.neighbors
    terms = settings.trend.kriged_terms
    panel = _panel(samples, fitting)
    count = _count(settings, len(samples), is_panel=panel is not None)
    most = count if isinstance(count, int) and count < len(samples) else None
    if not (most or asked.radius):
        return None, Cost(samples.domain, len(samples), len(samples), terms, True, panel)
    neighborhood = Neighborhood(most, asked.radius or math.inf, asked.min_count)
    neighbors = largest_neighborhood(samples, neighborhood)
    if neighbors > MOST_NEIGHBORS:
        raise inputs.error(
            f"a target would have up to {neighbors:,} neighbours; the limit is "
            f"{MOST_NEIGHBORS:,}. Lower neighbors.count or neighbors.radius, or for global "
            'kriging set only neighbors.count = "all".'
        )
    return neighborhood, Cost(samples.domain, len(samples), neighbors, terms, is_global=False)


def _count(settings: Settings, samples: int, is_panel: bool) -> int | str | None:
    """neighbors.count, as given or chosen. In space, a radius alone needs none."""
    asked = settings.neighbors
    if asked.count is not None or (asked.radius and not settings.has_time):
        return asked.count
    if asked.radius is None and (samples <= GLOBAL_BY_DEFAULT or is_panel):
        return "all"
    usual = SPACE_TIME_NEIGHBORS if settings.has_time else DEFAULT_NEIGHBORS
    return max(usual, 4 * settings.trend.kriged_terms, asked.min_count)


def _panel(samples: Samples, fitting: Fitting) -> tuple[int, int] | None:
    """If every site has every time, and every template is a sum of one or two products."""
    if not isinstance(fitting, FittingInSpaceTime):
        return None
    sites = len(np.unique(samples.domain.without_time.first_at_same_place(samples.places)))
    times = len(np.unique(samples.times))
    suits = all(template.has_panel_form for template in fitting.templates)
    is_whole = sites * times == len(samples) and max(sites, times) <= _LONGEST_PANEL
    return (sites, times) if suits and is_whole else None


def check_size(cost: Cost, budget: Budget, inputs: Inputs) -> None:
    what = f"Kriging {cost.samples:,} samples"
    advice = f"Lower {argument('workers')}, or use fewer samples."
    if cost.is_global:
        what = f"Global kriging of {cost.samples:,} samples"
        advice = f"Set neighbors.count, such as {DEFAULT_NEIGHBORS}, to krige locally."
    budget.check_memory(cost.model_memory, f"{inputs.source}: {what}", advice)
    if cost.neighbors > MOST_GLOBAL_SAMPLES and not cost.panel:
        raise inputs.error(f"{what} is past the limit of {MOST_GLOBAL_SAMPLES:,}. {advice}")


def about_neighbors(settings: Settings, recipe: Recipe, distance_unit: str) -> Summary:
    cost = recipe.cost
    line = f"all {cost.samples:,} samples"
    if neighborhood := recipe.neighborhood:
        ranking = "most correlated" if settings.has_time else "nearest"
        line = f"the {neighborhood.count} {ranking}" if neighborhood.count else "all"
        if neighborhood.radius < math.inf:
            line += f" within {neighborhood.radius:g} {distance_unit}".rstrip()
    if cost.panel:
        line += ", as a complete panel"
    count = _count(settings, cost.samples, is_panel=cost.panel is not None)
    if count != settings.neighbors.count:
        line += " (chosen)"
    return Summary(chosen={"neighbors": {"count": count or "all"}}, lines={"Neighbours": line})


def targets_per_sample(samples: Samples, cell_area: float) -> float:
    at_one_time = len(samples) / len(np.unique(samples.times))
    return float(np.prod(np.ptp(samples.locations, axis=0)) / at_one_time / cell_area)
