"""Global kriging: one factorisation, then one triangular product for each batch of targets."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.kriging.drift import account_for_trend
from sthpc.methods.kriging.far_field import BATCH, FarField, explain
from sthpc.methods.kriging.prediction import Flag, Prediction
from sthpc.methods.kriging.problem import Problem
from sthpc.methods.samples import Samples

SINGULAR = "The covariance matrix is singular. Add a nugget."


class GlobalKriging:
    """Kriging in which every sample informs every target.

    Parameters
    ----------
    samples
        Their covariates, if any, are external drifts.
    covariance
        It also says whether places lie on the plane or on the sphere.
    degree
        Of a polynomial trend in x and y. The default, 0, is ordinary kriging.
    mean
        The field's known mean, in the values' unit, for simple kriging.

    Examples
    --------
    >>> from sthpc.methods import Component, Covariance, Samples
    >>> samples = Samples([[0, 0], [2, 0], [9, 9]], [1.0, 3.0, 2.0])
    >>> covariance = Covariance((Component("exponential", partial_sill=1, range=3),))
    >>> GlobalKriging(samples, covariance).predict([[1, 0], [2, 0]]).mean.round(3).tolist()
    [2.0, 3.0]
    """

    _HAS_TIME = False
    _far_field: FarField | None = None

    def __init__(
        self,
        samples: Samples,
        covariance: CovarianceModel,
        *,
        degree: int = 0,
        mean: float | None = None,
    ) -> None:
        self._problem = Problem(samples, covariance, degree, mean, self._HAS_TIME)
        self._columns, self._term_factor = self._problem.orthonormal_columns()
        self._factorize()

    def _factorize(self) -> None:
        problem = self._problem
        # Transposed, the matrix is in LAPACK's order, and both steps work in place.
        matrix = problem.covariance.matrix(problem.positions, problem.positions).T
        factor, failed_row = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        if failed_row:
            raise InputError(SINGULAR)
        self._whitener = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        self._whitened = self._whitener @ self._columns
        self._gram = self._whitened.T @ self._whitened
        self._far_field = FarField.where_exact(
            problem.covariance, problem.positions, self._whitener, self._whitened
        )

    def _explained(self, positions: Floats) -> Floats:
        """For each target: F' C^-1 c, with F the terms beside the values; and then c' C^-1 c."""
        problem = self._problem
        plain = np.arange(positions.shape[1])
        explained = np.empty((len(self._gram) + 1, len(plain)))
        if self._far_field:
            plain = self._far_field.explain(positions, explained)
        for batch in np.split(plain, range(BATCH, len(plain), BATCH)):
            across = problem.covariance.matrix(positions[:, batch], problem.positions)
            explained[:, batch] = explain(across, self._whitener, self._whitened, lower=True)
        return explained

    def _precision(self, members: Integers) -> tuple[Floats, Floats]:
        """These samples' block of C^-1, and their rows of C^-1 F."""
        whitener = self._whitener[:, members]
        return whitener.T @ whitener, whitener.T @ self._whitened

    def predict(self, places: Floats, covariates: Floats | None = None) -> Prediction:
        """The `mean`, `variance` and `flags` at places and covariates given as the samples' are."""
        problem = self._problem
        positions, terms = problem.targets(places, covariates)
        if len(terms):
            terms = solve_triangular(self._term_factor, terms, trans="T")
        out = Prediction.empty(len(places))
        prior = np.vstack([terms, np.zeros(len(places)), np.full(len(places), problem.sill)])
        unexplained = prior - self._explained(positions)
        self._finish(self._gram, unexplained, terms, np.arange(len(places)), out)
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
            precision, weighted = self._precision(members)
            conditional = np.linalg.inv(precision)
            residuals = conditional @ weighted
            gram = self._gram - weighted.T @ residuals
            residuals[:, -1] -= self._columns[members, -1]
            unexplained = np.vstack([residuals.T, conditional.diagonal()])
            self._finish(gram, unexplained, self._columns[members, :-1].T, members, out)
        return problem.uncentered(Prediction(out.estimates[:, rows], out.flags[rows]))

    def _finish(
        self, gram: Floats, unexplained: Floats, terms: Floats, targets: Integers, out: Prediction
    ) -> None:
        system = np.zeros((len(unexplained), len(gram) + len(targets)))
        system[:-1, : len(gram)] = -gram
        system[:, len(gram) :] = unexplained
        cells = np.arange(len(targets))
        sill = self._problem.sill
        account_for_trend(system, 0, np.ascontiguousarray(terms), sill, cells, targets, out)
