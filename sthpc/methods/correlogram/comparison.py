"""Several covariance models fitted to one cube, and compared."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.correlogram.condensed import Condensed
from sthpc.methods.correlogram.fit import Fit, fit_cube, fitted_values
from sthpc.methods.covariance.space_time import SpaceTimeCovariance
from sthpc.methods.steps import Deferred, Step


def fit_each(
    step: Step,
    cube: Deferred[Condensed],
    structures: Sequence[str],
    models: Sequence[str],
    nugget: str,
) -> list[Deferred[Fit]]:
    """A fit for each model within each structure."""
    return [
        step("fit", fit_cube, cube, structure, model, nugget, seconds=0.1)
        for structure, model in product(structures, models)
    ]


def best_first(fits: Sequence[Fit]) -> list[int]:
    """The fits' numbers, by RESS. Of those that agree to five digits, the one listed first leads:
    it is the simpler."""
    rounded = [float(f"{fit.ress + 1e-12:.5g}") for fit in fits]
    return sorted(range(len(fits)), key=lambda number: rounded[number])


def curve_along(axis: str, fit: Fit, lags: Integers, nugget: str) -> Floats:
    """The fitted values at these lags in "time" or in "space", with the other lag 0."""
    model = SpaceTimeCovariance.unchecked(fit.settings)
    lengths = lags.astype(np.float64)
    if axis == "time":
        return fitted_values(model, np.zeros(len(lags)), lengths, nugget)
    return fitted_values(model, lengths, np.zeros(len(lags)), nugget)
