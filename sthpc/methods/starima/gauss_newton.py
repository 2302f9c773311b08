"""The search for the least sum of squares."""

from collections.abc import Sequence

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.coefficients import coefficients_of, with_coefficients
from sthpc.methods.starima.least_squares import Objective
from sthpc.methods.starima.model import Starima

_MOST_STEPS = 200
_SHORT_STEP = 0.05
_ROUNDING = 1e-13
_CONVERGED = 1e-14  # of the sum of squares


def minimize(
    objective: Objective, model: Starima, of_noise: Sequence[Objective] = ()
) -> tuple[Starima, bool]:
    """By damped Gauss-Newton steps, which need only sums of the derivatives' products.

    The objectives `of_noise` add to the sum, and depend on the noise's coefficients alone. Returns
    the model, and whether it converged.
    """
    objectives = objective, *of_noise
    model = objective.with_best_links(model)
    names = list(coefficients_of(model, objective.held))
    if not names:
        return model, True
    squares = sum(one.squares_of(model) for one in objectives)
    curvature = _Curvature(len(names))
    damping = 0.0
    for _ in range(_MOST_STEPS):
        values = np.fromiter(coefficients_of(model, objective.held).values(), np.float64)
        gram, slope = _normal_equations(objectives, model, len(names))
        scales = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        hessian = curvature.at(values, gram, slope) * np.outer(scales, scales)
        slope = slope * scales
        while True:
            step = np.linalg.lstsq(hessian + damping * np.eye(len(names)), slope, 1e-13)[0]
            moved = values + scales * step
            trial = with_coefficients(model, dict(zip(names, moved, strict=True)))
            if not step @ slope > _CONVERGED * squares:
                return trial, True
            with np.errstate(all="ignore"):  # a step may leave the invertible region
                trial = objective.with_best_links(trial)
                trial_squares = sum(one.squares_of(trial) for one in objectives)
            if trial_squares < squares * (1 + _ROUNDING):
                break
            damping = max(10 * damping, 1e-4)
        model = trial
        squares = trial_squares
        damping /= 10
    return model, False


def _normal_equations(
    objectives: Sequence[Objective], model: Starima, size: int
) -> tuple[Floats, Floats]:
    gram = np.zeros((size, size))
    slope = np.zeros(size)
    for objective in objectives:
        sums = objective.sums(model)
        own = len(sums) - 1  # the noise's coefficients come first
        gram[:own, :own] += sums[:-1, :-1]
        slope[:own] += sums[:-1, -1]
    return gram, slope


class _Curvature:
    """Gauss-Newton leaves out the residuals' own curvature, and so crawls where a model fits badly.
    This learns it from the change of slope between steps, by rank-one updates."""

    def __init__(self, size: int) -> None:
        self._omitted = np.zeros((size, size))
        self._last: tuple[Floats, Floats, Floats] | None = None

    def at(self, values: Floats, gram: Floats, slope: Floats) -> Floats:
        if self._last:
            last_values, last_gram, last_slope = self._last
            step = values - last_values
            miss = last_slope - slope - ((gram + last_gram) / 2 + self._omitted) @ step
            if np.abs(step).max() > _SHORT_STEP:  # over a long one, the curvature itself changes
                self._omitted[:] = 0
            elif abs(miss @ step) > 1e-3 * np.linalg.norm(miss) * np.linalg.norm(step):
                self._omitted += np.outer(miss, miss) / (miss @ step)
        self._last = values, gram, slope
        is_definite = np.linalg.eigvalsh(0.99 * gram + self._omitted)[0] > 0
        return gram + self._omitted if is_definite else gram
