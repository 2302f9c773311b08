"""A sparse approximation of the inverse covariance, C^-1 = U' U, after Vecchia.

The samples are put in an order of which every beginning is spread over the region. A sample's row
of U gives its standardised error of kriging from the nearest of those before it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.compiler.simd import WIDTH
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.covariance.spatial_kernel import PackedCovariance, fill_covariances
from sthpc.methods.geometry import tree_of
from sthpc.methods.kriging.global_kriging import SINGULAR
from sthpc.methods.kriging.iterative.triangular import factor_in_place

_SIZE = 2 * WIDTH  # a sample and its neighbours
_SEARCHED = 40
_GROWTH = 1.6  # from one search tree to the next
_GOLDEN = (math.sqrt(5) - 1) / 2


class NarrowFactor(NamedTuple):
    """Some rows of U."""

    rows: csr_array

    def precondition(self, residual: Floats) -> Floats:
        return np.array([self.rows @ one @ self.rows for one in residual])

    @property
    def deviations(self) -> Floats:
        """Each of their samples' standard deviation, given its neighbours."""
        return 1 / self.rows.data[self.rows.indptr[1:] - 1]


def turns_of(count: int) -> Floats:
    """The samples' order, as numbers from 0 to 1. Any span of it picks rows evenly."""
    return np.arange(count, dtype=np.float64) * _GOLDEN % 1


def narrow_factor(
    covariance: Covariance, positions: Floats, isotropic: Floats, rows: range
) -> NarrowFactor:
    """Samples that follow each other must lie close together."""
    sets = _conditioning_sets(isotropic, rows)
    weights = np.zeros(sets.shape)
    if not _weigh(covariance.packed, positions, sets, weights):
        raise InputError(SINGULAR)
    starts = np.arange(0, sets.size + 1, _SIZE, dtype=np.int32)
    columns = np.maximum(sets, 0).ravel()
    shape = len(rows), positions.shape[1]
    return NarrowFactor(csr_array((weights.ravel(), columns, starts), shape=shape))


def _conditioning_sets(isotropic: Floats, rows: range) -> np.ndarray:
    """For each row: its neighbours, padded at the front with -1, and then itself."""
    count = isotropic.shape[1]
    turns = turns_of(count)
    sets = np.full((len(rows), _SIZE), -1, np.int32)
    own = turns[rows.start : rows.stop]
    end = 1.0
    while end:
        start = end / _GROWTH if end * count > _SEARCHED else 0
        members = np.flatnonzero(turns < end)
        asking = rows.start + np.flatnonzero((start <= own) & (own < end))
        ranks = range(1, min(_SEARCHED, len(members)) + 1)
        near = tree_of(isotropic[:, members]).query(isotropic[:, asking].T, ranks)[1]
        _keep_earlier(members[near], asking, turns, rows.start, sets)
        end = start
    return sets


@kernel
def _keep_earlier(
    near: Integers, asking: Integers, turns: Floats, first: int, sets: np.ndarray
) -> None:
    for k, row in enumerate(asking):
        place = _SIZE - 1
        sets[row - first, place] = row
        for neighbor in near[k]:
            if place and turns[neighbor] < turns[row]:
                place -= 1
                sets[row - first, place] = neighbor


@kernel
def _weigh(model: PackedCovariance, positions: Floats, sets: np.ndarray, weights: Floats) -> bool:
    """False if some set's covariance is singular."""
    members = np.empty((3, _SIZE))
    matrix = np.empty((_SIZE, _SIZE))
    for row in range(len(sets)):
        for i in range(_SIZE):
            for axis in range(3):
                members[axis, i] = positions[axis, max(sets[row, i], 0)]
        fill_covariances(model, members, members, True, matrix)
        for i in range(_SIZE):
            if sets[row, i] < 0:  # padding, which is independent of the rest
                matrix[i, i + 1 :] = 0.0
        if not factor_in_place(matrix):
            return False
        # The last row of the factor's inverse.
        inverse = weights[row]
        inverse[-1] = 1.0
        for i in range(_SIZE - 1, -1, -1):
            inverse[i] /= matrix[i, i]
            for j in range(i):
                inverse[j] -= matrix[i, j] * inverse[i]
    return True
