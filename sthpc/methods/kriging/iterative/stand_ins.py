"""The few points that stand in for all samples, when a variance is kriged.

The mean of a cluster's m samples is like one sample at their centre with 1/m of the nugget, if the
field is *even* there: less rough than that noise. Any other cluster is stood for by an even part
of itself, on the targets' side, since that screens off the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.geometry import EARTH_RADIUS_KM
from sthpc.methods.kriging.iterative.clusters import Clusters, distance_to, means_of, nearest_parts

# The variance of a fourth difference, as a share of that for independent values. It is blind to
# the smooth part of a field, which kriging follows from one cluster to the next.
_ROUGHNESS = np.array([70, -112, 56, -16, 2]) / 70
_LEAST_NUGGET = 1e-11  # of the sill, for a cluster
_OCTAVES = 44  # of the distances at which the variogram is tabulated
_STEPS_IN_AN_OCTAVE = 8


class StandIns(NamedTuple):
    """Each is one of the `clusters`. `rows` has the sample that it is, or -1 if it has several."""

    positions: Floats
    nuggets: Floats
    rows: Integers
    clusters: Integers


class Grouping:
    def __init__(self, covariance: Covariance, positions: Floats, clusters: Clusters) -> None:
        self._clusters = clusters
        counts = clusters.counts
        self._of_each = StandIns(
            _centers(positions, clusters, covariance.sphere),
            np.maximum(
                covariance.nugget / counts, min(covariance.nugget, _LEAST_NUGGET * covariance.sill)
            ),
            np.where(counts == 1, clusters.order[clusters.starts], -1),
            np.arange(len(counts)),
        )
        self._shortest = (clusters.radii[0] or 1) * 2.0 ** (4 - _OCTAVES)
        distances = self._shortest * 2 ** np.arange(0, _OCTAVES, 1 / _STEPS_IN_AN_OCTAVE)
        covariances = np.array([without_nugget(covariance, lag * distances) for lag in range(5)])
        self._variogram = covariances[0] - covariances[1]
        roughness = np.interp(clusters.radii, distances, np.abs(_ROUGHNESS @ covariances))
        self._is_even = (counts * roughness < covariance.nugget) | (counts == 1)

    def stand_ins(self, cover: Integers, box: Floats) -> StandIns:
        parts = nearest_parts(self._clusters, cover, self._is_even, box)
        positions, nuggets, rows, _ = self._of_each
        return StandIns(positions.take(parts, axis=1), nuggets[parts], rows[parts], parts)

    def hidden_variances(self, cover: Integers, box: Floats) -> Floats:
        """What each cluster's halves would tell beyond its mean, for a weight of 1."""
        nuggets = self._of_each.nuggets
        return _hidden(self._clusters, cover, box, nuggets, self._variogram, self._shortest)


def _centers(positions: Floats, clusters: Clusters, sphere: bool) -> Floats:
    """Each cluster's mean position."""
    means = means_of(positions, clusters)
    if sphere:
        lengths = np.maximum(np.linalg.norm(means, axis=0), 1e-100)
        means *= np.where(clusters.counts == 1, 1, EARTH_RADIUS_KM / lengths)
    return means


def without_nugget(covariance: Covariance, distances: Floats) -> Floats:
    parts = covariance.components
    terms = [p.partial_sill * p.family.correlation(distances / p.range, p.shape) for p in parts]
    return np.sum(terms, axis=0)


@kernel
def _hidden(
    clusters: Clusters,
    cover: Integers,
    box: Floats,
    nuggets: Floats,
    variogram: Floats,
    shortest: float,
) -> Floats:
    hidden = np.zeros(len(cover))
    for place, cluster in enumerate(cover):
        radius = clusters.radii[cluster]
        if radius > 0:
            reach = radius + distance_to(clusters.centers, cluster, box)
            within = _look_up(variogram, radius / shortest)
            # In a smooth field even close halves give a slope, which holds as far as the box.
            by_slope = (_look_up(variogram, reach / shortest) * radius / reach) ** 2
            hidden[place] = max(within, by_slope / (within + nuggets[cluster] + 1e-300))
    return hidden


@kernel
def _look_up(table: Floats, multiple: float) -> float:
    step = int(_STEPS_IN_AN_OCTAVE * math.log2(multiple) + 0.5)
    return table[min(max(step, 0), len(table) - 1)]
