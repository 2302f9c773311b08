"""The radial functions, their polynomial part, and the paper's test function."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat, fmpz_mat

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.rbf.precise import Texts, as_integers


class Lifted(NamedTuple):
    """A column (1, x, |x|^2) for each place, in which a squared distance is linear."""

    integers: Any
    divisor: int


def lifted(places: Texts) -> Lifted:
    (x,), decimals = as_integers(places)
    one = 10**decimals
    rows = [[one * one] * len(x), *(one * x.T).tolist(), (x * x).sum(axis=1).tolist()]
    return Lifted(fmpz_mat(rows), one * one)


@dataclass(frozen=True)
class Kernel:
    """With t = r^2 + shape^2, it is +-t^(power / 2); for an even power, times log(t) / 2."""

    power: int
    shape: str

    @property
    def sign(self) -> int:
        return (-1) ** order_of(self.power)

    def values(
        self, rows: Texts, columns: Lifted, scale: Any = 1, lower: bool = False
    ) -> list[Any]:
        """Times `scale`, row by row; with `lower`, those of the lower triangle alone."""
        # A logarithm is quickest near 1, which is where a flat spline has all of these.
        ratios = self._over_shape_squared(rows, columns).entries()
        if lower:
            size = len(rows)
            ratios = [u for i in range(size) for u in ratios[i * size : i * size + i + 1]]
        shape = arb(self.shape)
        half = self.power // 2
        factor = self.sign * scale * shape**self.power
        if self.power % 2:
            return [u.sqrt() * u**half * factor for u in ratios]
        log_square = 2 * shape.log()
        factor /= 2
        if half == 1:
            return [(u.log() + log_square) * u * factor for u in ratios]
        return [(u.log() + log_square) * u**half * factor for u in ratios]

    def _over_shape_squared(self, rows: Texts, columns: Lifted) -> Any:
        """The matrix of t / shape^2. Only the division rounds."""
        (x, shape), decimals = as_integers(rows, np.array(self.shape))
        one = 10**decimals
        least = shape.item() ** 2
        weights = [(x * x).sum(axis=1) + least, *(-2 * one * x.T), [one * one] * len(x)]
        squares = fmpz_mat(list(map(list, weights))).transpose() * columns.integers
        return arb_mat(squares) / arb(least * columns.divisor)

    def matrix(self, rows: Texts, columns: Lifted) -> Any:
        return arb_mat(len(rows), columns.integers.ncols(), self.values(rows, columns))

    def roughly(self, distances: Floats) -> tuple[Floats, float]:
        """The values over the largest, and the logarithm of that."""
        radii = np.hypot(distances, float(self.shape))
        longest = radii.max()
        values = self.sign * (radii / longest) ** self.power
        if self.power % 2 == 0:
            values *= np.log(radii)
        largest = max(np.abs(values).max(), 1e-300)
        return values / largest, math.log10(largest) + self.power * math.log10(longest)


def power_for(asked: int | None, dimensions: int) -> int:
    """The paper's lambda, which is odd or even as the dimensions are."""
    usual = 2 - dimensions % 2
    if asked is not None and (asked < 1 or asked % 2 != usual % 2):
        noun = "coordinates" if dimensions > 1 else "coordinate"
        parity = "odd" if usual == 1 else "even"
        raise InputError(f"with {dimensions} {noun}, lambda must be {parity}, such as {usual}.")
    return asked or usual


def order_of(power: int) -> int:
    """The paper's m. The polynomial part has degree m - 1."""
    return power // 2 + 1


def term_count(power: int, dimensions: int) -> int:
    """Of the polynomial part."""
    return math.comb(order_of(power) - 1 + dimensions, dimensions)


def exponents_of(power: int, dimensions: int) -> np.ndarray:
    """A row for each monomial of the polynomial part: 1, then x, y, ..., then x^2, x y, ..."""
    terms = itertools.combinations_with_replacement(range(dimensions + 1), order_of(power) - 1)
    return np.array([np.bincount(np.array(t, int), minlength=dimensions + 1)[1:] for t in terms])


def monomials(places: Texts, power: int) -> Any:
    """Exactly, with a row for each place."""
    (integers,), decimals = as_integers(places)
    exponents = exponents_of(power, places.shape[1]).tolist()
    entries = [
        fmpq(math.prod(map(pow, place, term)), 10 ** (decimals * sum(term)))
        for place in integers.tolist()
        for term in exponents
    ]
    return fmpq_mat(len(places), len(exponents), entries)


def sinc(places: Texts, bandwidth: str) -> list[Any]:
    """The product of sin(z) / z over the coordinates, with z = bandwidth x / sqrt(dimensions)."""
    scale = arb(bandwidth) / arb(places.shape[1]).sqrt()
    return [math.prod((arb(x) * scale).sinc() for x in place) for place in places.tolist()]


def sinc_in_floats(places: Texts, bandwidth: str) -> Floats:
    z = places.astype(np.float64) * float(bandwidth) / math.sqrt(places.shape[1])
    return np.sinc(z / np.pi).prod(axis=1)
