"""The public class, which solves in one process."""

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.rbf.interpolant import Interpolant, rounded
from sthpc.methods.rbf.kernel import power_for, term_count
from sthpc.methods.rbf.precise import Texts
from sthpc.methods.rbf.probes import probes_among
from sthpc.methods.rbf.problem import SplineData
from sthpc.methods.rbf.sites import repeated, solving_order
from sthpc.methods.rbf.solver import Solver
from sthpc.methods.steps import at_once, value_of


class Spline:
    """A radial basis function interpolant, solved with as many digits as it needs.

    Numbers may be text, or of any type whose text is a decimal number. They are taken exactly as
    they are written.

    Parameters
    ----------
    sites
        A row of coordinates for each site, in any dimension. No two may be at one place.
    values
        One for each site.
    shape
        The paper's c, above 0, in the unit of the coordinates. A larger one makes the spline
        flatter, and takes more digits.
    power
        The paper's lambda, which is odd or even as the dimension is. By default 1 or 2.
    accuracy
        How many digits of a prediction among the sites must hold, counted from the first digit of
        the largest value.

    Attributes
    ----------
    digits
        The precision of the solve, in decimal digits.
    log10_condition
        An estimate of the log10 of the system's condition number.

    Examples
    --------
    A flat spline, whose system is too ill-conditioned for float64:

    >>> spline = Spline([0, 0.1, 0.3, 0.7], values=[1, 1.21, 1.69, 2.89], shape=1000)
    >>> spline.digits > spline.log10_condition > 16
    True
    """

    def __init__(
        self, sites: Any, values: Any, shape: Any, power: int | None = None, accuracy: int = 16
    ) -> None:
        places = _places(sites)
        texts = _texts(values)
        (shape,) = _texts([shape]).tolist()
        power = power_for(power, places.shape[1])
        if texts.shape != (len(places),) or Decimal(shape) <= 0:
            raise InputError("A spline needs a value at each site, and a shape above 0.")
        if twice := repeated(places):
            raise InputError(f"The sites {twice[0]} are at one place. Keep one of them.")
        order = solving_order(places, power)
        if order is None or len(order) == term_count(power, places.shape[1]):
            raise InputError("The sites are too few, or too much in line, for the polynomial part.")

        data = SplineData(places[order], texts[order], power)
        solver = Solver(at_once, data, shared=data)
        solution = value_of(solver.solution(shape, accuracy, probes_among(places)))
        self._interpolant = Interpolant(solution)
        self.digits = solution.digits
        self.log10_condition = solution.log_condition

    def predict(self, places: Any) -> list[Decimal]:
        """The value at each place, with the digits that can be trusted; NaN if there are none.

        Parameters
        ----------
        places
            A row of coordinates for each target, in the unit of the sites.

        Examples
        --------
        These values lie on (1 + x)^2, which a flat spline nearly reproduces:

        >>> spline = Spline([0, 0.1, 0.3, 0.7], values=[1, 1.21, 1.69, 2.89], shape=1000)
        >>> [round(value, 5) for value in spline.predict([0.2, 0.5])]
        [Decimal('1.44000'), Decimal('2.25000')]
        """
        targets = _places(places)
        dimensions = self._interpolant.solution.sites.shape[1]
        if targets.shape[1] != dimensions:
            raise InputError(f"Each place needs {dimensions} coordinates.")
        found = self._interpolant.at(targets)
        return [
            Decimal(rounded(value, log_error) if digits > 0 else "NaN")
            for value, log_error, _, digits in zip(*found, strict=True)
        ]


def _places(places: Sequence[Any]) -> Texts:
    texts = _texts(places)
    return texts.reshape(len(texts), -1)


def _texts(numbers: Any) -> Texts:
    given = np.array(numbers, dtype=object)
    try:
        parsed = [Decimal(str(number)) for number in given.flat]
    except InvalidOperation:
        parsed = []
    if not (parsed and all(number.is_finite() for number in parsed)):
        raise InputError("Sites, values and the shape must be finite decimal numbers.")
    return np.array(list(map(str, parsed))).reshape(given.shape)
