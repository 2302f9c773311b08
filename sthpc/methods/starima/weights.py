"""Sparse spatial weights, by order."""

import itertools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.geometry import chord_of, positions_of, tree_of

_SAME_DISTANCE = 1e-6


class Weights:
    """The matrices of spatial orders 1, 2, ...; row i holds the weights of site i's neighbours.

    Order 0 is the identity. Rows are scaled to sum to 1, unless `standardize` is false.
    """

    def __init__(
        self, matrices: Sequence[Any], sites: int | None = None, standardize: bool = True
    ) -> None:
        given = [sparse.csr_array(matrix, dtype=np.float64, copy=True) for matrix in matrices]
        self.sites = sites or (given[0].shape[0] if given else 1)
        if any(matrix.shape != (self.sites, self.sites) for matrix in given):
            raise InputError(f"Each matrix of weights needs {self.sites} rows and columns.")
        for matrix in given:
            matrix.eliminate_zeros()
            if standardize:
                matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        self.matrices = [sparse.eye_array(self.sites, format="csr"), *given]
        self.patterns: dict[Any, Any] = {}  # of operators, which are rebuilt at each step of a fit

    @property
    def order(self) -> int:
        return len(self.matrices) - 1

    def isolated(self, order: int) -> Integers:
        return np.flatnonzero(np.diff(self.matrices[order].indptr) == 0)

    @classmethod
    def lattice(cls, rows: int, columns: int, order: int = 1) -> Self:
        """For sites numbered row by row; a line has one row."""
        return cls.by_distance(np.array(list(np.ndindex(rows, columns)), np.float64), order)

    @classmethod
    def by_distance(cls, places: Floats, order: int) -> Self:
        """Each order is the next distance that occurs, as in the paper's Figure 1."""
        tree = tree_of(positions_of(places, False))
        nearest = tree.query(tree.data, min(len(places), 8 * order + 1))[0]
        found = np.unique(nearest[nearest > 0])
        found = found[np.diff(found, prepend=0) > _SAME_DISTANCE * found][:order]
        edges = np.pad(found, (0, order - len(found)), "edge") if len(found) else np.zeros(order)
        return cls.bands(places, (edges * (1 + _SAME_DISTANCE)).tolist())

    @classmethod
    def bands(cls, places: Floats, distances: Sequence[float], sphere: bool = False) -> Self:
        """Each order reaches from the distance before it up to its own."""
        tree, chords = (
            tree_of(positions_of(places, sphere)),
            [chord_of(d, sphere) for d in distances],
        )
        a, b = tree.query_pairs(chords[-1], output_type="ndarray").T
        band = np.searchsorted(chords, np.linalg.norm(tree.data[a] - tree.data[b], axis=1))
        return cls._from_pairs(
            np.append(a, b), np.append(b, a), np.tile(band, 2), len(chords), len(places)
        )

    @classmethod
    def nearest(cls, places: Floats, ranks: Sequence[int], sphere: bool = False) -> Self:
        """Each order holds the neighbours after those before it, up to its rank.

        Sites as near as the last of an order join it, so that the sites' own order never matters.
        """
        tree = tree_of(positions_of(places, sphere))
        reaches = tree.query(tree.data, [rank + 1 for rank in ranks])[0] * (1 + 1e-9)
        found = tree.query_ball_point(tree.data, reaches[:, -1])
        a = np.repeat(np.arange(len(places)), [len(own) for own in found])
        b = np.fromiter(itertools.chain.from_iterable(found), np.int64)
        band = (np.linalg.norm(tree.data[a] - tree.data[b], axis=1)[:, None] > reaches[a]).sum(
            axis=1
        )
        return cls._from_pairs(a[a != b], b[a != b], band[a != b], len(ranks), len(places))

    @classmethod
    def from_graph(cls, adjacency: Any, order: int = 1, standardize: bool = True) -> Self:
        """Order 1 has the graph's own weights, and order k the sites that are k steps away."""
        matrices = [sparse.csr_array(adjacency, dtype=np.float64)]
        links = matrices[0] != 0
        reached, ring = links + sparse.eye_array(links.shape[0], dtype=bool), links
        for _ in range(order - 1):
            ring = (ring @ links) > reached
            matrices.append(ring)
            reached = reached + ring
        return cls(matrices, standardize=standardize)

    @classmethod
    def _from_pairs(cls, a: Integers, b: Integers, band: Integers, orders: int, sites: int) -> Self:
        pairs = ((a[band == n], b[band == n]) for n in range(orders))
        return cls([sparse.coo_array((np.ones(len(own[0])), own), (sites, sites)) for own in pairs])
