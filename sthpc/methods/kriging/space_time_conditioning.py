"""The jitter that keeps space-time systems clear of singular, settled once for a whole map."""

import math

import numpy as np
from scipy.linalg import lapack

from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.space_time import SpaceTimeCovariance
from sthpc.methods.covariance.space_time_kernel import SpaceTimeProblem
from sthpc.methods.geometry import some_rows
from sthpc.methods.kriging.conditioning import WORST_CONDITION, Conditioning
from sthpc.methods.kriging.problem import Samples

_JITTERS = 0, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2
_LARGEST_SYSTEM = 600


def assess(places: Floats, covariance: SpaceTimeCovariance, neighbors: int) -> Conditioning:
    """From the most correlated `neighbors` of some samples. The jitter is a share of each sill."""
    size, samples = min(neighbors, len(places), _LARGEST_SYSTEM), Samples(places, places[:, 2])
    plain = SpaceTimeProblem(samples, covariance, 0, None)
    probes = plain.positions[:, some_rows(len(places), int(np.clip(1e8 / size**3, 2, 30)))]
    closest = (-plain.covariances(probe[:, None], plain.positions)[0] for probe in probes.T)
    systems = [plain.positions[:, np.argpartition(own, size - 1)[:size]] for own in closest]

    conditions = []
    for jitter in _JITTERS:
        problem = SpaceTimeProblem(samples, covariance.with_jitter(jitter), 0, None)
        conditions.append(max(_condition(problem.covariances(own, own)) for own in systems))
        if conditions[-1] <= WORST_CONDITION / (10 if jitter else 1):
            break
    return Conditioning(conditions[0], jitter)


def _condition(matrix: Floats) -> float:
    factor, failed_row = lapack.dpotrf(matrix)
    inverse = 0.0 if failed_row else lapack.dpocon(factor, matrix.sum(axis=0).max())[0]
    return 1 / inverse if inverse else math.inf
