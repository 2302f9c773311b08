"""Space-time covariance models fitted to a cube by least squares, as variograms.

The paper's variogram is C0 + C1 (1 - rho) at lag 0 too, so its nugget is an intercept. A true
variogram is 0 there, and its nugget a jump.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.correlogram.condensed import Condensed
from sthpc.methods.covariance.space_time import STRUCTURES, SpaceTimeCovariance
from sthpc.methods.fitting.bounded_least_squares import BoundedLeastSquares
from sthpc.methods.fitting.space_time_form import Form, Scales

# Any other name is that of a covariance family.
MODELS: dict[str, dict[str, Any]] = {
    "bessel": {"model": "matern", "smoothness": 1.0},  # Whittle's r K_1(r)
}
_SHORTEST_RANGE = 0.01  # in lattice steps
_LONGEST_RANGE = 10  # in units of the longest lag
_NOTICEABLE_SHARE = 1e-4  # of the sum of squares
# Each start has a factor on the ranges, a nugget, and a factor on the ranges of a sum's margins.
_STARTS = (1, 0.02, 3), (4, 0.3, 3), (0.7, 0.1, 20)


class Fit(NamedTuple):
    """`ress` is the residual sum of squares over the total. The lists name parameters."""

    settings: dict[str, Any]
    ress: float
    on_bounds: Sequence[str]
    unidentified: Sequence[str]


def form_for(cube: Condensed, structure: str, model: str) -> Form:
    durations, distances = ((_SHORTEST_RANGE, _LONGEST_RANGE * n) for n in cube.longest)
    parts = dict.fromkeys(STRUCTURES[structure][0], MODELS.get(model, {"model": model}))
    return Form({"structure": structure} | parts, Scales(1.0, distances, durations))


def starts_for(cube: Condensed, form: Form) -> Iterator[Floats]:
    """Around the ranges that the correlations at lag 1 suggest."""
    fitted = np.linalg.pinv(cube.in_time) @ cube.target @ np.linalg.pinv(cube.in_space).T
    duration = _exponential_range(fitted[1, 0])
    distance = _exponential_range(fitted[0, 1])
    is_sum = any(unknown.name == "time_scale" for unknown in form.unknowns)
    for stretch, nugget, margins in _STARTS:
        values = {"sill": 1.0, "interaction": 1.0, "time_scale": distance / duration}
        for part, length in (("space", distance), ("time", duration), ("joint", distance)):
            is_margin = part != "joint" and is_sum
            values |= {
                f"{part}.partial_sill": 1 - nugget if part == "joint" else 0.001,
                f"{part}.nugget": 0.001 if is_margin else nugget,
                f"{part}.range": length * (margins if is_margin else stretch),
                f"{part}.exponent": 1.0,
                f"{part}.smoothness": 1.0,
            }
        yield form.point_of(values)


def _exponential_range(correlation_at_lag_1: float) -> float:
    return -1 / math.log(np.clip(correlation_at_lag_1, 0.01, 0.999))


def fitted_values(model: SpaceTimeCovariance, h: Floats, u: Floats, nugget: str) -> Floats:
    """One less the variogram. `nugget` is "intercept" or "jump"."""
    offset = 1e-100 if nugget == "intercept" else 0
    return 1 - model(np.zeros(()), np.zeros(())) + model(h + offset, u + offset)


def fit_cube(cube: Condensed, structure: str, model: str, nugget: str) -> Fit:
    form = form_for(cube, structure, model)

    def errors(points: Floats) -> Floats:
        covariance = form.covariance_at(points[..., None, None])
        values = fitted_values(covariance, cube.distances, cube.durations[:, None], nugget)
        return cube.errors(values)

    problem = BoundedLeastSquares(errors, form.low, form.high)
    point = min(map(problem.descend, starts_for(cube, form)), key=problem.squares)
    point, on_bound = problem.settle(point, allowance=1e-9 * cube.total)
    squares = problem.squares(point) + cube.remainder
    noticeable = _NOTICEABLE_SHARE * squares + 1e-12 * cube.total
    unidentified = _unidentified(problem.slopes(point), on_bound, noticeable)
    names = np.array([unknown.name for unknown in form.unknowns])
    return Fit(
        form.settings_at(point),
        squares / cube.total,
        names[on_bound & ~unidentified].tolist(),
        names[unidentified].tolist(),
    )


def _unidentified(slopes: Floats, on_bound: np.ndarray, noticeable: float) -> np.ndarray:
    """The parameters whose coordinate can move by 1 with no `noticeable` rise in the sum of
    squares, if the other free ones make up for it."""
    sizes = np.linalg.norm(slopes, axis=0)
    unidentified = sizes**2 < noticeable
    for index in np.flatnonzero(~unidentified & ~on_bound):
        others = ~on_bound & (sizes**2 >= noticeable) & (np.arange(len(sizes)) != index)
        directions = np.linalg.qr(slopes[:, others])[0]
        uncompensated = slopes[:, index] - directions @ (directions.T @ slopes[:, index])
        unidentified[index] = uncompensated @ uncompensated < noticeable
    return unidentified
