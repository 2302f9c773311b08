"""How close kriging systems come to singular, and the jitter that makes them safe.

It is settled once for a whole map, so that no result depends on how the map is tiled.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.covariance.spatial_kernel import covariance_matrix, pack
from sthpc.methods.geometry import chord_of, positions_of, some_of, some_rows, tree_of
from sthpc.methods.kriging.local_kriging import Neighborhood

SAFE_CONDITION = 1e8
WORST_CONDITION = 1e10


class Conditioning(NamedTuple):
    condition: float  # or an upper bound, where the nugget alone makes it safe
    jitter: float


def assess(places: Floats, covariance: Covariance, neighbors: int) -> Conditioning:
    """For systems of so many `neighbors`. Past the worst condition, jitter restores a safe one."""
    if neighbors * covariance.sill <= SAFE_CONDITION * covariance.nugget:
        return Conditioning(neighbors * covariance.sill / covariance.nugget, 0.0)
    model, condition, largest_norm = pack(covariance), 1.0, 0.0
    for positions in _telling_systems(positions_of(places, covariance.sphere), neighbors):
        matrix = covariance_matrix(model, positions, positions).T
        norm = matrix.sum(axis=0).max()  # no covariance is negative
        factor, failed_row = lapack.dpotrf(matrix, overwrite_a=True)
        inverse = 0.0 if failed_row else lapack.dpocon(factor, norm)[0]
        condition = max(condition, 1 / inverse if inverse else math.inf)
        largest_norm = max(largest_norm, float(norm))
    jitter = largest_norm / SAFE_CONDITION if condition > WORST_CONDITION else 0.0
    return Conditioning(condition, jitter)


def _telling_systems(positions: Floats, neighbors: int) -> Iterator[Floats]:
    """The neighbourhoods of the most crowded samples, and of some others."""
    count = positions.shape[1]
    if neighbors >= count:
        yield positions
        return
    tree, probes = tree_of(positions), int(np.clip(1e9 / neighbors**3, 3, 200))
    crowded = np.argsort(tree.query(positions.T, k=2)[0][:, 1], kind="stable")[:probes]
    for row in np.union1d(crowded, some_rows(count, probes)):
        yield positions[:, np.atleast_1d(tree.query(positions[:, row], k=neighbors)[1])]


def largest_neighborhood(places: Floats, sphere: bool, neighborhood: Neighborhood) -> int:
    """About the most neighbours that any target will have."""
    most = min(neighborhood.count or len(places), len(places))
    if neighborhood.count or neighborhood.radius == math.inf:
        return most
    positions = positions_of(places, sphere)
    within = tree_of(positions).query_ball_point(
        some_of(positions, 200).T, chord_of(neighborhood.radius, sphere), return_length=True
    )
    return int(within.max())
