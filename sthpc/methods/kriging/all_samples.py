"""Global kriging: one factorisation, then one triangular product for each batch of targets."""

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.covariance import Covariance
from sthpc.methods.covariance_kernel import covariance_matrix
from sthpc.methods.geometry import positions_of
from sthpc.methods.kriging.drift import account_for_trend
from sthpc.methods.kriging.problem import Flag, Prediction, Problem, Samples
from sthpc.methods.trend import first_dependent_term

BATCH = 512


class GlobalKriging:
    """Kriging in which every sample informs every target.

    The trend is a polynomial of `degree` plus the samples' covariates, unless the `mean` is known.
    """

    def __init__(
        self, samples: Samples, covariance: Covariance, degree: int = 0, mean: float | None = None
    ) -> None:
        self._problem = problem = Problem(samples, covariance, degree, mean)
        terms, values = problem.terms_and_values[:-1], problem.terms_and_values[-1]
        if first_dependent_term(terms) is not None:
            raise InputError("The samples cannot tell the terms of the trend apart.")
        directions, self._term_factor = np.linalg.qr(terms.T)
        self._columns = np.column_stack([directions, values])

        # Transposed, the matrix is in LAPACK's order, and both steps work in place.
        matrix = covariance_matrix(problem.model, problem.positions, problem.positions).T
        factor, failed_row = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        if failed_row:
            raise InputError("The covariance matrix is singular. Add a nugget.")
        self._whitener = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        self._whitened = self._whitener @ self._columns
        self._gram = self._whitened.T @ self._whitened

    def predict(self, places: Floats, covariates: Floats | None = None) -> Prediction:
        problem, sill = self._problem, self._problem.model.sill
        positions = positions_of(places, problem.model.sphere)
        terms = problem.terms(places, covariates)
        if len(terms):
            terms = solve_triangular(self._term_factor, terms, trans="T")
        terms = np.ascontiguousarray(terms)

        residuals = np.vstack([terms, np.zeros(len(places))])
        variances = np.empty(len(places))
        for start in range(0, len(places), BATCH):
            batch = slice(start, start + BATCH)
            across = covariance_matrix(problem.model, positions[:, batch], problem.positions).T
            across = blas.dtrmm(1.0, self._whitener, across, lower=True, overwrite_b=True).T
            residuals[:, batch] -= (across @ self._whitened).T
            variances[batch] = sill - np.vecdot(across, across)

        out, targets = Prediction.empty(len(places)), np.arange(len(places))
        account_for_trend(self._gram.copy(), residuals, variances, terms, sill, targets, out)
        return problem.uncentered(out)

    def leave_out(self, rows: Integers | None = None) -> Prediction:
        """Predict these samples (by default all), each from the samples of the other sites."""
        problem = self._problem
        rows = np.arange(len(problem.sites)) if rows is None else rows
        out = Prediction.empty(len(problem.sites))
        for site in np.unique(problem.sites[rows]):
            members = np.flatnonzero(problem.sites == site)
            if len(members) == len(problem.sites):
                out.flags[:] = Flag.TOO_FEW_NEIGHBORS
                break
            # Given the rest, a site's covariance is the inverse of its block of C^-1.
            whitener = self._whitener[:, members]
            conditional = np.linalg.inv(whitener.T @ whitener)
            weighted = whitener.T @ self._whitened
            residuals = conditional @ weighted
            gram = self._gram - weighted.T @ residuals
            residuals[:, -1] -= self._columns[members, -1]
            account_for_trend(
                gram,
                residuals.T.copy(),
                conditional.diagonal().copy(),
                self._columns[members, :-1].T.copy(),
                problem.model.sill,
                members,
                out,
            )
        return problem.uncentered(Prediction(out.estimates[:, rows], out.flags[rows]))
