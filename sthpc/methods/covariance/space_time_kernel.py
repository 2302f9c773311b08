"""Space-time models in compiled code. A position is that of `geometry`, followed by the time."""

from typing import Any, NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiler import simd
from sthpc.methods.compiler.kernels import inline_kernel, kernel
from sthpc.methods.compiler.simd import WIDTH, Vector, load, store
from sthpc.methods.covariance.space_time import Part, SpaceTimeCovariance
from sthpc.methods.covariance.spatial_kernel import (
    arcs_of,
    correlation_at,
    covariance_matrix,
    forms_and_tables,
)
from sthpc.methods.geometry import positions_of
from sthpc.methods.kriging.problem import Problem


class Packed(NamedTuple):
    """The parts of all terms in a row. Each has, in `numbers`: its partial sill and nugget; the
    weights of h^2 and u^2 in r^2; and, if it ends a term, that term's sill."""

    forms: Integers
    numbers: Floats
    tables: Floats
    sill: float
    sphere: bool


def pack(covariance: SpaceTimeCovariance) -> Packed:
    terms: list[tuple[float, list[tuple[Part | None, float, float]]]] = [
        (sill, [(space, 1, 0), (time, 0, 1)]) for sill, space, time in covariance.products
    ]
    terms.append((1, [(covariance.joint, 1, covariance.time_scale**2)]))
    parts, numbers = [], []
    for sill, factors in terms:
        for part, in_space, in_time in factors:
            if part:
                parts.append(part)
                weights = in_space / part.range**2, in_time / part.range**2
                numbers.append([part.partial_sill, part.nugget, *weights, -1])
        if any(part for part, _, _ in factors):
            numbers[-1][-1] = sill
    forms, tables = forms_and_tables(parts)
    return Packed(forms, np.array(numbers, np.float64), tables, covariance.sill, covariance.sphere)


@inline_kernel
def covariance_at(model: Packed, chords_squared: Vector, lags: Vector, scratch: Floats) -> Vector:
    forms, numbers, tables, _, sphere = model
    h_squared, u_squared = chords_squared, lags * lags
    if sphere:
        arcs = arcs_of(simd.sqrt(chords_squared), scratch)
        h_squared = arcs * arcs
    total, term = simd.spread(0.0), simd.spread(1.0)
    for part in range(len(forms)):
        r_squared = numbers[part, 2] * h_squared + numbers[part, 3] * u_squared
        value = numbers[part, 0] * correlation_at(r_squared, forms[part], tables, scratch)
        term *= simd.where_zero(r_squared, numbers[part, 0] + numbers[part, 1], value)
        if numbers[part, 4] >= 0:
            total, term = total + numbers[part, 4] * term, simd.spread(1.0)
    return total


@kernel
def fill_covariances(
    model: Packed, rows: Floats, columns: Floats, upper_only: bool, out: Floats
) -> None:
    """As in `covariance_kernel`."""
    width, scratch = columns.shape[1], np.empty((1, WIDTH))
    for i in range(rows.shape[1]):
        for first in range(i - i % WIDTH if upper_only else 0, width, WIDTH):
            j = min(first, width - WIDTH)
            dx, dy = load(columns, 0, j) - rows[0, i], load(columns, 1, j) - rows[1, i]
            dz, lags = load(columns, 2, j) - rows[2, i], load(columns, 3, j) - rows[3, i]
            store(out, i, j, covariance_at(model, dx * dx + dy * dy + dz * dz, lags, scratch))


def positions_in_time(places: Floats, sphere: bool) -> Floats:
    return np.vstack([positions_of(places[:, :2], sphere), places[:, 2]])


class SpaceTimeProblem(Problem):
    axes = "x, y, time"

    def _packed(self, covariance: SpaceTimeCovariance) -> Any:
        return pack(covariance)

    def _positions(self, places: Floats) -> Floats:
        return positions_in_time(places, self.model.sphere)

    def covariances(self, rows: Floats, columns: Floats) -> Floats:
        return covariance_matrix(self.model, rows, columns, fill_covariances)
