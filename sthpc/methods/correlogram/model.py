"""A space-time autoregression on the square lattice, after Griffith and Heuvelink."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.correlogram.quadrature import Integrand, block_of

FORMS = "additive", "multiplicative"
_ROUNDING = 2e-15

Lags = Sequence[int] | Integers


@dataclass(frozen=True)
class Star:
    """Its spectrum is D^-order, with frequencies t in time and u, v in space, where

    additive:        D = 1 - rho_time cos t - rho_space (cos u + cos v)
    multiplicative:  D = 1 - cos t (rho_time + rho_space (cos u + cos v))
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
        # From the numbers as written: in floats, 0.35 and 0.3 would fall just short of the limit.
        space, time = (abs(Fraction(repr(float(rho)))) for rho in (self.rho_space, self.rho_time))
        return float(1 - 2 * space - time)

    def correlations(self, time_lags: Lags, y_lags: Lags, x_lags: Lags) -> Floats:
        """At every combination of these lags, with an axis for each argument."""
        return self._correlations(1.0, time_lags, y_lags, x_lags)

    def error_estimate(self, longest_in_time: int, longest_in_space: int) -> float:
        """The largest change under a finer rule, at lags spread up to these; plus rounding."""
        time, space = (
            np.unique(np.geomspace(1, longest + 1, 24).round().astype(np.int64) - 1)
            for longest in (longest_in_time, longest_in_space)
        )
        usual, finer = (self._correlations(fineness, time, space, space) for fineness in (1, 1.3))
        return float(np.abs(usual - finer).max()) + _ROUNDING

    def _correlations(self, fineness: float, *lags: Lags) -> Floats:
        axes = [np.atleast_1d(own) for own in lags]
        if any(own.ndim != 1 or own.dtype.kind not in "iu" or not len(own) for own in axes):
            raise InputError("Lags are lists of whole numbers, such as range(10).")
        h, g, k = (np.abs(own.astype(np.int64)) for own in axes)
        space_sign, time_sign = (-1 if rho < 0 else 1 for rho in (self.rho_space, self.rho_time))
        integrand = Integrand(
            abs(self.rho_space), abs(self.rho_time), self._gap, int(self.order), fineness
        )
        if self.form == "additive":
            factors = integrand.additive(h)
        else:
            factors, space_sign = integrand.multiplicative(h), space_sign * time_sign
        # A negative parameter shifts its frequency by pi, which flips the odd lags.
        signs = np.where(h % 2 == 1, time_sign, 1)[:, None]
        factors = factors._replace(
            time=factors.time * signs, arguments=factors.arguments * space_sign
        )
        block = block_of(factors, g, k)
        block[np.ix_(h == 0, g == 0, k == 0)] = 1
        return block

    def lattice_matrix(self, times: int, rows: int, columns: int) -> Any:
        """D on a finite lattice, as a sparse matrix; its power `order` is the precision matrix.

        Cells are numbered as in an array of this shape. Each neighbour has half its parameter, as
        each stands for half of a cosine.
        """
        from scipy import sparse

        def neighbors(cells: int) -> Any:
            return (sparse.eye_array(cells, k=1) + sparse.eye_array(cells, k=-1)) / 2

        _check_lattice(times, rows, columns)
        in_time, in_space = neighbors(times), sparse.kronsum(neighbors(columns), neighbors(rows))
        when = sparse.eye_array(times) if self.form == "additive" else in_time
        return sparse.csr_array(
            sparse.eye_array(times * rows * columns)
            - self.rho_space * sparse.kron(when, in_space, format="csr")
            - self.rho_time * sparse.kron(in_time, sparse.eye_array(rows * columns), format="csr")
        )

    def lattice_eigenvalues(self, times: int, rows: int, columns: int) -> Floats:
        """Of `lattice_matrix`, in an array of the lattice's shape. The eigenvectors are sines."""
        _check_lattice(times, rows, columns)
        t, u, v = np.ix_(
            *(np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) for n in (times, rows, columns))
        )
        when = 1 if self.form == "additive" else t
        return 1 - self.rho_time * t - self.rho_space * when * (u + v)


def _check_lattice(*sides: int) -> None:
    if not all(isinstance(side, int | np.integer) and side >= 1 for side in sides):
        raise InputError(f"A lattice's sides are whole numbers from 1 up, not {sides}.")
