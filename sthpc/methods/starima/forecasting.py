"""Forecasts with intervals, and the monitoring of new values against them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from sthpc.methods.arrays import Floats
from sthpc.methods.scores import normal_reach
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.parameters import Parameters
from sthpc.methods.starima.problem import Problem


class Forecast(NamedTuple):
    """By step and site."""

    mean: Floats
    lower: Floats
    upper: Floats
    variance: Floats


class Monitoring(NamedTuple):
    """By time and site; `joint_probability` is for all sites together.

    Each probability is that of a deviation as large, either way, if the process is unchanged:
    from the forecast made when monitoring began, or from that of one step before.
    """

    observed: Floats
    expected: Floats
    probability: Floats
    step_probability: Floats
    joint_probability: Floats


def forecast(
    problem: Problem, parameters: Parameters, steps: int, level: float, planned: Inputs
) -> Forecast:
    """The inputs that are `planned` run on into the future. The others are forecast."""
    model = problem.refit(parameters)
    with np.errstate(over="ignore", invalid="ignore"):  # an unstable model has its own warning
        mean = model.forecast(problem.z, steps, {**problem.inputs, **planned})
        variance = model.forecast_variance(steps)
        reach = normal_reach(level) * np.sqrt(variance)
    return Forecast(mean, mean - reach, mean + reach, variance)


def monitor(problem: Problem, parameters: Parameters, known: int) -> Monitoring:
    """The model is fitted again to the first `known` times, and the rest are held against it."""
    past = problem.until(known)
    observed = problem.z[known:]
    steps = len(observed)
    model = past.refit(parameters)
    expected = model.forecast(past.z, steps, problem.inputs)
    # The inputs are known, so only the noise is uncertain.
    variance = replace(model, transfers={}).forecast_variance(steps)
    step_error = np.sqrt(variance[0])
    standardized = model.residuals(problem.z, problem.inputs)[-steps:] / step_error

    # Satterthwaite's chi-squared, with the mean and the variance of the sum of squares.
    sites = problem.weights.sites
    overlap = _sum_of_squared_correlations(model, step_error, known)
    squares = np.vecdot(standardized, standardized)
    return Monitoring(
        observed,
        expected,
        probability=2 * ndtr(-np.abs(observed - expected) / np.sqrt(variance)),
        step_probability=2 * ndtr(-np.abs(standardized)),
        joint_probability=chdtrc(sites**2 / overlap, squares * sites / overlap),
    )


def _sum_of_squared_correlations(model: Starima, step_error: Floats, times: int) -> float:
    """Between the errors of all pairs of sites, less what sampling so many `times` adds."""
    sites = model.weights.sites
    if model.error_root is None:
        return sites
    root = model.error_root / step_error
    return max(np.sum((root @ root.T) ** 2) - sites * (sites - 1) / times, sites)
