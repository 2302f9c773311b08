"""Additive models: penalised cubic splines, with their smoothness chosen by REML.

The splines are natural, with knots at quantiles of a covariate's distinct values, and are penalised
by their integrated squared curvature. Each sums to 0 over the samples.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, null_space

from sthpc.methods.arrays import Floats

_LOG_PENALTIES = -14, 20
_RIDGE = 1e-9  # terms that repeat each other then share their effect, and the system stays regular


class Smooth(NamedTuple):
    """`basis` holds, in each column, a spline's values at the knots."""

    knots: Floats
    basis: Floats

    def __call__(self, x: Floats) -> Floats:
        """Beyond the outer knots, each spline goes straight on."""
        splines = self._splines
        inside = np.clip(x, self.knots[0], self.knots[-1])
        return splines(inside) + splines(inside, 1) * (x - inside)[:, None]

    @property
    def _splines(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots, self.basis, bc_type="natural")

    def penalty(self) -> Floats:
        curvatures = self._splines(self.knots, 2)
        widths = np.diff(self.knots)[:, None]
        middles = (curvatures[1:] + curvatures[:-1]) / 2
        changes = np.diff(curvatures, axis=0)
        return (middles * widths).T @ middles + (changes * widths).T @ changes / 12


class Gam(NamedTuple):
    """The `coefficients` are those of the linear terms, and then of each smooth."""

    smooths: Sequence[Smooth]
    coefficients: Floats
    covariance: Floats
    freedoms: Floats

    def span_of(self, smooth: int) -> slice:
        return _span_of(smooth, self.smooths, len(self.coefficients))

    def effect(self, smooth: int, x: Floats) -> Floats:
        knots, basis = self.smooths[smooth]
        return Smooth(knots, basis @ self.coefficients[self.span_of(smooth), None])(x)[:, 0]

    def effect_error(self, smooth: int, x: Floats) -> Floats:
        """The Bayesian standard error, were the residuals independent."""
        rows = self.smooths[smooth](x)
        span = self.span_of(smooth)
        return np.sqrt(np.vecdot(rows @ self.covariance[span, span], rows))


def _span_of(number: int, smooths: Sequence[Smooth], coefficients: int) -> slice:
    sizes = [smooth.basis.shape[1] for smooth in smooths]
    start = coefficients - sum(sizes[number:])
    return slice(start, start + sizes[number])


def _smooth_of(x: Floats, most_knots: int) -> Smooth:
    values = np.unique(x)
    if len(values) < 2:  # as when the only site that differs is left out
        return Smooth(values[0] + np.arange(2.0), np.zeros((2, 1)))
    knots = np.quantile(values, np.linspace(0, 1, min(most_knots, len(values))))
    means = Smooth(knots, np.eye(len(knots)))(x).mean(axis=0)
    return Smooth(knots, null_space(means[None]))


class _PenalizedFit(NamedTuple):
    coefficients: Floats
    inverse: Floats  # of the penalised Gram matrix
    squares: float
    log_root_determinant: float


def fit_gam(linear: Floats, covariates: Floats, values: Floats, knots: int = 10) -> Gam:
    """`linear` has a column for each unpenalised term, the constant among them."""
    smooths = [_smooth_of(x, knots) for x in covariates.T]
    splines = (smooth(x) for smooth, x in zip(smooths, covariates.T, strict=True))
    design = np.hstack([linear, *splines])
    size = design.shape[1]
    level = values.mean()
    gram = design.T @ design
    moments = design.T @ (values - level)
    total = np.sum((values - level) ** 2)
    spans = [_span_of(number, smooths, size) for number in range(len(smooths))]

    penalties = np.zeros((len(smooths), size, size))
    ranks = np.zeros(len(smooths))
    for number, (smooth, span) in enumerate(zip(smooths, spans, strict=True)):
        if len(smooth.knots) > 2:
            penalty = smooth.penalty()
            penalties[number, span, span] = penalty * np.trace(gram[span, span]) / np.trace(penalty)
            ranks[number] = len(smooth.knots) - 2
    regular = gram + _RIDGE * np.eye(size) * len(values) / size
    freedom = len(values) - size + ranks.sum()

    def solved(logs: Floats) -> _PenalizedFit:
        factor = cho_factor(regular + np.tensordot(np.exp(logs), penalties, 1))
        coefficients = cho_solve(factor, moments)
        squares = max(total - coefficients @ moments, 1e-14 * total)
        inverse = cho_solve(factor, np.eye(size))
        return _PenalizedFit(coefficients, inverse, squares, np.log(factor[0].diagonal()).sum())

    def restricted_deviance(logs: Floats) -> tuple[float, Floats]:
        coefficients, inverse, squares, log_root = solved(logs)
        deviance = freedom * np.log(squares) + 2 * log_root - ranks @ logs
        slopes = freedom * (penalties @ coefficients @ coefficients) / squares
        slopes += (penalties * inverse).sum(axis=(1, 2))
        return deviance, np.exp(logs) * slopes - ranks

    logs = np.zeros(len(smooths))
    if ranks.any() and total > 0:  # equal values, as in a fold of dry gauges, suit any penalty
        from scipy.optimize import minimize

        bounds = [_LOG_PENALTIES] * len(smooths)
        options = {"ftol": 1e-13}
        logs = minimize(restricted_deviance, logs - 2, jac=True, bounds=bounds, options=options).x
    coefficients, inverse, squares, _ = solved(logs)
    coefficients[0] += level
    shares = (inverse * gram).sum(axis=1)
    freedoms = np.array([shares[span].sum() for span in spans])
    return Gam(smooths, coefficients, inverse * squares / freedom, freedoms)
