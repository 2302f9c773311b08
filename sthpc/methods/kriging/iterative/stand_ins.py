"""The few points that stand in for all samples, when a variance is kriged.

The mean of a cluster's m samples is like one sample at their centre with 1/m of the nugget, if the
field is *even* there: less rough than that noise. Any other cluster is stood for by an even part
of itself, on the targets' side, since that screens off the rest.
"""

from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.geometry import EARTH_RADIUS_KM
from sthpc.methods.kriging.iterative.clusters import Clusters, nearest_parts

# The variance of a fourth difference, as a share of that for independent values. It is blind to
# the smooth part of a field, which kriging follows from one cluster to the next.
_ROUGHNESS = np.array([70, -112, 56, -16, 2]) / 70
_LEAST_NUGGET = 1e-11  # of the sill, for a cluster
_RADII_TABULATED = 200


class StandIns(NamedTuple):
    """`rows` has the sample that each one is, or -1 for a cluster."""

    positions: Floats
    nuggets: Floats
    rows: Integers


class Grouping:
    def __init__(self, covariance: Covariance, positions: Floats, clusters: Clusters) -> None:
        self._covariance = covariance
        self._positions = positions
        self._clusters = clusters
        self._radii = np.geomspace(1e-12, 10, _RADII_TABULATED) * (clusters.radii[0] or 1)
        covariances = np.array([self._covariances(lag * self._radii) for lag in range(5)])
        self._variogram = covariances[0] - covariances[1]
        roughness = np.interp(clusters.radii, self._radii, _ROUGHNESS @ covariances)
        is_noisier = clusters.counts * np.abs(roughness) < covariance.nugget
        self._is_even = is_noisier | (clusters.counts == 1)
        offsets = positions[:, clusters.order] - positions[:, :1]
        self._sums = np.pad(np.cumsum(offsets, axis=1), ((0, 0), (1, 0)))

    def _covariances(self, distances: Floats) -> Floats:
        parts = self._covariance.components
        terms = [p.partial_sill * p.family.correlation(distances / p.range, p.shape) for p in parts]
        return np.sum(terms, axis=0)

    def hidden_variances(self, cover: Integers, box: Floats) -> Floats:
        """What each cluster's halves would tell beyond its mean, for a weight of 1.

        In a smooth field even close halves give a slope, which holds as far as the box.
        """
        clusters = self._clusters
        radii, centers = clusters.radii[cover], clusters.centers[cover]
        reach = radii + np.linalg.norm(centers - np.clip(centers, *box), axis=1)
        within, beyond = np.interp([radii, reach], self._radii, self._variogram)
        noise = self._covariance.nugget / clusters.counts[cover]
        with np.errstate(invalid="ignore", divide="ignore"):
            by_slope = (beyond * radii / reach) ** 2 / (within + noise)
        return np.where(radii > 0, np.fmax(within, by_slope), 0)

    def stand_ins(self, cover: Integers, box: Floats) -> StandIns:
        clusters = self._clusters
        parts = nearest_parts(clusters, cover, self._is_even, box)
        starts, counts = clusters.starts[parts], clusters.counts[parts]
        rows = clusters.order[starts]
        sums = self._sums.take(starts + counts, axis=1) - self._sums.take(starts, axis=1)
        centers = self._positions[:, :1] + sums / counts
        if self._covariance.sphere:
            centers *= EARTH_RADIUS_KM / np.linalg.norm(centers, axis=0)
        positions = np.where(counts == 1, self._positions.take(rows, axis=1), centers)
        nugget = self._covariance.nugget
        nuggets = np.maximum(nugget / counts, min(nugget, _LEAST_NUGGET * self._covariance.sill))
        return StandIns(positions, nuggets, np.where(counts == 1, rows, -1))
