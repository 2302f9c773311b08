"""A space-time autoregression on the square lattice, after Griffith and Heuvelink."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.correlogram.quadrature import Factors, Integrand, block_of

FORMS = "additive", "multiplicative"
_ROUNDING = 2e-15

Lags = Sequence[int] | Integers


@dataclass(frozen=True)
class Star:
    """A stationary space-time autoregression (STAR) on the infinite square lattice.

    Its spectrum is D^-order, with frequencies t in time and u, v in space, where

        additive:        D = 1 - rho_time cos t - rho_space (cos u + cos v)
        multiplicative:  D = 1 - cos t (rho_time + rho_space (cos u + cos v))

    Parameters
    ----------
    form
        "additive" or "multiplicative".
    rho_space, rho_time
        The autoregressive parameters, without units. They may have any signs, with
        2 |rho_space| + |rho_time| < 1.
    order
        1 for a conditional autoregression, 2 for a simultaneous one, or any larger integer.

    Examples
    --------
    >>> process = Star("additive", rho_space=0.2, rho_time=0.4)
    >>> process.correlations(range(3), range(5), range(5)).shape
    (3, 5, 5)
    """

    form: str
    rho_space: float
    rho_time: float
    order: int = 1

    def __post_init__(self) -> None:
        if self.form not in FORMS:
            raise InputError(f"form is {' or '.join(FORMS)}, not {self.form!r}")
        if not (isinstance(self.order, int | np.integer) and self.order >= 1):
            raise InputError(f"order is a whole number from 1 up, not {self.order!r}")
        if not (np.isfinite([self.rho_space, self.rho_time]).all() and self._gap > 0):
            raise InputError(
                "the process is stationary only if 2 |rho_space| + |rho_time| < 1, and here that "
                f"is {2 * abs(self.rho_space) + abs(self.rho_time):.15g}. Lower one of them"
            )

    @property
    def _gap(self) -> float:
        """The least value of D, which is 0 at the limit of stationarity."""
        # From the numbers as written: in floats, 0.35 and 0.3 would fall just short of the limit.
        space, time = (abs(Fraction(repr(float(rho)))) for rho in (self.rho_space, self.rho_time))
        return float(1 - 2 * space - time)

    def correlations(self, time_lags: Lags, y_lags: Lags, x_lags: Lags) -> Floats:
        """The correlation at every combination of these lags, with an axis for each argument.

        Parameters
        ----------
        time_lags, y_lags, x_lags
            Whole numbers of lattice steps, of any sign.

        Examples
        --------
        With no dependence in space, the correlation decays geometrically in time:

        >>> process = Star("additive", rho_space=0, rho_time=0.8)
        >>> process.correlations(range(4), [0], [0]).ravel().round(6).tolist()
        [1.0, 0.5, 0.25, 0.125]
        """
        return self._correlations(1.0, time_lags, y_lags, x_lags)

    def error_estimate(self, longest_in_time: int, longest_in_space: int) -> float:
        """An estimate of the largest absolute error of a correlation.

        It is the largest change under a finer quadrature rule, plus rounding.

        Parameters
        ----------
        longest_in_time, longest_in_space
            In lattice steps. The lags examined are spread from 0 to these.

        Examples
        --------
        >>> Star("additive", 0.3, 0.39).error_estimate(65, 50) < 1e-13
        True
        """
        time = _spread_lags(longest_in_time)
        space = _spread_lags(longest_in_space)
        usual = self._correlations(1, time, space, space)
        finer = self._correlations(1.3, time, space, space)
        return float(np.abs(usual - finer).max()) + _ROUNDING

    def _correlations(self, fineness: float, *lags: Lags) -> Floats:
        time_lags, y_lags, x_lags = map(_absolute_lags, lags)
        space_sign = -1 if self.rho_space < 0 else 1
        time_sign = -1 if self.rho_time < 0 else 1
        integrand = Integrand(
            abs(self.rho_space), abs(self.rho_time), self._gap, int(self.order), fineness
        )
        if self.form == "additive":
            factors = integrand.additive(time_lags)
        else:
            factors = integrand.multiplicative(time_lags)
            space_sign *= time_sign
        # A negative parameter shifts its frequency by pi, which flips the odd lags.
        signs = np.where(time_lags % 2 == 1, time_sign, 1)[:, None]
        factors = Factors(factors.time * signs, factors.arguments * space_sign)
        block = block_of(factors, y_lags, x_lags)
        block[np.ix_(time_lags == 0, y_lags == 0, x_lags == 0)] = 1
        return block

    def lattice_matrix(self, times: int, rows: int, columns: int) -> Any:
        """D on a finite lattice, as a sparse matrix; its power `order` is the precision matrix.

        Cells are numbered as in an array of this shape. Each neighbour has half its parameter, as
        each stands for half of a cosine.

        Parameters
        ----------
        times, rows, columns
            The lattice's sides, in cells.

        Examples
        --------
        >>> Star("additive", 0.2, 0.4).lattice_matrix(times=2, rows=1, columns=1).toarray()
        array([[ 1. , -0.2],
               [-0.2,  1. ]])
        """
        from scipy import sparse

        def neighbors(cells: int) -> Any:
            return (sparse.eye_array(cells, k=1) + sparse.eye_array(cells, k=-1)) / 2

        _check_lattice(times, rows, columns)
        in_time = neighbors(times)
        in_space = sparse.kronsum(neighbors(columns), neighbors(rows))
        time_factor = sparse.eye_array(times) if self.form == "additive" else in_time
        return sparse.csr_array(
            sparse.eye_array(times * rows * columns)
            - self.rho_space * sparse.kron(time_factor, in_space, format="csr")
            - self.rho_time * sparse.kron(in_time, sparse.eye_array(rows * columns), format="csr")
        )

    def lattice_eigenvalues(self, times: int, rows: int, columns: int) -> Floats:
        """The eigenvalues of `lattice_matrix`, in an array of the lattice's shape.

        They are D at the frequencies pi j / (n + 1), and the eigenvectors are sines.

        Parameters
        ----------
        times, rows, columns
            The lattice's sides, in cells.

        Examples
        --------
        >>> Star("additive", 0.2, 0.4).lattice_eigenvalues(times=2, rows=1, columns=1).ravel()
        array([0.8, 1.2])
        """
        _check_lattice(times, rows, columns)
        cosines = [np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) for n in (times, rows, columns)]
        cos_t, cos_u, cos_v = np.ix_(*cosines)
        time_factor = 1 if self.form == "additive" else cos_t
        return 1 - self.rho_time * cos_t - self.rho_space * time_factor * (cos_u + cos_v)


def _absolute_lags(lags: Lags) -> Integers:
    array = np.atleast_1d(lags)
    if array.ndim != 1 or array.dtype.kind not in "iu" or not len(array):
        raise InputError("Lags are lists of whole numbers, such as range(10).")
    return np.abs(array.astype(np.int64))


def _spread_lags(longest: int) -> Integers:
    return np.unique(np.geomspace(1, longest + 1, 24).round().astype(np.int64) - 1)


def _check_lattice(*sides: int) -> None:
    if not all(isinstance(side, int | np.integer) and side >= 1 for side in sides):
        raise InputError(f"A lattice's sides are whole numbers from 1 up, not {sides}.")
