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
        splines, inside = self._splines, np.clip(x, self.knots[0], self.knots[-1])
        return splines(inside) + splines(inside, 1) * (x - inside)[:, None]

    @property
    def _splines(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots, self.basis, bc_type="natural")

    def penalty(self) -> Floats:
        curvatures, widths = self._splines(self.knots, 2), np.diff(self.knots)[:, None]
        middles, changes = (curvatures[1:] + curvatures[:-1]) / 2, np.diff(curvatures, axis=0)
        return (middles * widths).T @ middles + (changes * widths).T @ changes / 12


class Gam(NamedTuple):
    """The `coefficients` are those of the linear terms, and then of each smooth."""

    smooths: Sequence[Smooth]
    coefficients: Floats
    covariance: Floats
    freedoms: Floats

    def span_of(self, smooth: int) -> slice:
        sizes = [own.basis.shape[1] for own in self.smooths]
        start = len(self.coefficients) - sum(sizes[smooth:])
        return slice(start, start + sizes[smooth])

    def effect(self, smooth: int, x: Floats) -> Floats:
        knots, basis = self.smooths[smooth]
        return Smooth(knots, basis @ self.coefficients[self.span_of(smooth), None])(x)[:, 0]

    def effect_error(self, smooth: int, x: Floats) -> Floats:
        """The Bayesian standard error, were the residuals independent."""
        rows, own = self.smooths[smooth](x), self.span_of(smooth)
        return np.sqrt(np.vecdot(rows @ self.covariance[own, own], rows))


def _smooth_of(x: Floats, most_knots: int) -> Smooth:
    values = np.unique(x)
    if len(values) < 2:  # as when the only site that differs is left out
        return Smooth(values[0] + np.arange(2.0), np.zeros((2, 1)))
    knots = np.quantile(values, np.linspace(0, 1, min(most_knots, len(values))))
    means = Smooth(knots, np.eye(len(knots)))(x).mean(axis=0)
    return Smooth(knots, null_space(means[None]))


def fit_gam(linear: Floats, covariates: Floats, values: Floats, knots: int = 10) -> Gam:
    """`linear` has a column for each unpenalised term, the constant among them."""
    smooths = [_smooth_of(x, knots) for x in covariates.T]
    design = np.hstack([linear, *(own(x) for own, x in zip(smooths, covariates.T, strict=True))])
    level, size = values.mean(), design.shape[1]
    gram, moments = design.T @ design, design.T @ (values - level)
    total, frame = np.sum((values - level) ** 2), Gam(smooths, np.zeros(size), gram, np.empty(0))

    penalties, ranks = np.zeros((len(smooths), size, size)), np.zeros(len(smooths))
    for number, smooth in enumerate(smooths):
        if len(smooth.knots) > 2:
            own, penalty = frame.span_of(number), smooth.penalty()
            penalties[number, own, own] = penalty * np.trace(gram[own, own]) / np.trace(penalty)
            ranks[number] = len(smooth.knots) - 2
    regular, freedom = (
        gram + _RIDGE * np.eye(size) * len(values) / size,
        len(values) - size + ranks.sum(),
    )

    def solved(logs: Floats) -> tuple[Floats, Floats, float, float]:
        factor = cho_factor(regular + np.tensordot(np.exp(logs), penalties, 1))
        coefficients = cho_solve(factor, moments)
        squares = max(total - coefficients @ moments, 1e-14 * total)
        return (
            coefficients,
            cho_solve(factor, np.eye(size)),
            squares,
            np.log(factor[0].diagonal()).sum(),
        )

    def restricted_deviance(logs: Floats) -> tuple[float, Floats]:
        coefficients, inverse, squares, log_root = solved(logs)
        slopes = freedom * (penalties @ coefficients @ coefficients) / squares
        slopes += (penalties * inverse).sum(axis=(1, 2))
        return freedom * np.log(squares) + 2 * log_root - ranks @ logs, np.exp(
            logs
        ) * slopes - ranks

    logs = np.zeros(len(smooths))
    if ranks.any():
        from scipy.optimize import minimize

        bounds, options = [_LOG_PENALTIES] * len(smooths), {"ftol": 1e-13}
        logs = minimize(restricted_deviance, logs - 2, jac=True, bounds=bounds, options=options).x
    coefficients, inverse, squares, _ = solved(logs)
    coefficients[0] += level
    shares = (inverse * gram).sum(axis=1)
    freedoms = np.array([shares[frame.span_of(n)].sum() for n in range(len(smooths))])
    return Gam(smooths, coefficients, inverse * squares / freedom, freedoms)
