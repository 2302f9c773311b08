"""Space-time models in compiled code."""

from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler import simd
from sthpc.methods.compiler.kernels import inline_kernel, kernel
from sthpc.methods.compiler.simd import WIDTH, Vector, load, store
from sthpc.methods.covariance.spatial_kernel import (
    arcs_of,
    correlation_at,
)


class Packed(NamedTuple):
    """The parts of all terms in a row. Each has, in `numbers`: its partial sill and nugget; the
    weights of h^2 and u^2 in r^2; and, if it ends a term, that term's sill."""

    forms: Integers
    numbers: Floats
    tables: Floats
    sill: float
    sphere: bool


@inline_kernel
def covariance_at(model: Packed, chords_squared: Vector, lags: Vector, scratch: Floats) -> Vector:
    forms, numbers, tables, _, sphere = model
    h_squared = chords_squared
    u_squared = lags * lags
    if sphere:
        arcs = arcs_of(simd.sqrt(chords_squared), scratch)
        h_squared = arcs * arcs
    total = simd.spread(0.0)
    term = simd.spread(1.0)
    for part in range(len(forms)):
        r_squared = numbers[part, 2] * h_squared + numbers[part, 3] * u_squared
        value = numbers[part, 0] * correlation_at(r_squared, forms[part], tables, scratch)
        term *= simd.where_zero(r_squared, numbers[part, 0] + numbers[part, 1], value)
        if numbers[part, 4] >= 0:
            total = total + numbers[part, 4] * term
            term = simd.spread(1.0)
    return total


@kernel
def fill_covariances(
    model: Packed, rows: Floats, columns: Floats, upper_only: bool, out: Floats
) -> None:
    """As in `spatial_kernel`."""
    width = columns.shape[1]
    scratch = np.empty((1, WIDTH))
    for i in range(rows.shape[1]):
        for first in range(i - i % WIDTH if upper_only else 0, width, WIDTH):
            j = min(first, width - WIDTH)
            dx, dy = load(columns, 0, j) - rows[0, i], load(columns, 1, j) - rows[1, i]
            dz, lags = load(columns, 2, j) - rows[2, i], load(columns, 3, j) - rows[3, i]
            store(out, i, j, covariance_at(model, dx * dx + dy * dy + dz * dz, lags, scratch))
