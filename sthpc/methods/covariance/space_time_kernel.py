"""Space-time models in compiled code."""

import math
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler import simd
from sthpc.methods.compiler.kernels import inline_kernel, kernel
from sthpc.methods.compiler.simd import WIDTH, Vector, load, store
from sthpc.methods.covariance.space_time_parts import Part
from sthpc.methods.covariance.spatial_kernel import arcs_of, correlation_at

# A part's numbers. If it ends a term, it has that term's sill, and otherwise -1. The rest make
# r^2 = IN_SPACE (h^2 + (ACROSS_X dx + ACROSS_Y dy)^2) + IN_TIME u^2. STRETCH is 1 / ratio.
PARTIAL_SILL, NUGGET, TERM_SILL, IN_SPACE, IN_TIME, ACROSS_X, ACROSS_Y, STRETCH = range(8)


class Packed(NamedTuple):
    """The parts of all terms, with a row of `numbers` for each."""

    forms: Integers
    numbers: Floats
    tables: Floats
    sill: float
    sphere: bool


def numbers_of(part: Part, in_space: float, in_time: float) -> list[float]:
    """For a part whose squared lag is in_space h^2 + in_time u^2."""
    weights = in_space / part.range**2, in_time / part.range**2
    excess = math.sqrt(max(part.ratio**-2 - 1, 0))
    azimuth = math.radians(part.azimuth)
    across = excess * math.cos(azimuth), -excess * math.sin(azimuth)
    return [part.partial_sill, part.nugget, -1, *weights, *across, 1 / part.ratio]


@inline_kernel
def at_least_zero(x: Vector) -> Vector:
    return 0.0 - simd.minimum(0.0 - x, 0.0)


@inline_kernel
def squared_distances(chords_squared: Vector, sphere: bool) -> Vector:
    if not sphere:
        return chords_squared
    arcs = arcs_of(simd.sqrt(chords_squared))
    return arcs * arcs


@inline_kernel
def squared_lag(
    numbers: Floats,
    part: int,
    h_squared: Vector,
    u_squared: Vector,
    dx: Vector,
    dy: Vector,
    further: float,
) -> Vector:
    """r^2 of a part. `further` has been added to h already, but not to (dx, dy)."""
    if numbers[part, STRETCH] > 1:
        across = numbers[part, ACROSS_X] * dx + numbers[part, ACROSS_Y] * dy
        h_squared = dx * dx + dy * dy + across * across
        if further:  # at most, it all runs across the azimuth
            h = at_least_zero(simd.sqrt(h_squared) + further * numbers[part, STRETCH])
            h_squared = h * h
    return numbers[part, IN_SPACE] * h_squared + numbers[part, IN_TIME] * u_squared


@inline_kernel
def covariance_at(
    model: Packed,
    chords_squared: Vector,
    lags: Vector,
    dx: Vector,
    dy: Vector,
    further: float,
    scratch: Floats,
) -> Vector:
    """The last three lags are as in `squared_lag`."""
    forms, numbers, tables, _, sphere = model
    h_squared = squared_distances(chords_squared, sphere)
    u_squared = lags * lags
    total = simd.spread(0.0)
    term = simd.spread(1.0)
    for part in range(len(forms)):
        r_squared = squared_lag(numbers, part, h_squared, u_squared, dx, dy, further)
        partial_sill = numbers[part, PARTIAL_SILL]
        value = partial_sill * correlation_at(r_squared, forms[part], tables, scratch)
        term *= simd.where_zero(r_squared, partial_sill + numbers[part, NUGGET], value)
        if numbers[part, TERM_SILL] >= 0:
            total = total + numbers[part, TERM_SILL] * term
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
            squares = dx * dx + dy * dy + dz * dz
            store(out, i, j, covariance_at(model, squares, lags, dx, dy, 0.0, scratch))
