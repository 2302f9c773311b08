"""A shift of level at each site, by generalised least squares under a given model of the noise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.model import Starima
from sthpc.methods.starima.operators import stepwise

MOST_SITES = 1000  # their shifts' covariance is a dense matrix


class ShiftSums(NamedTuple):
    """With R the residuals' response to unit shifts: R'R, R' residuals, and R' Sigma R."""

    gram: Floats
    slope: Floats
    robust: Floats


def shift_sums(
    model: Starima, signal: Floats, residuals: Floats, first: int, error_root: Floats
) -> ShiftSums:
    """`signal` is the step over time, differenced and centred as the series is."""
    sites = model.weights.sites
    sums = ShiftSums(np.zeros((sites, sites)), np.zeros(sites), np.zeros((sites, sites)))
    for response, times in _runs(model, signal, first):
        weighted = error_root @ response
        sums.gram[:] += len(times) * response.T @ response
        sums.slope[:] += residuals[times].sum(axis=0) @ response
        sums.robust[:] += len(times) * weighted.T @ weighted
    return sums


def _runs(model: Starima, signal: Floats, first: int) -> Iterator[tuple[Floats, list[int]]]:
    """Each response, with the times that share it: it soon settles, before the step and after."""
    identity = np.eye(model.weights.sites)
    phi = {lag: -matrix for lag, matrix in model.ar.matrices.items()}
    theta = model.ma.matrices
    shocks = (level * identity for level in signal)
    shared = identity
    times: list[int] = []
    for time, response in enumerate(stepwise(shocks, {0: 1} | phi, theta)):
        if times and np.abs(response - shared).max() > 1e-10:
            yield shared, times
            times = []
        if time >= first:
            if not times:
                shared = response
            times.append(time)
    yield shared, times
