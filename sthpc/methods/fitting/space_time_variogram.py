"""The sample space-time variogram and covariance, without an array of the pairs."""

import math
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.compiler.kernels import strict_kernel
from sthpc.methods.covariance.space_time import SpaceTimeCovariance
from sthpc.methods.covariance.spatial_kernel import arc_of
from sthpc.methods.fitting.variogram import DEFAULT_BINS, Bins
from sthpc.methods.samples import Samples

DEFAULT_TIME_LAGS = 6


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
    azimuth: Floats | None = None  # the pairs' mean, if the bins are by direction


def covariance_in_bins(model: SpaceTimeCovariance, sample: SpaceTimeVariogram) -> Floats:
    """Bins that hold all directions get the model's mean over them."""
    if sample.azimuth is None and model.is_anisotropic:
        azimuths = np.arange(0.0, 180, 5)[:, None]
        return model(sample.distance, sample.duration, azimuths).mean(axis=0)
    return model(sample.distance, sample.duration, sample.azimuth)


def has_shared_times(times: Floats) -> bool:
    """As a network's samples have, and a moving sensor's have not."""
    return len(np.unique(times)) <= len(times) / 2


def usual_step(times: Floats) -> float:
    """Between successive times; or, if few samples share one, long enough to hold about 30."""
    steps = np.unique(times)
    if len(steps) < 2:
        return 1.0
    if not has_shared_times(times):
        return float(np.ptp(steps) / max(len(times) / 30, 3 * DEFAULT_TIME_LAGS))
    gaps = np.diff(steps)
    usual = np.median(gaps)
    is_regular = np.mean(np.abs(gaps / usual - 1) < 0.1) >= 0.5
    return float(usual if is_regular else gaps.mean())


def sample_variogram(samples: Samples, bins: Bins, directions: int = 1) -> SpaceTimeVariogram:
    """Time lags are rounded to multiples of the step. Past `max_pairs`, only a seeded subset of
    the samples is paired with those that follow."""
    domain = samples.domain
    cutoff = bins.cutoff or domain.extent(samples.places) / 3
    edges = np.linspace(0, cutoff, (bins.count or DEFAULT_BINS) + 1)
    step = bins.time_step or usual_step(samples.times)
    lags = DEFAULT_TIME_LAGS if bins.time_lags is None else bins.time_lags
    in_order = samples.select(np.argsort(samples.times, kind="stable"))
    ends = np.searchsorted(in_order.times, in_order.times + (lags + 0.5) * step)
    share = bins.max_pairs / max(np.sum(ends - np.arange(len(ends))), 1)
    firsts = np.flatnonzero(np.random.default_rng(0).random(len(ends)) < share)

    sums = np.zeros((lags + 1, directions, len(edges), 6))
    chords = np.array([domain.chord(edge) for edge in edges])
    points = np.ascontiguousarray(in_order.positions.T)
    centered = in_order.values - samples.values.mean()
    _add_pairs(points, centered, firsts, ends, chords, step, domain.sphere, sums)
    lag, sector, upper = np.nonzero(sums[..., 0])
    pairs, *totals = sums[lag, sector, upper].T
    distance, duration, squares, products, turn = totals / pairs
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
        (sector + turn) * 180 / directions % 180 if directions > 1 else None,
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
    directions = sums.shape[1]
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
            sectors = math.atan2(dx, dy) / math.pi * directions if directions > 1 else 0.0
            nearest = math.floor(sectors + 0.5)
            totals = sums[min(int(duration / step + 0.5), len(sums) - 1), nearest % directions, k]
            totals[0] += 1
            totals[1] += arc_of(chord) if sphere else chord
            totals[2] += duration
            totals[3] += (values[j] - values[i]) ** 2
            totals[4] += values[i] * values[j]
            totals[5] += sectors - nearest
