"""Covariance models in the form that compiled code evaluates, a row of a matrix at a time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler import simd
from sthpc.methods.compiler.kernels import inline_kernel, kernel
from sthpc.methods.compiler.simd import WIDTH, Vector, load, store
from sthpc.methods.covariance.tables import TABLE_PIECES, TABLE_TERMS, look_up, tabulate
from sthpc.methods.geometry import EARTH_RADIUS_KM

# These have kernels of their own. Any other family is read from a table.
_EXPONENTIAL, _SPHERICAL, _GAUSSIAN = -1, -2, -3
_CLOSED_FORMS = {"exponential": _EXPONENTIAL, "spherical": _SPHERICAL, "gaussian": _GAUSSIAN}


class PackedCovariance(NamedTuple):
    forms: Integers  # for each component, a closed form or the index of its table
    partial_sills: Floats
    stretches: Floats
    tables: Floats
    sill: float
    sphere: bool


def forms_and_tables(parts: Sequence[Any]) -> tuple[Integers, Floats]:
    """Of parts that have a `model` and a `shape`."""
    forms: list[int] = []
    tables: list[Floats] = []
    for part in parts:
        forms.append(_CLOSED_FORMS.get(part.model, len(tables)))
        if part.model not in _CLOSED_FORMS:
            tables.append(tabulate(part.model, part.shape))
    return np.array(forms, np.int64), np.array(tables).reshape(-1, TABLE_PIECES, TABLE_TERMS)


_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_LOG2_HIGH, _LOG2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(14))
_ARCSINE = tuple(math.comb(2 * k, k) / 4**k / (2 * k + 1) for k in range(24))


@kernel
def arc_of(chord: float) -> float:
    """The great-circle distance, in km, between positions that this straight line joins."""
    return 2 * EARTH_RADIUS_KM * math.asin(min(chord / (2 * EARTH_RADIUS_KM), 1.0))


@inline_kernel
def _decay(x: Vector) -> Vector:
    """exp(-x) for x >= 0, to two units in the last place."""
    # Stopping at 1e-100 keeps products clear of denormal numbers, which are slow.
    x = simd.minimum(x, 230.0)
    shifted = _ROUNDER - x * (1 / math.log(2))
    halvings = _ROUNDER - shifted
    rest = halvings * _LOG2_HIGH - x + halvings * _LOG2_LOW
    # Two short chains of operations run side by side; one long one would wait on itself.
    square = rest * rest
    even, odd = simd.spread(_TAYLOR[12]), simd.spread(_TAYLOR[13])
    for power in range(10, -1, -2):
        even, odd = even * square + _TAYLOR[power], odd * square + _TAYLOR[power + 1]
    return (even + odd * rest) * simd.power_of_two(shifted)


@inline_kernel
def correlation_at(r_squared: Vector, form: int, tables: Floats, scratch: Floats) -> Vector:
    if form == _GAUSSIAN:
        return _decay(r_squared)
    if form == _EXPONENTIAL:
        return _decay(simd.sqrt(r_squared))
    if form == _SPHERICAL:
        r = simd.minimum(simd.sqrt(r_squared), 1.0)
        return 1.0 - r * (1.5 - 0.5 * r * r)
    store(scratch, 0, 0, simd.sqrt(r_squared))
    for lane in range(WIDTH):
        scratch[0, lane] = look_up(tables, form, scratch[0, lane])
    return load(scratch, 0, 0)


@inline_kernel
def arcs_of(chords: Vector) -> Vector:
    """As `arc_of`, to a few units in the last place."""
    sine = simd.minimum(chords * (0.5 / EARTH_RADIUS_KM), 1.0)
    # Past 30 degrees the series is slow, so it is taken of half the complement.
    small = simd.minimum(sine, simd.sqrt(0.5 - 0.5 * sine))
    square = small * small
    fourth = square * square
    even, odd = simd.spread(_ARCSINE[22]), simd.spread(_ARCSINE[23])
    for term in range(20, -1, -2):
        even, odd = even * fourth + _ARCSINE[term], odd * fourth + _ARCSINE[term + 1]
    angle = small * (even + odd * square)
    return 2 * EARTH_RADIUS_KM * simd.where_zero(small - sine, angle, math.pi / 2 - 2.0 * angle)


@kernel
def fill_covariances(
    model: PackedCovariance, rows: Floats, columns: Floats, upper_only: bool, out: Floats
) -> None:
    """Set out[i, j] to the covariance of the positions rows[:, i] and columns[:, j].

    There must be at least WIDTH columns. `upper_only` skips whole vectors left of the diagonal.
    """
    forms, partial_sills, stretches, tables, sill, sphere = model
    width = columns.shape[1]
    scratch = np.empty((1, WIDTH))
    for i in range(rows.shape[1]):
        for first in range(i - i % WIDTH if upper_only else 0, width, WIDTH):
            j = min(first, width - WIDTH)
            dx, dy = load(columns, 0, j) - rows[0, i], load(columns, 1, j) - rows[1, i]
            squares = dx * dx + dy * dy
            if sphere:
                dz = load(columns, 2, j) - rows[2, i]
                squares += dz * dz
                dx, dy = arcs_of(simd.sqrt(squares)), simd.spread(0.0)

            total = simd.spread(0.0)
            for part in range(len(forms)):
                along = stretches[part, 0, 0] * dx + stretches[part, 0, 1] * dy
                across = stretches[part, 1, 0] * dx + stretches[part, 1, 1] * dy
                r_squared = along * along + across * across
                total += partial_sills[part] * correlation_at(
                    r_squared, forms[part], tables, scratch
                )
            store(out, i, j, simd.where_zero(squares, sill, total))
