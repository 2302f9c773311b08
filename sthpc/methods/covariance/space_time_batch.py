"""Many space-time models of one form at the same lags, as a likelihood's slopes need them.

Each differs from the first in one number, so they have nearly all their correlations in common.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler import simd
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.compiler.simd import WIDTH, load, store
from sthpc.methods.covariance.space_time_kernel import (
    IN_SPACE,
    NUGGET,
    PARTIAL_SILL,
    TERM_SILL,
    squared_distances,
    squared_lag,
)
from sthpc.methods.covariance.space_time_parts import Part
from sthpc.methods.covariance.spatial_kernel import correlation_at, forms_and_tables


class Batch(NamedTuple):
    """The first three are of the distinct correlations, as in `Packed`.

    `numbers` and `correlation_of` are over the models and their parts.
    """

    forms: Integers
    shapes: Floats
    tables: Floats
    numbers: Floats
    correlation_of: Integers
    sphere: bool

    @classmethod
    def of(cls, parts: Sequence[Sequence[Part]], numbers: Floats, sphere: bool) -> "Batch":
        distinct: dict[tuple[str, str, bytes], int] = {}
        correlation_of = np.empty(numbers.shape[:2], np.int64)
        for model, number in np.ndindex(correlation_of.shape):
            part = parts[model][number]
            key = part.model, repr(part.shape), numbers[model, number, IN_SPACE:].tobytes()
            correlation_of[model, number] = distinct.setdefault(key, len(distinct))
        first = np.unique(correlation_of, return_index=True)[1]
        models, rows = np.unravel_index(first, correlation_of.shape)
        forms, tables = forms_and_tables([parts[m][n] for m, n in zip(models, rows, strict=True)])
        return cls(forms, numbers[models, rows], tables, numbers, correlation_of, sphere)


@kernel
def fill_batch(batch: Batch, lags: Floats, out: Floats) -> None:
    """As `CovarianceModel.fill_at_lags`."""
    forms, shapes, tables, numbers, correlation_of, sphere = batch
    scratch = np.empty((1, WIDTH))
    correlations = np.empty((len(forms), WIDTH))
    at_zero = np.empty((len(forms), WIDTH))
    for j in range(0, lags.shape[1], WIDTH):
        dx, dy, dz, u = load(lags, 0, j), load(lags, 1, j), load(lags, 2, j), load(lags, 3, j)
        h_squared = squared_distances(dx * dx + dy * dy + dz * dz, sphere)
        for k in range(len(forms)):
            r_squared = squared_lag(shapes, k, h_squared, u * u, dx, dy, 0.0)
            store(correlations, k, 0, correlation_at(r_squared, forms[k], tables, scratch))
            store(at_zero, k, 0, simd.where_zero(r_squared, 1.0, 0.0))
        for model in range(len(numbers)):
            total = simd.spread(0.0)
            term = simd.spread(1.0)
            for part in range(numbers.shape[1]):
                k = correlation_of[model, part]
                value = numbers[model, part, PARTIAL_SILL] * load(correlations, k, 0)
                term *= value + numbers[model, part, NUGGET] * load(at_zero, k, 0)
                if numbers[model, part, TERM_SILL] >= 0:
                    total = total + numbers[model, part, TERM_SILL] * term
                    term = simd.spread(1.0)
            store(out, model, j, total)
