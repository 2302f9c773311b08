"""Preconditioned conjugate gradients, for all rows of a `System` at once.

A residual r is measured by the root of r' C^-1 r. Then a prediction that is corrected by kriging
r from its near samples errs by at most that, times the root of its variance's relative excess, in
kriging standard deviations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from sthpc.errors import InputError
from sthpc.methods.arrays import Booleans, Floats, some_rows
from sthpc.methods.kriging.iterative.narrow_factor import NarrowFactor
from sthpc.methods.kriging.iterative.system import System
from sthpc.methods.kriging.iterative.wide_factor import WideFactor

TOLERANCE = 0.003
WAY_OUT = (
    "The covariance is too smooth for so many samples. Give it a larger nugget, or krige in a "
    "window, with neighbors.count = 100."
)
_TREND_TOLERANCE = 0.001  # its errors count once for each term and each standard error
# Values that are so many times rougher than their model have too few digits for its tolerances.
_ROUGHEST = 1000
_LOWEST_DEGREE = 6
_HIGHEST_DEGREE = 28
_BEST_GAIN_OF_A_DEGREE = 6
_PROBES = 128
_SERIES_TOLERANCE = 7e-5  # in standard deviations of kriging between the samples
_WORST_SERIES_ERROR = 5e-4
# Kriging a smooth field past its samples gives hundreds of them large weights of both signs, and
# so magnifies the series' errors.
_SERIES_TOLERANCE_IF_SMOOTH = 1e-5


class State(NamedTuple):
    """Of the solve for `mixing` times the right sides. Once it has ended, `direction` is None.

    `squared_norms` are the residuals' as the preconditioner measures them. `deviation` is a low
    standard deviation of kriging between the samples.
    """

    mixing: Floats
    deviation: float
    degree: int
    iterations: int
    weights: Floats
    residual: Floats
    squared_norms: Floats
    direction: Floats | None


class Solution(NamedTuple):
    """The dual `weights`, and what their sums of this `degree` leave of the right sides."""

    weights: Floats
    residual: Floats
    degree: int
    iterations: int


@dataclass(frozen=True)
class Solver:
    system: System
    factors: Sequence[NarrowFactor | WideFactor]  # the parts of the preconditioner

    def begin(self, deviation: float) -> State:
        mixing = self._mixing()
        residual = mixing @ self.system.right_sides
        guess = self._precondition(residual)
        degree = self._degree_for(guess, _LOWEST_DEGREE, deviation)
        norms = np.vecdot(residual, guess)
        weights = np.zeros_like(residual)
        return self._checked(State(mixing, deviation, degree, 0, weights, residual, norms, guess))

    def restart(self, state: State) -> State:
        """From its weights, after a change of the preconditioner or of the degree."""
        right_sides = state.mixing @ self.system.right_sides
        residual = right_sides - self.system.product(state.weights, state.degree)
        direction = self._precondition(residual)
        norms = np.vecdot(residual, direction)
        return self._checked(
            state._replace(residual=residual, squared_norms=norms, direction=direction)
        )

    def advance(self, state: State, product: Floats) -> State:
        """`product` is C times the direction."""
        assert state.direction is not None
        is_open = state.squared_norms > 0
        curvatures = np.vecdot(state.direction, product)
        if not (curvatures[is_open] > 0).all():
            raise InputError(f"The solve with all samples broke down. {WAY_OUT}")
        lengths = _ratios(state.squared_norms, curvatures, is_open)
        residual = state.residual - lengths * product
        weights = state.weights + lengths * state.direction
        steepest = self._precondition(residual)
        norms = np.vecdot(residual, steepest)
        direction = steepest + _ratios(norms, state.squared_norms, is_open) * state.direction
        return self._checked(
            state._replace(
                iterations=state.iterations + 1,
                weights=weights,
                residual=residual,
                squared_norms=norms,
                direction=direction,
            )
        )

    def iterate(self, state: State, count: int) -> State:
        for _ in range(count):
            if state.direction is not None:
                state = self.advance(state, self.system.product(state.direction, state.degree))
        return state

    def _checked(self, state: State) -> State:
        """Ended if it is close enough, and the series were too."""
        tolerances = np.append(np.full(len(state.mixing) - 1, _TREND_TOLERANCE), TOLERANCE)
        # The worse the preconditioner, the more it understates a norm, and the longer the solve.
        if ((1 + state.iterations) * state.squared_norms > tolerances**2).any():
            return state
        degree = self._degree_for(state.weights, state.degree, state.deviation)
        if degree == state.degree:
            return state._replace(direction=None)
        return self.restart(state._replace(degree=degree))

    def _mixing(self) -> Floats:
        """It puts each term in units of its standard error, and takes the trend from the values.

        Otherwise a strong trend would magnify the errors in its terms' weights.
        """
        sides = self.system.right_sides
        gram = sides[:-1] @ self._precondition(sides).T
        mixing = np.eye(len(sides))
        mixing[:-1, :-1] = np.linalg.inv(np.linalg.cholesky(gram[:, :-1]))
        mixing[-1, :-1] = -np.linalg.solve(gram[:, :-1], gram[:, -1])
        detrended = mixing[-1:] @ sides
        roughness = math.sqrt(np.mean(detrended * self._precondition(detrended)))
        mixing[-1] /= max(roughness / _ROUGHEST, 1)
        return mixing

    def _precondition(self, residual: Floats) -> Floats:
        return reduce(np.add, (factor.precondition(residual) for factor in self.factors))

    def _degree_for(self, weights: Floats, least: int, deviation: float) -> int:
        """The lowest at which the multipole sums agree with plain ones, at some samples."""
        system = self.system
        tolerance = _SERIES_TOLERANCE_IF_SMOOTH if system.is_smooth else _SERIES_TOLERANCE
        probes = some_rows(len(system), _PROBES)
        expected = system.plain_product(weights, probes)
        degree = least
        while True:
            found = system.sums(weights, degree).at(system.positions[:, probes])
            error = np.abs(found - expected).max() / deviation
            if error <= tolerance:
                return degree
            if degree < _HIGHEST_DEGREE:
                lacking = math.log(error / tolerance, _BEST_GAIN_OF_A_DEGREE)
                degree = min(degree + math.ceil(lacking), _HIGHEST_DEGREE)
            elif error <= _WORST_SERIES_ERROR:  # it is that of rounding
                return degree
            else:
                raise InputError(f"Sums over all samples lose too many digits. {WAY_OUT}")


def _ratios(above: Floats, below: Floats, is_open: Booleans) -> Floats:
    """A right side of zeros is solved from the start."""
    return np.divide(above, below, out=np.zeros(len(above)), where=is_open)[:, None]


def solution_of(state: State) -> Solution | None:
    if state.direction is not None:
        return None
    unmixing = solve_triangular(state.mixing, np.eye(len(state.mixing)), lower=True)
    weights, residual = unmixing @ state.weights, unmixing @ state.residual
    return Solution(weights, residual, state.degree, state.iterations)
