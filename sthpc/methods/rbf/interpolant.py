"""The evaluation of a solved spline, with a bound on what rounding has done to each value."""

import math
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat

from sthpc.methods.arrays import Floats
from sthpc.methods.rbf.kernel import Kernel, lifted, monomials
from sthpc.methods.rbf.precise import Texts, log10_norm, log10_of, precision, text_of
from sthpc.methods.rbf.solution import Solution
from sthpc.methods.rbf.system import NOISE_COLUMNS

_SAFETY_DIGITS = 2  # the noise columns give an error's size in the mean, not its bound
_ENTRIES_AT_ONCE = 20_000


class Evaluation(NamedTuple):
    """`values` are Arb's, and `log_errors` bound their rounding. `log_gains` are the factors by
    which errors in the data reach them.

    Trusted `digits` count from the first of the value, or of the largest datum if that is larger.
    """

    values: list[Any]
    log_errors: Floats
    log_gains: Floats
    digits: Floats


class Interpolant:
    """A solution, parsed into Arb's numbers and ready to evaluate."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self._kernel = Kernel(solution.power, solution.shape)
        self._sites = lifted(solution.sites)
        with self.working():
            texts = solution.coefficients.tolist()
            rows = [[arb(text.decode()).mid() for text in row] for row in texts]
        self._radial = arb_mat(rows[: len(solution.sites)])
        self._polynomial = arb_mat(rows[len(solution.sites) :])

    def __reduce__(self) -> tuple[Any, ...]:
        return Interpolant, (self.solution,)  # Arb's numbers do not pickle

    def working(self) -> Any:
        return precision(self.solution.working_digits)

    def at(self, places: Texts) -> Evaluation:
        values = []
        log_gains = []
        log_radii = []
        step = max(_ENTRIES_AT_ONCE // self._radial.nrows(), 1)
        with self.working():
            for start in range(0, len(places), step):
                batch = places[start : start + step]
                found = self._kernel.matrix(batch, self._sites) * self._radial
                found += arb_mat(monomials(batch, self._kernel.power)) * self._polynomial
                for value, *noises in found.tolist():
                    values.append(value.mid())
                    log_radii.append(log10_of(value.rad()))
                    log_gains.append(max(log10_norm(noises) - math.log10(NOISE_COLUMNS) / 2, 0))
        log_errors = np.array(log_gains) + self.solution.log_noise + _SAFETY_DIGITS
        log_errors = np.maximum(log_errors, log_radii)
        log_sizes = np.maximum(list(map(log10_of, values)), self.solution.log_values)
        return Evaluation(values, log_errors, np.array(log_gains), log_sizes - log_errors)


def rounded(value: Any, log_error: float) -> str:
    """With the digits that stand above the error."""
    digits = math.floor(max(log10_of(value), log_error)) - math.ceil(log_error) + 1
    return text_of(value, digits) if digits > 0 and log10_of(value) > log_error else "0"
