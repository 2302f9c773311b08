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
from sthpc.methods.kriging.global_kriging import SINGULAR, GlobalKriging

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
    """Kriging in space and time in which every sample informs every target.

    Parameters
    ----------
    samples, covariance, degree, mean
        As for `GlobalKriging`, with places as rows of (x, y, time) and a `SpaceTimeCovariance`.

    Examples
    --------
    >>> from sthpc.methods import Samples, SpaceTimeCovariance
    >>> joint = {"model": "exponential", "partial_sill": 1, "range": 3}
    >>> settings = {"structure": "metric", "joint": joint, "time_scale": 2}
    >>> covariance = SpaceTimeCovariance.from_settings(settings)
    >>> samples = Samples([[0, 0, 0], [0, 0, 2]], [1.0, 3.0])
    >>> GlobalSpaceTimeKriging(samples, covariance).predict([[0, 0, 1]]).mean.round(3).tolist()
    [2.0]
    """

    _HAS_TIME = True

    def _factorize(self) -> None:
        covariance = self._problem.covariance
        positions = self._problem.positions
        assert isinstance(covariance, SpaceTimeCovariance)
        self._products = covariance.products
        self._is_anisotropic = covariance.is_anisotropic
        self._sites, self._site = distinct(positions[:3])
        self._times, self._time = np.unique(positions[3], return_inverse=True)
        is_complete = self._sites.shape[1] * len(self._times) == len(self._site)
        self._is_panel = is_complete and has_panel_form(covariance)
        if self._is_panel:
            self._diagonalize()
        else:
            super()._factorize()

    def _factors(self, sites: Floats, times: Floats) -> tuple[list[Floats], list[Floats]]:
        """Each product's covariances between these and the panel's own, in space and in time."""
        h = self._problem.covariance.domain.distances(cdist(sites.T, self._sites.T))
        u = np.abs(times[:, None] - self._times)
        azimuth = None
        if self._is_anisotropic:
            azimuth = np.degrees(np.arctan2(*(sites[:2, :, None] - self._sites[:2, None])))
        in_space = [product.in_space(h, azimuth) for product in self._products]
        in_time = [product.in_time(u) for product in self._products]
        return in_space, in_time

    def _diagonalize(self) -> None:
        in_space, in_time = self._factors(self._sites, self._times)
        self._site_basis = u = _common_basis(in_space)
        self._time_basis = v = _common_basis(in_time)
        pairs = zip(in_space, in_time, strict=True)
        spectrum = sum(np.outer((s @ u * u).sum(0), (t @ v * v).sum(0)) for s, t in pairs)
        if not np.min(spectrum) > 0:
            raise InputError(SINGULAR)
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
        explained = np.empty((len(self._gram) + 1, len(site)))
        order = np.argsort(site)
        edges = np.searchsorted(site[order], range(0, sites.shape[1], _TARGETS_AT_ONCE))
        for batch in np.split(order, edges[1:]) if len(site) else ():
            first, last = site[batch[0]], site[batch[-1]]
            needed, when = np.unique(time[batch], return_inverse=True)
            explained[:, batch] = self._at(
                sites[:, first : last + 1], times[needed], site[batch] - first, when
            )
        return explained

    def _at(self, sites: Floats, times: Floats, site: Integers, time: Integers) -> Floats:
        in_space, in_time = self._factors(sites, times)
        p = [s @ self._site_basis for s in in_space]
        q = [t @ self._time_basis for t in in_time]
        is_grid = sites.shape[1] * len(times) <= 8 * len(site)

        def between(left: Floats, middle: Floats, right: Floats) -> Floats:
            if is_grid:
                return (left @ (middle @ right.T))[site, time]
            return np.vecdot((left @ middle)[site], right[time])

        terms = range(len(p))
        rows = [sum(between(p[k], panel, q[k]) for k in terms) for panel in self._weighted]
        squares = (
            (1 + (j != k)) * between(p[j] * p[k], self._inverse, q[j] * q[k])
            for j, k in combinations_with_replacement(terms, 2)
        )
        return np.array([*rows, sum(squares)])

    def _precision(self, members: Integers) -> tuple[Floats, Floats]:
        if not self._is_panel:
            return super()._precision(members)
        site = self._site[members]
        v = self._time_basis[self._time[members]]
        precision = np.empty((len(site), len(site)))
        weighted = np.empty((len(site), len(self._gram)))
        for one in np.unique(site):
            u = self._site_basis[one]
            rows = site == one
            weighted[rows] = v[rows] @ (u @ self._weighted).T
            for other in np.unique(site):
                spectrum = (u * self._site_basis[other]) @ self._inverse
                precision[np.ix_(rows, site == other)] = v[rows] * spectrum @ v[site == other].T
        return precision, weighted


def _common_basis(matrices: list[Floats]) -> Floats:
    """One in which these one or two covariance matrices are diagonal."""
    try:
        return eigh(matrices[0], sum(matrices[1:], matrices[0]))[1]
    except LinAlgError:
        raise InputError(SINGULAR) from None
