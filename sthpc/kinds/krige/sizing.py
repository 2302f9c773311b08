"""The size of a kriging job's systems: how they are solved, and whether they fit in memory."""

import math

import numpy as np

from sthpc.engine.resources import WORKER_BASE_MEMORY, Budget
from sthpc.engine.results import Summary
from sthpc.errors import argument
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.krige.neighborhood_rules import (
    GLOBAL_BY_DEFAULT,
    SPACE_TIME_NEIGHBORS,
    neighborhood_for,
    window_count,
)
from sthpc.kinds.krige.settings import Settings
from sthpc.methods.fitting.choice import Fitting
from sthpc.methods.fitting.in_space_time import FittingInSpaceTime
from sthpc.methods.kriging.cost import Cost, IterativeCost
from sthpc.methods.kriging.neighborhood import Neighborhood, largest_neighborhood
from sthpc.methods.kriging.workflow import Recipe
from sthpc.methods.samples import Samples

_IN_A_PATCH = 250
_SLOW_IF_DIRECT = 10_000
_LONGEST_PANEL = 5000
MOST_GLOBAL_SAMPLES = 40_000  # the matrix's entries must fit LAPACK's 32-bit indices
MOST_NEIGHBORS = 2000


def size_up(
    settings: Settings, samples: Samples, fitting: Fitting, inputs: Inputs, budget: Budget
) -> tuple[Neighborhood | None, Cost]:
    """The neighbourhood is None for global kriging."""
    if settings.neighbors.solver == "iterative" and settings.has_time:
        raise inputs.error('neighbors.solver = "iterative" is for maps in space alone. Remove it.')
    terms = settings.trend.kriged_terms
    panel = _panel(samples, fitting)
    neighborhood = neighborhood_for(settings, len(samples), panel is not None, budget.edition)
    if neighborhood is None:
        direct = Cost(samples.domain, len(samples), len(samples), terms, True, panel)
        if _solver(settings, direct, budget) == "direct":
            return None, direct
        return None, IterativeCost(samples.domain, len(samples), _IN_A_PATCH, terms, True)
    neighbors = largest_neighborhood(samples, neighborhood)
    if neighbors > MOST_NEIGHBORS:
        raise inputs.error(
            f"a target would have up to {neighbors:,} neighbours; the limit is "
            f"{MOST_NEIGHBORS:,}. Lower neighbors.count or neighbors.radius, or for global "
            'kriging set only neighbors.count = "all".'
        )
    return neighborhood, Cost(samples.domain, len(samples), neighbors, terms, is_global=False)


def _solver(settings: Settings, direct: Cost, budget: Budget) -> str:
    """neighbors.solver, as given or chosen. A named model is solved directly wherever it can be,
    since its values must repeat those of earlier releases."""
    if settings.neighbors.solver:
        return settings.neighbors.solver
    if settings.has_time or direct.samples <= GLOBAL_BY_DEFAULT or budget.edition == 1:
        return "direct"
    if settings.is_automatic or direct.samples > MOST_GLOBAL_SAMPLES:
        return "iterative"
    fits = direct.model_memory + WORKER_BASE_MEMORY <= budget.memory
    # A store may have been begun by workers with more memory, or less.
    return budget.resolved.get("neighbors", {}).get("solver") or ("direct" if fits else "iterative")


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
    if cost.is_global and not cost.is_iterative:
        what = f"Global kriging of {cost.samples:,} samples"
        advice = 'Set neighbors.solver = "iterative".'
        if cost.domain.has_time:
            advice = f"Set neighbors.count, such as {SPACE_TIME_NEIGHBORS}, to krige locally."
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
    count: int | str | None = settings.neighbors.count or "all"
    if neighborhood:
        count = neighborhood.count or window_count(settings)
    if count != settings.neighbors.count:
        line += " (chosen)"
    chosen = {"count": count or "all"}
    warnings: tuple[str, ...] = ()
    if cost.is_iterative:
        line += ", by iteration"
        chosen["solver"] = "iterative"
    elif cost.is_global and cost.samples > GLOBAL_BY_DEFAULT and not settings.has_time:
        chosen["solver"] = "direct"
        if cost.samples > _SLOW_IF_DIRECT and not settings.neighbors.solver:
            warnings = (
                f"A direct solve with {cost.samples:,} samples is slow. neighbors.solver = "
                '"iterative" is far quicker, and its variances are within 2%.',
            )
    about = Summary(chosen={"neighbors": chosen}, lines={"Neighbours": line}, warnings=warnings)
    if neighborhood and neighborhood.has_common_trend:
        about |= Summary(
            chosen={"trend": {"scope": "all"}},
            lines={"Neighbours": f"{line}, about one common trend"},
        )
    return about


def targets_per_sample(samples: Samples, cell_area: float) -> float:
    at_one_time = len(samples) / len(np.unique(samples.times))
    return float(np.prod(np.ptp(samples.locations, axis=0)) / at_one_time / cell_area)
