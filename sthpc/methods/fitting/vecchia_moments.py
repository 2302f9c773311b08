"""The `Moments` of Vecchia's approximation, for any covariance model.

A model is only asked for its values at lags, so it must depend on two positions through their
difference alone. Sixteen terms go side by side through the algebra, one in each lane of a vector.
"""

from collections.abc import Sequence

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.compiler import simd
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.compiler.simd import WIDTH, load, store
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.fitting.moments import Moments

_LAGS_AT_ONCE = 32_768  # they stay in the processor's cache


def vecchia_moments(
    models: Sequence[CovarianceModel],
    steps: Floats,
    positions: Floats,
    columns: Floats,
    sets: np.ndarray,
) -> Moments | None:
    """As `exact_moments`, but summed over the terms that these conditioning `sets` stand for."""
    size = sets.shape[1]
    pairs = size * (size + 1) // 2
    batch_size = WIDTH * max(_LAGS_AT_ONCE // (WIDTH * pairs), 1)
    covariances = np.empty((len(models), batch_size * pairs))
    lags = np.empty((len(positions), batch_size * pairs))
    rows = np.pad(sets, ((0, -len(sets) % batch_size), (0, 0)), mode="edge")
    parts = []
    for start in range(0, len(sets), batch_size):
        batch = np.ascontiguousarray(rows[start : start + batch_size].T)
        _fill_lags(positions.take(batch, axis=1).reshape(-1, batch_size), size, lags)
        models[0].fill_at_lags(models, lags, covariances)
        vectors = np.zeros((len(steps) + len(columns), size, batch_size))
        vectors[len(steps) :] = columns.take(batch, axis=1) * (batch >= 0)
        if batch.min() < 0:
            covariances *= _without_padding(batch)
        variances = np.empty((1, batch_size))
        _whiten(covariances, 1 / steps, size, vectors.reshape(-1, batch_size), variances)
        if not (variances > 0).all():
            return None
        used = min(batch_size, len(sets) - start)
        slopes, whitened = np.split(vectors[..., :used], [len(steps)])
        parts.append(_moments_of(variances[0, :used], slopes, whitened))
    return Moments(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))


def _without_padding(batch: np.ndarray) -> Floats:
    """A factor for each lag, by which the padding of a short set is independent of the rest."""
    later, earlier = np.tril_indices(len(batch))
    is_kept = (batch[earlier] >= 0) | (later == earlier)[:, None]
    return is_kept.reshape(len(later), -1, WIDTH).transpose(1, 0, 2).ravel()


def _moments_of(variances: Floats, slopes: Floats, whitened: Floats) -> Moments:
    """The last axis is that of the terms. In a set, the term's own sample comes last."""
    errors = whitened[:, -1]
    variance_slopes = slopes[:, -1].copy()
    slopes[:, -1] /= 2
    one_side = np.einsum("kit,jit->kjt", slopes, whitened) @ errors.T
    slopes[:, -1] = variance_slopes / np.sqrt(2)
    flat = slopes.reshape(len(slopes), whitened[0].size)
    return Moments(
        float(np.log(variances).sum()),
        errors @ errors.T,
        variance_slopes.sum(axis=1),
        -one_side - one_side.transpose(0, 2, 1),
        flat @ flat.T,
    )


@kernel
def _fill_lags(points: Floats, size: int, lags: Floats) -> None:
    """`points` has `size` rows for each axis. The lags go by vector of terms, then by pair."""
    for axis in range(len(lags)):
        at = 0
        for lane in range(0, points.shape[1], WIDTH):
            for i in range(axis * size, (axis + 1) * size):
                for j in range(axis * size, i + 1):
                    store(lags, axis, at, load(points, i, lane) - load(points, j, lane))
                    at += WIDTH


@kernel
def _whiten(
    covariances: Floats, per_step: Floats, size: int, vectors: Floats, variances: Floats
) -> None:
    """With L L' a set's covariance and w the last row of L^-1, multiply each vector by L^-1.

    `vectors` has `size` rows for each. The first are made here: for each parameter, the slope of
    the covariance times w. `variances` gets the conditional ones, or 0 for a singular set.
    """
    pairs = size * (size + 1) // 2
    factor = np.empty((size, size * WIDTH))  # its diagonal holds the pivots' inverses
    weights = np.empty((size, WIDTH))
    for lane in range(0, vectors.shape[1], WIDTH):
        at = lane * pairs
        for i in range(size):
            for j in range(i + 1):
                total = load(covariances, 0, at)
                at += WIDTH
                for k in range(0, j * WIDTH, WIDTH):
                    total -= load(factor, i, k) * load(factor, j, k)
                if j < i:
                    total *= load(factor, j, j * WIDTH)
                store(factor, i, j * WIDTH, total)
            store(variances, 0, lane, load(factor, i, i * WIDTH))
            for k in range(i * WIDTH, (i + 1) * WIDTH):
                if not factor[i, k] > 0:
                    variances[0, lane] = 0.0
                    return
                factor[i, k] = 1 / np.sqrt(factor[i, k])

        for i in range(size - 1, -1, -1):
            total = simd.spread(1.0 if i == size - 1 else 0.0)
            for j in range(i + 1, size):
                total -= load(factor, j, i * WIDTH) * load(weights, j, 0)
            store(weights, i, 0, total * load(factor, i, i * WIDTH))

        for moved in range(len(per_step)):
            at = lane * pairs
            first = moved * size
            for i in range(size):
                total = simd.spread(0.0)
                for j in range(i + 1):
                    change = load(covariances, moved + 1, at) - load(covariances, 0, at)
                    change *= per_step[moved]
                    at += WIDTH
                    total += change * load(weights, j, 0)
                    mirrored = load(vectors, first + j, lane) + change * load(weights, i, 0)
                    store(vectors, first + j, lane, mirrored)
                store(vectors, first + i, lane, total)

        for first in range(0, len(vectors), size):
            for i in range(size):
                total = load(vectors, first + i, lane)
                for j in range(i):
                    total -= load(factor, i, j * WIDTH) * load(vectors, first + j, lane)
                store(vectors, first + i, lane, total * load(factor, i, i * WIDTH))
