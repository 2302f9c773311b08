"""What the posterior says of lambda and theta."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from sthpc.methods.arrays import Floats
from sthpc.methods.btg.node import Node
from sthpc.methods.btg.prior import Prior
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.rules import Rule

LEVELS = np.concatenate([[0.005], np.arange(1, 40) / 40, [0.995]])
_AT_THE_END = 1e-3
_NO_WORSE = 1e-3  # in the log likelihood


class Marginal(NamedTuple):
    mean: float
    deviation: float
    quantiles: Floats  # at LEVELS


class Parameters(NamedTuple):
    """By the parameters' names."""

    marginals: dict[str, Marginal]
    most_probable: dict[str, float]
    without_maximum: tuple[str, ...] = ()


def marginals(problem: Problem, rule: Rule) -> dict[str, Marginal]:
    weights = rule.weights
    found = {"lambda": _describe(rule.powers.ravel(), weights.ravel())}
    # A grid is too coarse for quantiles without a smooth curve through it.
    if rule.powers.shape[1] > 1:
        grid = rule.powers[0]
        widths = np.exp(rule.log_prior[0] - rule.log_prior[0].max())
        curve = CubicSpline(grid, np.log(weights.sum(axis=0) / widths + 1e-300))
        fine = np.linspace(grid[0], grid[-1], 2000)
        smooth = _describe(fine, np.exp(curve(fine)))
        found["lambda"] = found["lambda"]._replace(quantiles=smooth.quantiles)
    for name, values in zip(problem.prior.names, rule.theta.T, strict=True):
        found[name] = _describe(values, weights.sum(axis=1))
    return found


def _describe(values: Floats, weights: Floats) -> Marginal:
    order = np.argsort(values)
    values = values[order]
    weights = weights[order] / weights.sum()
    mean = values[0] + weights @ (values - values[0])
    quantiles = np.interp(LEVELS, np.cumsum(weights) - weights / 2, values)
    return Marginal(float(mean), float(np.sqrt(weights @ (values - mean) ** 2)), quantiles)


def most_probable(problem: Problem, rule: Rule) -> dict[str, float]:
    """As in the paper, the maximum of p(z | theta, lambda) within the prior's spans.

    A parameter that has none, since the likelihood rises up to an open end of its span, is given
    as that end, which may be infinite.
    """
    prior = problem.prior
    row, column = np.unravel_index(np.argmax(rule.log_likelihood), rule.log_likelihood.shape)
    best = np.append(rule.powers[row, column], rule.theta[row])
    # Open ends, such as theta1 = 1, are no correlation at all.
    inner = prior.theta_at(np.array([[0.0], [1.0]]).repeat(len(prior.free), axis=1))
    low, high = np.column_stack([prior.power, inner])
    free = low < high

    def cost(values: Floats) -> float:
        trial = best.copy()
        trial[free] = values
        return min(-Node(problem, trial[1:]).log_likelihood(trial[:1])[0], 1e30)

    if free.any():
        bounds = list(zip(low[free], high[free], strict=True))
        options = {"xatol": 1e-4, "fatol": 1e-6}
        found = minimize(cost, best[free], method="Nelder-Mead", bounds=bounds, options=options)
        best[free] = found.x
    values = dict(zip(["lambda", *prior.names], best.tolist(), strict=True))
    highest = cost(best[free])
    for index in prior.free:
        for end in prior.open_ends(index):
            nearly = best.copy()
            nearly[index + 1] = (low if end == prior.spans[index][0] else high)[index + 1]
            # At the very end the matrix may be singular, and then the search stops just short.
            has_arrived = end == 1 and best[index + 1] > 1 - _AT_THE_END
            if has_arrived or cost(nearly[free]) <= highest + _NO_WORSE:
                values[prior.names[index]] = end
    return values


def without_maximum(prior: Prior, values: Mapping[str, float]) -> tuple[str, ...]:
    """The parameters whose `most_probable` values are open ends."""
    return tuple(prior.names[i] for i in prior.free if values[prior.names[i]] in prior.open_ends(i))
