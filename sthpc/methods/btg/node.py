"""The model at one theta. Its factor serves every lambda, and gives each a Student t law."""

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.btg.problem import Problem

_SMALLEST_PIVOT = 1e-6  # its square is a sample's variance given those before it
_JITTERS = (0, 1e-10, 1e-8, 1e-6)


class Node:
    """A matrix that is numerically singular gets the least `jitter`, as nugget, that mends it."""

    def __init__(self, problem: Problem, theta: Floats) -> None:
        self.problem = problem
        for self.jitter in _JITTERS:
            self.theta = np.append(theta[:-1], max(theta[-1], self.jitter))
            matrix = problem.correlation_matrix(self.theta).T
            self._factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
            if not failed and self._factor.diagonal().min() > _SMALLEST_PIVOT:
                break
        else:
            self.jitter = np.nan  # not a correlation at all, as smooth models are over a sphere
            self._factor = np.eye(problem.count, order="F")
        self._directions, self._term_factor = np.linalg.qr(self._whiten(problem.terms))
        diagonals = np.append(self._factor.diagonal(), np.abs(self._term_factor.diagonal()))
        self.log_volume = np.inf if np.isnan(self.jitter) else np.log(diagonals).sum()

    def _whiten(self, columns: Floats) -> Floats:
        return blas.dtrsm(1.0, self._factor, columns, lower=True)

    def split(self, powers: Floats) -> tuple[Floats, Floats, Floats]:
        """The whitened samples as trend coefficients and residuals; the Jacobian's logarithms."""
        transformed, log_slopes = self.problem.transformed(powers)
        whitened = self._whiten(transformed)
        coefficients = self._directions.T @ whitened
        return coefficients, whitened - self._directions @ coefficients, log_slopes

    def log_likelihood(self, powers: Floats) -> Floats:
        """log p(z | theta, lambda), but for a constant."""
        _, residuals, log_slopes = self.split(powers)
        squares, freedom = np.square(residuals).sum(axis=0), self.problem.freedom
        if not squares.all():
            raise InputError("The trend fits the samples exactly, which leaves nothing to model.")
        return freedom * (log_slopes.mean(axis=0) - np.log(squares) / 2) - self.log_volume

    def leave_each_out(self, powers: Floats) -> tuple[Floats, Floats, Floats]:
        """For each sample and power, given the others: log likelihood, and its centre and scale."""
        problem, whitener = self.problem, lapack.dtrtri(self._factor, lower=True)[0]
        _, residuals, log_slopes = self.split(powers)
        whole = np.square(whitener).sum(axis=0)
        precision = whole - np.square(self._directions.T @ whitener).sum(axis=0)
        # A sample that alone determines a term of the trend cannot be predicted.
        precision = np.where(precision > 1e-10 * whole, precision, np.nan)[:, None]
        errors = whitener.T @ residuals / precision
        squares = np.maximum(np.square(residuals).sum(axis=0) - errors**2 * precision, 1e-300)
        freedom, log_slope = (
            problem.freedom - 1,
            (log_slopes.sum(axis=0) - log_slopes) / (problem.count - 1),
        )
        log_likelihood = (
            freedom * (log_slope - np.log(squares) / 2) - self.log_volume - np.log(precision) / 2
        )
        centers = problem.transformed(powers)[0] - errors
        return log_likelihood, centers, np.sqrt(squares / precision / freedom)

    def predictor(self, powers: Floats) -> "NodePredictor":
        coefficients, residuals, _ = self.split(powers)
        whitener = lapack.dtrtri(self._factor, lower=True)[0]
        from_terms = solve_triangular(self._term_factor, np.eye(len(self._term_factor)))
        return NodePredictor(
            self.problem,
            self.theta,
            whitener,
            self._directions,
            from_terms,
            coefficients,
            residuals,
        )


class NodePredictor:
    def __init__(
        self,
        problem: Problem,
        theta: Floats,
        whitener: Floats,
        directions: Floats,
        from_terms: Floats,
        coefficients: Floats,
        residuals: Floats,
    ) -> None:
        self._correlate, self._whitener = problem.correlator(theta), whitener
        self._columns, self._from_terms = np.hstack([directions, residuals]), from_terms
        self._coefficients = coefficients
        self.spreads = np.sqrt(np.square(residuals).sum(axis=0) / problem.freedom)

    def laws(self, positions: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """The centres, for each target and power; and each target's share of variance left, C."""
        across = blas.dtrmm(
            1.0, self._whitener, self._correlate(positions).T, lower=True, overwrite_b=True
        ).T
        projected, terms, p = across @ self._columns, terms @ self._from_terms, terms.shape[1]
        unmet = terms - projected[:, :p]
        left = 1 - np.vecdot(across, across) + np.vecdot(unmet, unmet)
        return projected[:, p:] + terms @ self._coefficients, left
