"""Vecchia's factor with hundreds of neighbours, for the smooth models that a few do not screen.

Samples that lie together, and come at about the same turn, share their neighbours and one Cholesky
factorisation. It takes several times the time and the memory of the narrow factor.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.geometry import tree_of
from sthpc.methods.kriging.global_kriging import SINGULAR
from sthpc.methods.kriging.iterative.clusters import clusters_of
from sthpc.methods.kriging.iterative.narrow_factor import turns_of

_GROWTH = 3  # of the samples, from one generation to the next
_MEMBERS_FOR_EACH_ROW = 4


class Block(NamedTuple):
    """Some rows of U, at the columns of these `members`. They are in single precision."""

    members: Integers
    weights: np.ndarray


class WideFactor(NamedTuple):
    blocks: Sequence[Block]

    def precondition(self, residual: Floats) -> Floats:
        out = np.zeros_like(residual)
        for members, weights in self.blocks:
            rows = weights.astype(np.float64)
            out[:, members] += residual[:, members] @ rows.T @ rows
        return out


def wide_factor(
    covariance: Covariance, positions: Floats, isotropic: Floats, size: int, part: int, parts: int
) -> WideFactor:
    """One of so many `parts`. Each block has up to `size` members."""
    blocks = []
    for members, rows in _sets(isotropic, size, part, parts):
        some = positions.take(members, axis=1)
        matrix = covariance.matrix(some, some, upper_only=True).T
        factor, failed_row = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        if failed_row:
            raise InputError(SINGULAR)
        last_units = np.eye(len(members), rows, rows - len(members))
        weights = solve_triangular(factor, last_units, lower=True, trans="T", check_finite=False)
        blocks.append(Block(members, weights.T.astype(np.float32)))
    return WideFactor(blocks)


def _sets(isotropic: Floats, size: int, part: int, parts: int) -> Iterator[tuple[Integers, int]]:
    """Each block's members, of which so many at the end are its own."""
    turns = turns_of(isotropic.shape[1])
    end = 1.0
    while end * len(turns) > size:
        start = end / _GROWTH
        so_far = np.flatnonzero(turns < end)
        tree = tree_of(isotropic[:, so_far])
        is_earlier = turns < start
        generation = so_far[~is_earlier[so_far]]
        groups = _groups(isotropic[:, generation], size // _MEMBERS_FOR_EACH_ROW)
        for number, group in enumerate(groups):
            own = generation[group]
            if number % parts == part:
                center = isotropic[:, own].mean(axis=1)
                near = so_far[tree.query(center, min(_GROWTH * size, len(so_far)))[1]]
                yield np.append(near[is_earlier[near]][: size - len(own)], own), len(own)
            is_earlier[own] = True
        end = start
    if part == 0:
        first = np.flatnonzero(turns < end)
        yield first, len(first)


def _groups(isotropic: Floats, most: int) -> list[Integers]:
    """The largest clusters that have at most so many points. There must be more in all."""
    clusters = clusters_of(isotropic)
    firsts = clusters.halves[clusters.counts > most]
    halves = np.append(firsts, firsts + 1)
    starts = np.sort(clusters.starts[halves[clusters.counts[halves] <= most]])
    return np.split(clusters.order, starts[1:])
