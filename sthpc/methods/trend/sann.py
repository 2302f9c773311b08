"""The spatial artificial neural network (SANN): a mean of the nodes' values under Gaussian kernels.

A node's width is the RMS distance to its K nearest nodes, over the control factor F. The paper
prints the width's square there, which would make results depend on the unit of distance.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from sthpc.methods.arrays import Floats, some_rows
from sthpc.methods.domain import Domain
from sthpc.methods.geometry import tree_of

MOST_NODES = 5000
FACTORS = np.round(np.geomspace(0.5, 6, 12), 1)
_MOST_NEIGHBORS = 10
_NODES_SCORED = 100
_WEIGHTS_AT_ONCE = 100_000


class Tuning(NamedTuple):
    """F and K, and the mean squared error of predicting each node from the others with them."""

    factor: float
    neighbors: int
    error: float


class Sann(NamedTuple):
    domain: Domain
    positions: Floats
    values: Floats
    tuning: Tuning

    def __call__(self, positions: Floats) -> Floats:
        found = np.full(positions.shape[1], self.values[0])
        if len(self.values) > 1:
            nearest = _squares_to_nearest(self.domain, self.positions, self.tuning.neighbors)
            widths = nearest.mean(axis=1) / self.tuning.factor**2
            size = max(_WEIGHTS_AT_ONCE // len(self.values), 1)
            for start in range(0, len(found), size):
                batch = slice(start, start + size)
                squares = _squares_between(self.domain, positions[:, batch], self.positions)
                found[batch] = _weights(squares, widths) @ self.values
        return found


def _squares_between(domain: Domain, rows: Floats, columns: Floats) -> Floats:
    return domain.distances(cdist(rows.T, columns.T)) ** 2


def _squares_to_nearest(domain: Domain, positions: Floats, count: int) -> Floats:
    chords = tree_of(positions).query(positions.T, range(2, count + 2))[0]
    return domain.distances(chords) ** 2


def _weights(squares: Floats, widths: Floats) -> Floats:
    """`widths` are squared. In logarithms, or a target far from every node would give 0 / 0."""
    logs = squares * (-0.5 / widths) - np.log(widths)
    logs -= logs.max(axis=-1, keepdims=True)
    weights = np.exp(np.maximum(logs, -200, out=logs), out=logs)
    return weights / weights.sum(axis=-1, keepdims=True)


class Tuner:
    """Chooses F and K by leaving each node out, of the other nodes' widths too.

    The weights depend on the nodes alone, so times that have the same nodes share one tuner.
    """

    def __init__(self, domain: Domain, positions: Floats) -> None:
        self.positions = positions
        count = positions.shape[1]
        self._rows = rows = some_rows(count, min(_NODES_SCORED, 30_000 // count))
        self._weights: Floats | None = None
        if count < 3:
            return
        most = min(_MOST_NEIGHBORS, count - 2)
        nearest = _squares_to_nearest(domain, positions, most + 1).T[:, None]
        squares = _squares_between(domain, positions[:, rows], positions)
        # A node that had the one left out among its K nearest takes the next in its place.
        replaced = np.maximum(nearest[1:] - squares, 0)
        counts = np.arange(1, most + 1)[:, None, None]
        spreads = (np.cumsum(nearest[:-1], axis=0) + replaced) / counts
        squares[np.arange(len(rows)), rows] = np.inf
        self._weights = np.array([_weights(squares * factor**2, spreads) for factor in FACTORS])

    def __call__(self, values: Floats) -> Tuning:
        if self._weights is None:
            return Tuning(1.0, 1, float(np.ptp(values) ** 2))
        errors = np.mean((self._weights @ values - values[self._rows]) ** 2, axis=-1)
        factor, neighbors = np.unravel_index(np.argmin(errors), errors.shape)
        return Tuning(float(FACTORS[factor]), int(neighbors) + 1, float(errors.min()))
