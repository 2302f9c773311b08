"""The tasks that compute the cube."""

import numpy as np

from sthpc.engine.plan import Tile
from sthpc.engine.results import Summary, Variable
from sthpc.methods.correlogram.condensed import Condenser
from sthpc.methods.correlogram.model import Star

Spans = tuple[tuple[int, int], ...]


def compute_block(
    star: Star, spans: Spans, dtype: str, fitted_lags: tuple[int, int] | None
) -> Tile:
    """Its result is its share of what the fits need. `dtype` is here for the task's key."""
    lags = [np.arange(*span) for span in spans]
    block = star.correlations(*lags)
    sums = Condenser(*fitted_lags).sums(block, *lags) if fitted_lags and block.any() else {}
    return Tile({"correlation": block}, sums)


def describe_cube(star: Star, longest: tuple[int, int]) -> Summary:
    error, (at_once, later) = star.error_estimate(*longest), star.correlations([0, 1], [0], [0, 1])
    neighbors = (
        f"{later[0, 0]:.6g} in time, {at_once[0, 1]:.6g} in space, {later[0, 1]:.6g} in both"
    )
    about = {"long_name": "estimate of the largest absolute error of a correlation, in float64"}
    return Summary(
        {"quadrature_error": Variable(error, (), about)},
        lines={"At lag 1": neighbors, "Error": f"about {error:.1g} at most"},
    )


def conclude(cube: Summary, fits: Summary | None, _sums: object) -> Summary:
    return cube | (fits or Summary())
