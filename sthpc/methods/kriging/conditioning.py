"""How close kriging systems come to singular, and the jitter that makes them safe.

It is settled once for a whole map, so that no result depends on how the map is tiled.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sthpc.methods.arrays import Floats, some_rows
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.geometry import tree_of
from sthpc.methods.samples import Samples

SAFE_CONDITION = 1e8
WORST_CONDITION = 1e10
_JITTER_SHARES = 0, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2
_LARGEST_TRIAL = 600


class Conditioning(NamedTuple):
    condition: float  # or an upper bound, where the nugget alone makes it safe
    jitter: float


def assess(samples: Samples, covariance: CovarianceModel, neighbors: int) -> Conditioning:
    """For systems of so many `neighbors`. Past the worst condition, jitter restores a safe one."""
    if isinstance(covariance, Covariance):
        return _by_nugget(samples.positions, covariance, neighbors)
    return _by_trial(samples.positions, covariance, neighbors)


def _by_nugget(positions: Floats, covariance: Covariance, neighbors: int) -> Conditioning:
    """A single nugget bounds the smallest eigenvalue, so the variance to add is known at once."""
    if neighbors * covariance.sill <= SAFE_CONDITION * covariance.nugget:
        return Conditioning(neighbors * covariance.sill / covariance.nugget, 0.0)
    condition = 1.0
    largest_norm = 0.0
    for system in _crowded_systems(positions, neighbors):
        its_condition, norm = _condition_and_norm(covariance, system)
        condition = max(condition, its_condition)
        largest_norm = max(largest_norm, norm)
    jitter = largest_norm / SAFE_CONDITION if condition > WORST_CONDITION else 0.0
    return Conditioning(condition, jitter)


def _crowded_systems(positions: Floats, neighbors: int) -> Iterator[Floats]:
    """The neighbourhoods of the most crowded samples, and of some others."""
    count = positions.shape[1]
    if neighbors >= count:
        yield positions
        return
    tree = tree_of(positions)
    probes = int(np.clip(1e9 / neighbors**3, 3, 200))
    crowded = np.argsort(tree.query(positions.T, k=2)[0][:, 1], kind="stable")[:probes]
    for row in np.union1d(crowded, some_rows(count, probes)):
        yield positions[:, np.atleast_1d(tree.query(positions[:, row], k=neighbors)[1])]


def _by_trial(positions: Floats, covariance: CovarianceModel, neighbors: int) -> Conditioning:
    """The least share of each part's sill that serves the most correlated of some samples."""
    count = positions.shape[1]
    size = min(neighbors, count, _LARGEST_TRIAL)
    systems = []
    for probe in positions[:, some_rows(count, int(np.clip(1e8 / size**3, 2, 30)))].T:
        covariances = covariance.matrix(probe[:, None], positions)[0]
        systems.append(positions[:, np.argpartition(-covariances, size - 1)[:size]])

    conditions = []
    for jitter in _JITTER_SHARES:
        roughened = covariance.with_jitter(jitter)
        conditions.append(max(_condition_and_norm(roughened, system)[0] for system in systems))
        if conditions[-1] <= WORST_CONDITION / (10 if jitter else 1):
            break
    return Conditioning(conditions[0], jitter)


def _condition_and_norm(covariance: CovarianceModel, positions: Floats) -> tuple[float, float]:
    matrix = covariance.matrix(positions, positions).T
    norm = float(matrix.sum(axis=0).max())  # no covariance is negative
    factor, failed_row = lapack.dpotrf(matrix, overwrite_a=True)
    inverse = 0.0 if failed_row else lapack.dpocon(factor, norm)[0]
    return 1 / inverse if inverse else math.inf, norm
