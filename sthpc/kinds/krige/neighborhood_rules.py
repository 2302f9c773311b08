"""Which samples krige each target, where a job leaves some or all of that open."""

import math

from sthpc.kinds.krige.settings import Settings
from sthpc.methods.kriging.neighborhood import DEFAULT_NEIGHBORS, Neighborhood

SPACE_TIME_NEIGHBORS = 50
GLOBAL_BY_DEFAULT = 1000
# In automatic jobs in space and time. Along a sensor's track, a window holds little else.
_WIDER_WINDOW = 100
_GLOBAL_FOR_A_GRID = 2000
_GLOBAL_FOR_POINTS = 4000
_NEIGHBORS_FOR_A_TERM = 4  # of the trend


def neighborhood_for(
    settings: Settings, samples: int, is_panel: bool, edition: int
) -> Neighborhood | None:
    """None for global kriging, which a complete panel makes cheap."""
    asked = settings.neighbors
    if not (asked.count or asked.radius) and (is_panel or _takes_all(settings, samples, edition)):
        return None
    count = window_count(settings, is_wider=_may_widen(settings, edition))
    most = count if isinstance(count, int) and count < samples else None
    if not (most or asked.radius):
        return None
    is_common = settings.has_common_trend(edition)
    return Neighborhood(most, asked.radius or math.inf, asked.min_count, is_common)


def window_count(settings: Settings, is_wider: bool = False) -> int | str | None:
    """neighbors.count, as given or that of a usual window. In space, a radius alone needs none."""
    asked = settings.neighbors
    if asked.count is not None or (asked.radius and not settings.has_time):
        return asked.count
    usual = SPACE_TIME_NEIGHBORS if settings.has_time else DEFAULT_NEIGHBORS
    if is_wider:
        usual = _WIDER_WINDOW
    return max(usual, _NEIGHBORS_FOR_A_TERM * settings.trend.kriged_terms, asked.min_count)


def _takes_all(settings: Settings, samples: int, edition: int) -> bool:
    """Of a job that has neither a count nor a radius."""
    if settings.neighbors.solver is not None:
        return True
    if _may_improve(settings, edition) and not settings.has_time:
        return True
    # A GAM is validated by 100 solves.
    if _may_widen(settings, edition) and settings.trend.model != "gam":
        return samples <= (_GLOBAL_FOR_POINTS if settings.points else _GLOBAL_FOR_A_GRID)
    return samples <= GLOBAL_BY_DEFAULT


def _may_improve(settings: Settings, edition: int) -> bool:
    """Any other job keeps the neighbourhood that the first release gave it."""
    return settings.is_automatic and edition > 1


def _may_widen(settings: Settings, edition: int) -> bool:
    has_radius = settings.neighbors.radius is not None
    return _may_improve(settings, edition) and settings.has_time and not has_radius
