"""Forecasts with intervals, and the monitoring of new values against them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from sthpc.methods.arrays import Floats
from sthpc.methods.scores import normal_reach
from sthpc.methods.starima.gap_uncertainty import added_variance
from sthpc.methods.starima.gaps import filled_by_forecasts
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
    """Schedules are `planned` for all the steps. Other inputs are forecast from where they end."""
    model, z = problem.refit(parameters)
    known_steps = {name: len(values) for name, values in problem.series.future.items()}
    with np.errstate(over="ignore", invalid="ignore"):  # an unstable model has its own warning
        mean = model.forecast(z, steps, {**problem.continued_inputs(), **planned})
        variance = model.forecast_variance(steps, known_steps)
        if problem.options.has_gaps:
            variance += added_variance(model, np.isnan(problem.z), steps)
        reach = normal_reach(level) * np.sqrt(variance)
    return Forecast(mean, mean - reach, mean + reach, variance)


def monitor(problem: Problem, parameters: Parameters, known: int) -> Monitoring:
    """The model is fitted again to the first `known` times, and the rest are held against it."""
    past = problem.until(known)
    observed = problem.z[known:]
    steps = len(observed)
    model, completed = past.refit(parameters)
    expected = model.forecast(completed, steps, problem.inputs)
    # The inputs are known, so only the noise is uncertain.
    variance = replace(model, transfers={}).forecast_variance(steps)
    step_error = np.sqrt(variance[0])
    if problem.options.has_gaps:
        variance += added_variance(model, np.isnan(past.z), steps)
    z = filled_by_forecasts(model, np.vstack([completed, observed]), problem.inputs)
    standardized = model.residuals(z, problem.inputs)[-steps:] / step_error
    # Right after a gap, a forecast is not one of a single step.
    standardized[np.isnan(observed + problem.z[known - 1 : -1])] = np.nan

    # Satterthwaite's chi-squared, with the mean and the variance of the sum of squares.
    sites = problem.weights.sites
    scored = np.count_nonzero(~np.isnan(standardized), axis=1)
    between_sites = _sum_of_squared_correlations(model, step_error, known) - sites
    overlap = scored + between_sites * scored * (scored - 1) / max(sites * (sites - 1), 1)
    share = scored / np.where(scored, overlap, np.nan)
    squares = np.nansum(standardized**2, axis=1)
    return Monitoring(
        observed,
        expected,
        probability=2 * ndtr(-np.abs(observed - expected) / np.sqrt(variance)),
        step_probability=2 * ndtr(-np.abs(standardized)),
        joint_probability=chdtrc(scored * share, squares * share),
    )


def _sum_of_squared_correlations(model: Starima, step_error: Floats, times: int) -> float:
    """Between the errors of all pairs of sites, less what sampling so many `times` adds."""
    sites = model.weights.sites
    if model.error_root is None:
        return sites
    root = model.error_root / step_error
    return max(np.sum((root @ root.T) ** 2) - sites * (sites - 1) / times, sites)
