"""The tasks that make arrays of times by sites, residuals and simulations, and that write them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sthpc.engine.plan import Tile
from sthpc.methods.arrays import Floats
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.operators import terms_in
from sthpc.methods.starima.problem import Differencing, Problem
from sthpc.methods.starima.selection import Choice
from sthpc.methods.starima.simulation import simulate
from sthpc.methods.starima.weights import Weights


@dataclass(frozen=True)
class GivenModel:
    """That of a job without data. The coefficients have a row for each time lag."""

    phi: Sequence[Sequence[float]]
    theta: Sequence[Sequence[float]]
    sigma: float
    differencing: Differencing


def residuals(problem: Problem, model: Choice) -> dict[str, Floats]:
    """NaN where the value is missing."""
    fitted, z = problem.model(model.best), problem.z
    if problem.options.has_gaps:
        z = problem.fit(model.best).completed
    found = fitted.residuals(z, problem.inputs)
    if problem.options.has_gaps:
        found = np.where(np.isnan(problem.z[fitted.lost :]), np.nan, found)
    return {"residuals/residual": found}


def simulate_fitted(
    problem: Problem, model: Choice, steps: int, seed: int, planned: Inputs
) -> dict[str, Floats]:
    series = simulate(problem, model.best, steps, seed, planned)
    inputs = {f"simulation/input_{name}": values for name, values in series.inputs.items()}
    return {"simulation/value": series.z} | inputs


def simulate_given(weights: Weights, given: GivenModel, steps: int, seed: int) -> dict[str, Floats]:
    phi = terms_in(given.phi)
    theta = terms_in(given.theta)
    z, _ = Starima(weights, phi, theta, given.sigma, 0.0, *given.differencing).simulate(steps, seed)
    return {"simulation/value": z}


def slice_tile(arrays: Mapping[str, Floats], start: int, stop: int) -> Tile:
    return Tile({name: values[start:stop] for name, values in arrays.items()}, {})
