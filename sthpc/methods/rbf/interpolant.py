"""A solved spline: its coefficients, how it is evaluated, and how far it can be trusted."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat

from sthpc.methods.arrays import Floats, Plain
from sthpc.methods.rbf import limbs, precise
from sthpc.methods.rbf.kernel import Kernel, lifted, monomials
from sthpc.methods.rbf.limbs import Limbs
from sthpc.methods.rbf.precise import Texts, log10_norm, log10_of, precision, text_of
from sthpc.methods.rbf.system import CONDITION_COLUMNS, NOISE_COLUMNS, System

_SAFETY_DIGITS = 2  # the noise columns give an error's size in the mean, not its bound
_ENTRIES_AT_ONCE = 20_000


def from_solution(system: System, parts: Sequence[Limbs]) -> Plain:
    """From the solution of K, in tiles with a row for each right side.

    The result's `coefficients` have a row for each site and then each monomial; and a column for
    the data, followed by the noise columns. `log_noise` is the residual that rounding leaves.
    """
    anchors, everything = np.arange(system.anchors), (0, system.size)
    with system.working():
        solved = limbs.transposed(limbs.side_by_side(*parts))
        others = precise.from_fixed(solved, system.fraction) / system.kernel_unit
        own = -system.lagrange(system.others(everything)).transpose() * others
        kernel = system.to_anchors(system.sites).transpose()
        rest = system.sides_at(anchors) - kernel * arb_mat(own.tolist() + others.tolist())
        polynomial = arb_mat(system.from_anchors) * rest
        rows = (own + system.constrained).tolist() + others.tolist() + polynomial.tolist()

        unit, count = arb(10) ** system.log_values, len(system.sites)
        kept = [[row[0] * unit, *row[1 : 1 + NOISE_COLUMNS]] for row in rows]
        log_inverse = _log_inverse_norm([row[-CONDITION_COLUMNS:] for row in rows], system.randoms)
        log_size = log10_norm([row[0] for row in kept[:count]]) + system.log_kernel
        return {
            "sites": system.sites,
            "power": system.kernel.power,
            "shape": system.kernel.shape,
            "digits": system.digits,
            "working_digits": system.working_digits,
            "coefficients": np.array(
                [[text_of(c, system.working_digits) for c in r] for r in kept], "S"
            ),
            "log_condition": system.log_norm + log_inverse,
            "log_noise": max(log_size + 1, system.log_values) - system.digits,
            "log_values": system.log_values,
        }


def _log_inverse_norm(solved: list[list[Any]], randoms: np.ndarray) -> float:
    """From Y = A^-1 Z, for random Z. The largest ratio of Y'Y to Z'Y is close if A's smallest
    eigenvalues have one sign, and the size of Y keeps it in check if they have not."""
    scale = max(log10_of(entry) for row in solved for entry in row)
    unit = arb(10) ** math.floor(scale)
    y = np.array([[float(entry / unit) for entry in row] for row in solved])
    left, sizes, right = np.linalg.svd(y, full_matrices=False)
    ratio = sizes[0] / abs(left[:, 0] @ randoms[:, -CONDITION_COLUMNS:] @ right[0])
    return math.floor(scale) + math.log10(min(ratio, sizes[0]))


class Evaluation(NamedTuple):
    """`values` are Arb's. `log_gains` are the factors by which errors in the data reach them.

    Trusted `digits` count from the first of the value, or of the largest datum if that is larger.
    """

    values: list[Any]
    log_errors: Floats
    log_gains: Floats
    digits: Floats


class Interpolant:
    def __init__(self, solved: Plain) -> None:
        self.solved, self._kernel = solved, Kernel(solved["power"], solved["shape"])
        self._sites, count = lifted(solved["sites"]), len(solved["sites"])
        with self.working():
            texts = solved["coefficients"].tolist()
            rows = [[arb(text.decode()).mid() for text in row] for row in texts]
        self._radial, self._polynomial = arb_mat(rows[:count]), arb_mat(rows[count:])

    def __reduce__(self) -> tuple[Any, ...]:
        return Interpolant, (self.solved,)  # Arb's numbers do not pickle

    def working(self) -> Any:
        return precision(self.solved["working_digits"])

    def at(self, places: Texts) -> Evaluation:
        values, gains, radii = [], [], []
        step = max(_ENTRIES_AT_ONCE // self._radial.nrows(), 1)
        with self.working():
            for own in (places[start : start + step] for start in range(0, len(places), step)):
                found = self._kernel.matrix(own, self._sites) * self._radial
                found += arb_mat(monomials(own, self._kernel.power)) * self._polynomial
                for value, *noises in found.tolist():
                    values.append(value.mid())
                    radii.append(log10_of(value.rad()))
                    gains.append(max(log10_norm(noises) - math.log10(NOISE_COLUMNS) / 2, 0))
        log_errors = np.array(gains) + self.solved["log_noise"] + _SAFETY_DIGITS
        log_errors = np.maximum(log_errors, radii)
        sizes = np.maximum(list(map(log10_of, values)), self.solved["log_values"])
        return Evaluation(values, log_errors, np.array(gains), sizes - log_errors)


def rounded(value: Any, log_error: float) -> str:
    """With the digits that stand above the error."""
    digits = math.floor(max(log10_of(value), log_error)) - math.ceil(log_error) + 1
    return text_of(value, digits) if digits > 0 and log10_of(value) > log_error else "0"
