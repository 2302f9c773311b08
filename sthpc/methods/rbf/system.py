"""The interpolation system, made symmetric and definite.

The first q sites are anchors, whose Lagrange polynomials take the values W at the others. The
constraints on the coefficients give the anchors' as -W' times the others', which leaves

    K = H - W G' - G W',    G = H_anchors - W H_corner / 2

on the other sites. Beside the data, the right sides hold random columns. Those that vanish on the
constraints show how rounding reaches a prediction, and the others give the condition number.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, arb_mat
from scipy.spatial.distance import cdist

from sthpc.methods.arrays import Integers
from sthpc.methods.rbf import limbs, precise
from sthpc.methods.rbf.cholesky import less_products
from sthpc.methods.rbf.kernel import Kernel, exponents_of, lifted, monomials, order_of, sinc
from sthpc.methods.rbf.limbs import BITS, Limbs
from sthpc.methods.rbf.precise import Texts, precision
from sthpc.methods.rbf.problem import SplineData, Trial
from sthpc.methods.rbf.sites import offsets

Span = tuple[int, int]  # of rows of K

NOISE_COLUMNS = 3
CONDITION_COLUMNS = 5
GUARD_DIGITS = 8
_SITES_FOR_A_NORM = 200


class System:
    """K is in units of the kernel's largest value, and the data in units of theirs.

    Call the methods that return Arb's numbers within `working()`.
    """

    def __init__(self, data: SplineData, trial: Trial) -> None:
        self.data = data
        self.sites = data.sites
        self.kernel = Kernel(data.power, trial.shape)
        self.digits = trial.digits
        self.fraction = precise.fraction_for(self.digits)
        self.anchors = data.anchors
        self.size = data.size
        self._spread = offsets(self.sites[:_SITES_FOR_A_NORM], self.sites[0])
        self._rough, self.log_kernel = self.kernel.roughly(cdist(self._spread, self._spread))

    @cached_property
    def working_digits(self) -> int:
        """Monomials cancel where the sites lie far from the origin."""
        reach = np.abs(self.sites[0].astype(float)).max() / np.abs(self._spread).max()
        cancelled = order_of(self.kernel.power) * int(math.log10(10 + reach))
        return self.digits + GUARD_DIGITS + cancelled

    def working(self) -> Any:
        return precision(self.working_digits)

    @property
    def kernel_unit(self) -> Any:
        return arb(10) ** math.ceil(self.log_kernel)

    @cached_property
    def log_values(self) -> int:
        if self.data.values is None:
            return 0
        return max(map(abs, map(Decimal, self.data.values.tolist()))).adjusted()

    @property
    def log_norm(self) -> float:
        """Of the whole matrix, polynomial rows included, to within a factor of 2."""
        share = len(self.sites) / len(self._spread)
        exponents = exponents_of(self.kernel.power, self.sites.shape[1])
        terms = (self.sites[:_SITES_FOR_A_NORM].astype(float)[:, None] ** exponents).prod(axis=2)
        kernel = math.log10(np.abs(np.linalg.eigvalsh(self._rough)).max() * share) + self.log_kernel
        return max(kernel, math.log10(np.linalg.norm(terms, 2) * math.sqrt(share)))

    def values(self, rows: Integers) -> list[Any]:
        if self.data.values is None:
            assert self.data.bandwidth
            return sinc(self.sites[rows], self.data.bandwidth)
        return [arb(text) for text in self.data.values[rows].tolist()]

    @cached_property
    def randoms(self) -> np.ndarray:
        """A row for each site, and then for each constraint."""
        shape = len(self.sites) + self.anchors, NOISE_COLUMNS + CONDITION_COLUMNS
        found = np.random.default_rng(0).standard_normal(shape)
        found[len(self.sites) :, :NOISE_COLUMNS] = 0
        return found

    @cached_property
    def from_anchors(self) -> Any:
        """The inverse of the anchors' monomials, exactly."""
        return monomials(self.sites[: self.anchors], self.kernel.power).inv()

    def others(self, span: Span) -> Texts:
        return self.sites[self.anchors + span[0] : self.anchors + span[1]]

    def lagrange(self, places: Texts) -> Any:
        return arb_mat(monomials(places, self.kernel.power) * self.from_anchors)

    def to_anchors(self, places: Texts) -> Any:
        return self.kernel.matrix(places, lifted(self.sites[: self.anchors]))

    def tile(self, rows: Span, columns: Span, factors: Sequence[Limbs]) -> Limbs:
        """Of K, less the products of `factors`. On the diagonal, only the lower half is right."""
        a = self.others(rows)
        b = self.others(columns)
        lower = rows == columns
        with self.working():
            values = self.kernel.values(a, lifted(b), 1 / self.kernel_unit, lower)
            integers = np.zeros((len(a), len(b)), dtype=object)
            filled = np.tril_indices(len(a)) if lower else np.ones(integers.shape, bool)
            integers[filled] = precise.fixed_integers(values, BITS * self.fraction)
            w_a, g_a = self._border(a)
            w_b, g_b = (w_a, g_a) if lower else self._border(b)
        # These few columns cost next to nothing in the first product, whose numbers are as long.
        left = limbs.side_by_side(w_a, g_a, *factors[:1])
        right = limbs.side_by_side(g_b, w_b, *factors[1:2])
        tile = limbs.from_integers(integers)
        return less_products(tile, (left, right, *factors[2:]), self.fraction)

    def _border(self, places: Texts) -> tuple[Limbs, Limbs]:
        """The rows of W and of G for these sites."""
        w = self.lagrange(places)
        corner = self.to_anchors(self.sites[: self.anchors])
        g = (self.to_anchors(places) - w * corner / 2) / self.kernel_unit
        return precise.to_fixed(w, self.fraction), precise.to_fixed(g, self.fraction)

    def sides_at(self, rows: Integers) -> Any:
        """The right sides at these sites, less what the constraints' own sides explain."""
        unit = arb(10) ** self.log_values
        pairs = zip(self.values(rows), self.randoms[rows].tolist(), strict=True)
        sides = arb_mat([[value / unit, *randoms] for value, randoms in pairs])
        return sides - self.to_anchors(self.sites[rows]) * self.constrained

    @property
    def constrained(self) -> Any:
        """Coefficients on the anchors alone that meet the constraints' right sides."""
        sides = arb_mat([[0, *row] for row in self.randoms[len(self.sites) :].tolist()])
        return arb_mat(self.from_anchors).transpose() * sides

    def right_sides(self, span: Span, left_out: Integers | None) -> Limbs:
        """Of K, a row for each. With `left_out`: the data, then those sites' unit vectors."""
        rows = self.anchors + np.arange(*span)
        with self.working():
            w = self.lagrange(self.others(span))
            sides = self.sides_at(rows) - w * self.sides_at(np.arange(self.anchors))
            fixed = limbs.transposed(precise.to_fixed(sides, self.fraction))
            if left_out is None:
                return fixed
            anchors = precise.to_fixed(-w, self.fraction)[:, :, left_out[left_out < self.anchors]]
        others = left_out[left_out >= self.anchors]
        units = np.zeros((self.fraction + 1, len(rows), len(others)), np.int32)
        units[-1] = rows[:, None] == others
        data = limbs.transposed(fixed[:, :1])
        return limbs.transposed(limbs.side_by_side(data, anchors, units))
