"""One trend for all the windows of local kriging, by generalised least squares.

A window then kriges only the residuals, so that far from the samples the prediction is the trend.
The variance gains the error of the trend's estimate, as in global kriging.

In space and time the trend's level is then moved so that the residuals of all samples average 0.
Least squares under a long range take the level from a record's ends and a network's rim, and on
real networks that forecast worse than the plain mean.
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from sthpc.methods.arrays import Floats, Integers, some_rows
from sthpc.methods.kriging.drift import account_for_trend
from sthpc.methods.kriging.prediction import Flag, Prediction
from sthpc.methods.kriging.problem import Problem

# Past these, a seeded choice of samples is solved exactly. Vecchia's approximation could take them
# all, but it overrates what close samples tell of a mean: its error was several times as large.
MOST_SAMPLES = 3000
MOST_IN_VALIDATION = 700
FOLDS = 5
_RIDGE = 1e-9
_NEGLIGIBLE = 1e-12  # of an orthonormal term's sum of squares
_LEVERAGED = 100  # the samples that are always kept, lest a rare covariate be missed


class CommonTrend:
    def __init__(self, problem: Problem) -> None:
        columns, self._term_factor = problem.orthonormal_columns()
        self._problem = problem
        self._columns = np.ascontiguousarray(columns.T)
        self._grams: dict[int | None, Floats | None] = {}

    def unfinished(self, count: int) -> Prediction:
        """Room for what each target's window leaves unexplained; see `batch_solver.solve`."""
        return Prediction(np.empty((len(self._columns) + 1, count)), np.zeros(count, np.uint8))

    def finish(self, windows: Prediction, terms: Floats, withheld_sites: Integers) -> Prediction:
        """A target whose site is withheld gets the trend of the sites outside that one's fold."""
        out = Prediction.empty(len(windows.flags))
        out.flags[:] = windows.flags
        is_solved = windows.flags == Flag.PREDICTED
        folds: dict[int | None, np.ndarray] = {None: is_solved}
        if len(withheld_sites):
            folds = {fold: is_solved & (withheld_sites % FOLDS == fold) for fold in range(FOLDS)}
        for fold, is_member in folds.items():
            if not is_member.any():
                continue
            if fold not in self._grams:
                self._grams[fold] = self._gram_without(fold)
            if (gram := self._grams[fold]) is None:
                out.flags[is_member] = Flag.SINGULAR_COVARIANCE
                continue
            targets = np.flatnonzero(is_member)
            unexplained = windows.estimates[:, targets]
            unexplained[:-2] = self._orthonormal(unexplained[:-2])
            system = np.hstack([np.vstack([-gram, np.zeros(len(gram))]), unexplained]).copy()
            at_targets = self._orthonormal(terms[:, targets])
            cells = np.arange(len(targets))
            account_for_trend(system, 0, at_targets, self._problem.sill, cells, targets, out)
        return out

    def _orthonormal(self, terms: Floats) -> Floats:
        return np.ascontiguousarray(solve_triangular(self._term_factor, terms, trans="T"))

    def _gram_without(self, fold: int | None) -> Floats | None:
        """F' C^-1 F, with F the terms beside the values. None if C is singular."""
        problem = self._problem
        rows = np.arange(len(problem.sites))
        if fold is not None:
            rows = rows[problem.sites % FOLDS != fold]
        kept = some_rows(len(rows), MOST_SAMPLES if fold is None else MOST_IN_VALIDATION)
        if len(self._term_factor) > 1:
            kept = _with_rare_terms(kept, self._columns[:-1, rows])
        columns = self._columns[:, rows[kept]]
        positions = problem.positions[:, rows[kept]]
        matrix = problem.covariance.matrix(positions, positions)
        # A window's systems can be regular where this far larger one is not.
        matrix[np.diag_indices_from(matrix)] += _RIDGE * problem.sill
        variance_of_mean = float(matrix.mean())
        factor, failed_row = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed_row:
            return None
        whitened = solve_triangular(factor, columns.T, lower=True)
        gram = whitened.T @ whitened
        if not problem.covariance.domain.has_time:
            return gram
        means = self._columns[:, rows].mean(axis=1)
        return _leveled(gram, means, columns[:-1].mean(axis=1), variance_of_mean)


def _with_rare_terms(kept: Integers, terms: Floats) -> Integers:
    """With the samples of most leverage: on all terms, and then on those still missed, such as
    the rarest classes but one."""
    missed = np.eye(len(terms))
    for _ in terms:
        leverages = np.square(missed @ terms).sum(axis=0)
        if not leverages.max() > _NEGLIGIBLE:
            break
        kept = np.union1d(kept, np.argsort(leverages, kind="stable")[-_LEVERAGED:])
        sizes, directions = np.linalg.eigh(terms[:, kept] @ terms[:, kept].T)
        missed = directions.T[sizes < _NEGLIGIBLE]
    return kept


def _leveled(gram: Floats, means: Floats, kept_means: Floats, variance_of_mean: float) -> Floats:
    """The `gram` that stands for the trend through the `means` of all samples' columns.

    The other two are of the samples that gave the `gram`: their terms' means, and their mean's
    variance. The first term is the constant.
    """
    precision = gram[:-1, :-1]
    errors = np.linalg.pinv(precision, hermitian=True)
    coefficients = errors @ gram[:-1, -1]
    coefficients[0] += (means[-1] - means[:-1] @ coefficients) / means[0]
    # The move is uncorrelated with the best estimate, so its variance adds to that one's.
    added = max(variance_of_mean - kept_means @ errors @ kept_means, 0) / means[0] ** 2
    constant = precision[0]
    precision = precision - np.outer(constant, constant) * added / (1 + added * constant[0])
    to_terms = np.column_stack([np.eye(len(precision)), coefficients])
    return to_terms.T @ precision @ to_terms
