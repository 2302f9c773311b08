"""Covariance models in the form that compiled code evaluates, a row of a matrix at a time."""

import math
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.compiled import decay, kernel
from sthpc.methods.correlation import TABLE_PIECES, TABLE_TERMS, look_up, tabulate
from sthpc.methods.covariance import Covariance
from sthpc.methods.geometry import arc_of

_EXPONENTIAL, _SPHERICAL, _GAUSSIAN = -1, -2, -3
_CLOSED_FORMS = {"exponential": _EXPONENTIAL, "spherical": _SPHERICAL, "gaussian": _GAUSSIAN}


class PackedCovariance(NamedTuple):
    forms: Integers  # for each component, a closed form or the index of its table
    partial_sills: Floats
    stretches: Floats
    tables: Floats
    sill: float
    sphere: bool


def pack(covariance: Covariance) -> PackedCovariance:
    parts = covariance.components
    forms: list[int] = []
    tables: list[Floats] = []
    for part in parts:
        forms.append(_CLOSED_FORMS.get(part.model, len(tables)))
        if part.model not in _CLOSED_FORMS:
            tables.append(tabulate(part.model, part.shape))
    return PackedCovariance(
        np.array(forms, dtype=np.int64),
        np.array([part.partial_sill for part in parts], dtype=np.float64),
        np.array([part.stretch for part in parts]).reshape(-1, 2, 2),
        np.array(tables).reshape(-1, TABLE_PIECES, TABLE_TERMS),
        float(covariance.sill),
        covariance.sphere,
    )


@kernel
def fill_covariances(
    model: PackedCovariance, rows: Floats, columns: Floats, upper_only: bool, out: Floats
) -> None:
    """Set out[i, j] to the covariance of the positions rows[:, i] and columns[:, j]."""
    scaled_lags = np.empty(columns.shape[1])
    for i in range(rows.shape[1]):
        first = i if upper_only else 0
        x, y, z = columns[0, first:], columns[1, first:], columns[2, first:]
        x0, y0, z0 = rows[0, i], rows[1, i], rows[2, i]
        r, row = scaled_lags[: len(x)], out[i, first:]
        for j in range(len(r)):
            row[j] = 0.0
        for part in range(len(model.forms)):
            a, b = model.stretches[part, 0, 0], model.stretches[part, 0, 1]
            c, d = model.stretches[part, 1, 0], model.stretches[part, 1, 1]
            if model.sphere:
                per_km = math.hypot(a, b)
                for j in range(len(r)):
                    r[j] = math.sqrt((x[j] - x0) ** 2 + (y[j] - y0) ** 2 + (z[j] - z0) ** 2)
                for j in range(len(r)):
                    r[j] = per_km * arc_of(r[j])
            else:
                for j in range(len(r)):
                    dx, dy = x[j] - x0, y[j] - y0
                    r[j] = math.sqrt((a * dx + b * dy) ** 2 + (c * dx + d * dy) ** 2)
            form, partial_sill = model.forms[part], model.partial_sills[part]
            if form == _EXPONENTIAL:
                for j in range(len(r)):
                    row[j] += partial_sill * decay(r[j])
            elif form == _GAUSSIAN:
                for j in range(len(r)):
                    row[j] += partial_sill * decay(r[j] * r[j])
            elif form == _SPHERICAL:
                for j in range(len(r)):
                    within = min(r[j], 1.0)
                    row[j] += partial_sill * (1 - within * (1.5 - 0.5 * within * within))
            else:
                table = model.tables[form]
                for j in range(len(r)):
                    row[j] += partial_sill * look_up(table, r[j])
        for j in range(len(r)):
            row[j] = model.sill if (x[j] == x0) & (y[j] == y0) & (z[j] == z0) else row[j]


def covariance_matrix(model: PackedCovariance, rows: Floats, columns: Floats) -> Floats:
    out = np.empty((rows.shape[1], columns.shape[1]))
    fill_covariances(model, np.ascontiguousarray(rows), np.ascontiguousarray(columns), False, out)
    return out
