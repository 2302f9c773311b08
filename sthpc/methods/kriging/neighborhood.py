"""Which samples inform a target."""

import math
from dataclasses import dataclass

from sthpc.errors import InputError
from sthpc.methods.geometry import some_of, tree_of
from sthpc.methods.samples import Samples

DEFAULT_NEIGHBORS = 32


@dataclass(frozen=True)
class Neighborhood:
    """The samples that local kriging uses for a target.

    Parameters
    ----------
    count
        The most to use: the nearest, or in space and time the most correlated. None is no limit.
    radius
        How far away in space they may lie, in the unit of the coordinates or in km on the sphere.
    min_count
        A target with fewer gets no prediction, and a flag that says so.
    has_common_trend
        Whether one trend is estimated for all targets, from all over the samples.
        Otherwise each target's neighbours estimate their own, and extrapolate it.

    Examples
    --------
    >>> Neighborhood(count=32, radius=500.0)
    Neighborhood(count=32, radius=500.0, min_count=1, has_common_trend=False)
    """

    count: int | None = None
    radius: float = math.inf
    min_count: int = 1
    has_common_trend: bool = False

    def __post_init__(self) -> None:
        if not (self.radius > 0 and (self.count is None or self.count >= 1)):
            raise InputError("A neighbourhood needs a count of 1 or more, and a radius above 0.")


def largest_neighborhood(samples: Samples, neighborhood: Neighborhood) -> int:
    """About the most neighbours that any target will have."""
    if neighborhood.count or neighborhood.radius == math.inf or samples.domain.has_time:
        return min(neighborhood.count or len(samples), len(samples))
    positions = samples.positions
    reach = samples.domain.chord(neighborhood.radius)
    probes = some_of(positions, 200).T
    return int(tree_of(positions).query_ball_point(probes, reach, return_length=True).max())
