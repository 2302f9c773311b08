"""The sample space-time variogram and covariance, without an array of the pairs."""

import math
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.compiler.kernels import strict_kernel
from sthpc.methods.covariance.space_time_kernel import positions_in_time
from sthpc.methods.covariance.spatial_kernel import arc_of
from sthpc.methods.fitting.variogram import DEFAULT_BINS, MAX_PAIRS
from sthpc.methods.geometry import chord_of, extent

_DEFAULT_TIME_LAGS = 6


class SpaceTimeVariogram(NamedTuple):
    """An entry for each bin with pairs. Those of a site with itself have a bin of their own."""

    time_lag: Floats
    lower: Floats
    upper: Floats
    pairs: Floats
    distance: Floats
    duration: Floats  # the pairs' mean time lag
    gamma: Floats
    covariance: Floats


def usual_step(times: Floats) -> float:
    """Between successive times; or, if few samples share one, long enough to hold about 30."""
    steps = np.unique(times)
    if len(steps) < 2:
        return 1.0
    if len(steps) > len(times) / 2:
        return float(np.ptp(steps) / max(len(times) / 30, 3 * _DEFAULT_TIME_LAGS))
    gaps = np.diff(steps)
    usual = np.median(gaps)
    is_regular = np.mean(np.abs(gaps / usual - 1) < 0.1) >= 0.5
    return float(usual if is_regular else gaps.mean())


def sample_variogram(
    places: Floats,
    values: Floats,
    sphere: bool = False,
    cutoff: float | None = None,
    bins: int | None = None,
    time_step: float | None = None,
    time_lags: int | None = None,
    max_pairs: float = MAX_PAIRS,
) -> SpaceTimeVariogram:
    """Time lags are rounded to multiples of the step. Past `max_pairs`, only a seeded subset of
    the samples is paired with those that follow."""
    edges = np.linspace(0, cutoff or extent(places[:, :2], sphere) / 3, (bins or DEFAULT_BINS) + 1)
    step, order = time_step or usual_step(places[:, 2]), np.argsort(places[:, 2], kind="stable")
    lags = _DEFAULT_TIME_LAGS if time_lags is None else time_lags
    points = np.ascontiguousarray(positions_in_time(places[order], sphere).T)
    ends = np.searchsorted(points[:, 3], points[:, 3] + (lags + 0.5) * step)
    share = max_pairs / max(np.sum(ends - np.arange(len(ends))), 1)
    firsts = np.flatnonzero(np.random.default_rng(0).random(len(ends)) < share)

    sums = np.zeros((lags + 1, len(edges), 5))
    chords = np.array([chord_of(edge, sphere) for edge in edges])
    _add_pairs(points, values[order] - values.mean(), firsts, ends, chords, step, sphere, sums)
    lag, upper = np.nonzero(sums[..., 0])
    pairs, *totals = sums[lag, upper].T
    distance, duration, squares, products = totals / pairs
    lower = edges[np.maximum(upper - 1, 0)]
    return SpaceTimeVariogram(
        lag.astype(np.float64) * step,
        lower,
        edges[upper],
        pairs,
        distance,
        duration,
        squares / 2,
        products,
    )


@strict_kernel
def _add_pairs(
    points: Floats,
    values: Floats,
    firsts: np.ndarray,
    ends: np.ndarray,
    chords: Floats,
    step: float,
    sphere: bool,
    sums: Floats,
) -> None:
    for i in firsts:
        for j in range(i + 1, ends[i]):
            dx, dy = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
            chord = math.sqrt(dx * dx + dy * dy + (points[j, 2] - points[i, 2]) ** 2)
            if chord > chords[-1]:
                continue
            # No bin is wider than the first, so this guess is never too far.
            k = min(int(chord / chords[1] - 1e-9), len(chords) - 1) if chord else 0
            while chord > chords[k]:
                k += 1
            duration = points[j, 3] - points[i, 3]
            own = sums[min(int(duration / step + 0.5), len(sums) - 1), k]
            own[0] += 1
            own[1] += arc_of(chord) if sphere else chord
            own[2] += duration
            own[3] += (values[j] - values[i]) ** 2
            own[4] += values[i] * values[j]
