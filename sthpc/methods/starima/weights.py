"""Sparse spatial weights, by order."""

import itertools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.domain import PLANE, Domain
from sthpc.methods.geometry import tree_of

_SAME_DISTANCE = 1e-6


class Weights:
    """Which sites neighbour which, by spatial order. Order 0 is the site itself.

    Parameters
    ----------
    matrices
        A square matrix, dense or sparse, for each spatial order from 1. Row i holds the weights of
        site i's neighbours. A single series needs none.
    sites
        How many there are; by default as many as the matrices have rows, or 1.
    standardize
        Whether to scale each row to sum to 1.

    Attributes
    ----------
    matrices
        The sparse matrices from order 0, which is the identity.

    Examples
    --------
    >>> weights = Weights([[[0, 1, 3], [1, 0, 0], [1, 0, 0]]])
    >>> weights.sites, weights.order
    (3, 1)
    >>> weights.matrices[1].toarray()[0].tolist()
    [0.0, 0.25, 0.75]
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
        """For a regular grid whose sites are numbered row by row; a line has one row.

        Each spatial order, up to `order`, is the next distance that occurs: first the sites across
        an edge, and then those across a corner.

        >>> Weights.lattice(rows=3, columns=3, order=2).matrices[2][[4]].indices.tolist()
        [0, 2, 6, 8]
        """
        return cls.by_distance(np.array(list(np.ndindex(rows, columns)), np.float64), order)

    @classmethod
    def by_distance(cls, places: Floats, order: int) -> Self:
        """Each order is the next distance that occurs, as in the paper's Figure 1."""
        tree = tree_of(_positions(places, PLANE))
        nearest = tree.query(tree.data, min(len(places), 8 * order + 1))[0]
        distances = np.unique(nearest[nearest > 0])
        distances = distances[np.diff(distances, prepend=0) > _SAME_DISTANCE * distances][:order]
        edges = np.zeros(order)
        if len(distances):
            edges = np.pad(distances, (0, order - len(distances)), "edge")
        return cls.bands(places, (edges * (1 + _SAME_DISTANCE)).tolist())

    @classmethod
    def bands(cls, places: Floats, distances: Sequence[float], sphere: bool = False) -> Self:
        """By distance: each order reaches from the distance before it up to its own.

        `places` has a row of (x, y) for each site, and `distances` rise, in the same unit. On the
        `sphere`, places are (longitude, latitude) in degrees, and distances are in km.

        >>> weights = Weights.bands([[0, 0], [1, 0], [5, 0]], distances=[2, 6])
        >>> [matrix.toarray()[0].tolist() for matrix in weights.matrices]
        [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
        """
        tree = tree_of(_positions(places, Domain(sphere)))
        chords = [Domain(sphere).chord(distance) for distance in distances]
        a, b = tree.query_pairs(chords[-1], output_type="ndarray").T
        band = np.searchsorted(chords, np.linalg.norm(tree.data[a] - tree.data[b], axis=1))
        return cls._from_pairs(
            np.append(a, b), np.append(b, a), np.tile(band, 2), len(chords), len(places)
        )

    @classmethod
    def nearest(cls, places: Floats, ranks: Sequence[int], sphere: bool = False) -> Self:
        """By rank: each order holds the neighbours after those before it, up to its rank.

        `places` and `sphere` are as in `bands`. Sites as near as the last of an order join it, so
        that the order of the sites never matters.

        >>> weights = Weights.nearest([[0, 0], [1, 0], [3, 0], [7, 0]], ranks=[1, 3])
        >>> weights.matrices[2].toarray()[0].tolist()
        [0.0, 0.0, 0.5, 0.5]
        """
        tree = tree_of(_positions(places, Domain(sphere)))
        reaches = tree.query(tree.data, [rank + 1 for rank in ranks])[0] * (1 + 1e-9)
        within = tree.query_ball_point(tree.data, reaches[:, -1])
        a = np.repeat(np.arange(len(places)), [len(neighbors) for neighbors in within])
        b = np.fromiter(itertools.chain.from_iterable(within), np.int64)
        distances = np.linalg.norm(tree.data[a] - tree.data[b], axis=1)
        band = (distances[:, None] > reaches[a]).sum(axis=1)
        return cls._from_pairs(a[a != b], b[a != b], band[a != b], len(ranks), len(places))

    @classmethod
    def from_graph(cls, adjacency: Any, order: int = 1, standardize: bool = True) -> Self:
        """From a graph's square `adjacency` matrix, dense or sparse, up to this spatial `order`.

        Order 1 has the graph's own weights, and order k the sites that are k steps away.

        >>> chain = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
        >>> Weights.from_graph(chain, order=2).matrices[2].toarray()[0].tolist()
        [0.0, 0.0, 1.0]
        """
        matrices = [sparse.csr_array(adjacency, dtype=np.float64)]
        links = matrices[0] != 0
        reached = links + sparse.eye_array(links.shape[0], dtype=bool)
        ring = links
        for _ in range(order - 1):
            ring = (ring @ links) > reached
            matrices.append(ring)
            reached = reached + ring
        return cls(matrices, standardize=standardize)

    @classmethod
    def _from_pairs(cls, a: Integers, b: Integers, band: Integers, orders: int, sites: int) -> Self:
        """Site `a` has the neighbour `b`, at the spatial order `band` + 1."""
        matrices = []
        for number in range(orders):
            pairs = a[band == number], b[band == number]
            matrices.append(sparse.coo_array((np.ones(len(pairs[0])), pairs), (sites, sites)))
        return cls(matrices)


def _positions(places: Floats, domain: Domain) -> Floats:
    if np.shape(places)[1:] != (len(domain.axes),):
        raise InputError(f"The sites need one row of ({', '.join(domain.axes)}) each.")
    return domain.positions(places)
