"""The model at one theta. Its factor serves every lambda, and gives each a Student t law."""

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.btg.problem import Problem

_SMALLEST_PIVOT = 1e-6  # its square is a sample's variance given those before it
_JITTERS = (0, 1e-10, 1e-8, 1e-6)


class Node:
    """A matrix that is numerically singular gets the least `jitter`, as nugget, that mends it.

    Only the lower triangles of `factor` and of its `whitener` mean anything.
    """

    def __init__(self, problem: Problem, theta: Floats) -> None:
        self.problem = problem
        for jitter in _JITTERS:
            self.jitter = jitter
            self.theta = np.append(theta[:-1], max(theta[-1], jitter))
            matrix = problem.upper_correlations(self.theta).T
            self.factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
            if not failed and self.factor.diagonal().min() > _SMALLEST_PIVOT:
                break
        else:
            self.jitter = np.nan  # not a correlation at all, as smooth models are over a sphere
            self.factor = np.eye(problem.count, order="F")
        self.directions, self.term_factor = np.linalg.qr(self._whiten(problem.terms))
        diagonals = np.append(self.factor.diagonal(), np.abs(self.term_factor.diagonal()))
        self.log_volume = np.inf if np.isnan(self.jitter) else np.log(diagonals).sum()

    def _whiten(self, columns: Floats) -> Floats:
        return blas.dtrsm(1.0, self.factor, columns, lower=True)

    def split(self, powers: Floats) -> tuple[Floats, Floats, Floats]:
        """The whitened samples as trend coefficients and residuals; the Jacobian's logarithms."""
        transformed, log_slopes = self.problem.transformed(powers)
        whitened = self._whiten(transformed)
        coefficients = self.directions.T @ whitened
        return coefficients, whitened - self.directions @ coefficients, log_slopes

    def log_likelihood(self, powers: Floats) -> Floats:
        """log p(z | theta, lambda), but for a constant."""
        _, residuals, log_slopes = self.split(powers)
        squares = np.square(residuals).sum(axis=0)
        freedom = self.problem.freedom
        if not squares.all():
            raise InputError("The trend fits the samples exactly, which leaves nothing to model.")
        return freedom * (log_slopes.mean(axis=0) - np.log(squares) / 2) - self.log_volume

    def leave_each_out(self, powers: Floats) -> tuple[Floats, Floats, Floats]:
        """For each sample and power, given the others: log likelihood, and its centre and scale."""
        problem = self.problem
        whitener = np.tril(self.whitener())
        _, residuals, log_slopes = self.split(powers)
        whole = np.square(whitener).sum(axis=0)
        precision = whole - np.square(self.directions.T @ whitener).sum(axis=0)
        # A sample that alone determines a term of the trend cannot be predicted.
        precision = np.where(precision > 1e-10 * whole, precision, np.nan)[:, None]
        errors = whitener.T @ residuals / precision
        squares = np.maximum(np.square(residuals).sum(axis=0) - errors**2 * precision, 1e-300)
        freedom = problem.freedom - 1
        log_slope = (log_slopes.sum(axis=0) - log_slopes) / (problem.count - 1)
        log_likelihood = (
            freedom * (log_slope - np.log(squares) / 2) - self.log_volume - np.log(precision) / 2
        )
        centers = problem.transformed(powers)[0] - errors
        return log_likelihood, centers, np.sqrt(squares / precision / freedom)

    def whitener(self) -> Floats:
        return lapack.dtrtri(self.factor, lower=True)[0]


class NodePredictor:
    """For many targets it pays to have the factor `inverted`: a product is quicker than a solve."""

    def __init__(self, node: Node, powers: Floats, inverted: bool) -> None:
        self._coefficients, residuals, _ = node.split(powers)
        self._correlate = node.problem.correlator(node.theta)
        self._inverted = inverted
        self._triangle = node.whitener() if inverted else node.factor
        self._columns = np.hstack([node.directions, residuals])
        self._from_terms = solve_triangular(node.term_factor, np.eye(len(node.term_factor)))
        self.spreads = np.sqrt(np.square(residuals).sum(axis=0) / node.problem.freedom)

    def laws(self, positions: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """The centres, for each target and power; and each target's share of variance left, C."""
        whiten = blas.dtrmm if self._inverted else blas.dtrsm
        columns = self._correlate(positions).T
        across = whiten(1.0, self._triangle, columns, lower=True, overwrite_b=True).T
        projected = across @ self._columns
        terms = terms @ self._from_terms
        p = terms.shape[1]
        unmet = terms - projected[:, :p]
        left = 1 - np.vecdot(across, across) + np.vecdot(unmet, unmet)
        return projected[:, p:] + terms @ self._coefficients, left
