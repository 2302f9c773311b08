"""Global space-time kriging: dense, or on a complete panel of sites and times, far more cheaply.

There, a sum of two products S1 x T1 + S2 x T2 is diagonal in one basis of the sites and one of the
times. So the work is that of a matrix of sites and a matrix of times, and not of their product.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import LinAlgError, eigh
from scipy.spatial.distance import cdist

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.covariance.space_time import SpaceTimeCovariance
from sthpc.methods.covariance.space_time_kernel import SpaceTimeProblem
from sthpc.methods.geometry import distances_of
from sthpc.methods.kriging.global_kriging import GlobalKriging
from sthpc.methods.kriging.problem import Samples

_TARGETS_AT_ONCE = 2000


def has_panel_form(covariance: SpaceTimeCovariance) -> bool:
    return covariance.joint is None and len(covariance.products) <= 2


def distinct(columns: Floats) -> tuple[Floats, Integers]:
    """The distinct columns, and which of them each is."""
    order = np.lexsort(columns)
    is_new = np.append(True, (np.diff(columns[:, order]) != 0).any(axis=0))
    which = np.empty_like(order)
    which[order] = np.cumsum(is_new) - 1
    return columns[:, order[is_new]], which


class GlobalSpaceTimeKriging(GlobalKriging):
    """Places are rows of (x, y, time)."""

    def __init__(
        self,
        samples: Samples,
        covariance: SpaceTimeCovariance,
        *,
        degree: int = 0,
        mean: float | None = None,
    ) -> None:
        self._set_up(problem := SpaceTimeProblem(samples, covariance, degree, mean))
        self._covariance = covariance
        self._sites, self._site = distinct(problem.positions[:3])
        self._times, self._time = np.unique(problem.positions[3], return_inverse=True)
        is_complete = self._sites.shape[1] * len(self._times) == len(self._site)
        self._is_panel = is_complete and has_panel_form(covariance)
        if self._is_panel:
            self._diagonalize()
        else:
            self._factorize()

    def _factors(self, sites: Floats, times: Floats) -> tuple[list[Floats], list[Floats]]:
        """Each product's covariances between these and the panel's own."""
        h = distances_of(cdist(sites.T, self._sites.T), self._covariance.sphere)
        u, products = np.abs(times[:, None] - self._times), self._covariance.products
        return (
            [own.sill * own.space(h) if own.space else own.sill + 0 * h for own in products],
            [own.time(u) if own.time else 1 + 0 * u for own in products],
        )

    def _diagonalize(self) -> None:
        in_space, in_time = self._factors(self._sites, self._times)
        try:
            bases = [eigh(own[0], sum(own[1:], own[0]))[1] for own in (in_space, in_time)]
        except LinAlgError:
            raise InputError("The covariance matrix is singular. Add a nugget.") from None
        self._of_sites, self._of_times = u, v = bases
        pairs = zip(in_space, in_time, strict=True)
        spectrum = sum(np.outer((s @ u * u).sum(0), (t @ v * v).sum(0)) for s, t in pairs)
        if not np.min(spectrum) > 0:
            raise InputError("The covariance matrix is singular. Add a nugget.")
        self._inverse: Floats = 1 / np.asarray(spectrum)
        panels = np.empty((self._columns.shape[1], len(u), len(v)))
        panels[:, self._site, self._time] = self._columns.T
        turned = u.T @ panels @ v
        self._weighted = turned * self._inverse
        self._gram = np.tensordot(turned, self._weighted, ([1, 2], [1, 2]))

    def _explained(self, positions: Floats) -> Floats:
        if not self._is_panel:
            return super()._explained(positions)
        sites, site = distinct(positions[:3])
        times, time = np.unique(positions[3], return_inverse=True)
        explained, order = np.empty((len(self._gram) + 1, len(site))), np.argsort(site)
        edges = np.searchsorted(site[order], range(0, sites.shape[1], _TARGETS_AT_ONCE))
        for own in np.split(order, edges[1:]) if len(site) else ():
            first, last = site[own[0]], site[own[-1]]
            needed, when = np.unique(time[own], return_inverse=True)
            explained[:, own] = self._at(
                sites[:, first : last + 1], times[needed], site[own] - first, when
            )
        return explained

    def _at(self, sites: Floats, times: Floats, site: Integers, time: Integers) -> Floats:
        in_space, in_time = self._factors(sites, times)
        p, q = [s @ self._of_sites for s in in_space], [t @ self._of_times for t in in_time]
        is_grid = sites.shape[1] * len(times) <= 8 * len(site)

        def between(left: Floats, middle: Floats, right: Floats) -> Floats:
            if is_grid:
                return (left @ (middle @ right.T))[site, time]
            return np.vecdot((left @ middle)[site], right[time])

        terms = range(len(p))
        rows = [sum(between(p[k], own, q[k]) for k in terms) for own in self._weighted]
        squares = (
            (1 + (j != k)) * between(p[j] * p[k], self._inverse, q[j] * q[k])
            for j, k in combinations_with_replacement(terms, 2)
        )
        return np.array([*rows, sum(squares)])

    def _precision(self, members: Integers) -> tuple[Floats, Floats]:
        if not self._is_panel:
            return super()._precision(members)
        site, v = self._site[members], self._of_times[self._time[members]]
        precision, weighted = (
            np.empty((len(site), len(site))),
            np.empty((len(site), len(self._gram))),
        )
        for one in np.unique(site):
            u, rows = self._of_sites[one], site == one
            weighted[rows] = v[rows] @ (u @ self._weighted).T
            for other in np.unique(site):
                spectrum = (u * self._of_sites[other]) @ self._inverse
                precision[np.ix_(rows, site == other)] = v[rows] * spectrum @ v[site == other].T
        return precision, weighted
