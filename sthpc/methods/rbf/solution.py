"""A solved spline: its coefficients, and what is known of their accuracy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_mat

from sthpc.methods.rbf import limbs, precise
from sthpc.methods.rbf.limbs import Limbs
from sthpc.methods.rbf.precise import Texts, log10_norm, log10_of, text_of
from sthpc.methods.rbf.system import CONDITION_COLUMNS, NOISE_COLUMNS, System


@dataclass(frozen=True)
class Solution:
    """`coefficients` are decimal text, as bytes. They have a row for each site and then each
    monomial; and a column for the data, followed by the noise columns.

    Logarithms are to base 10. `log_noise` is that of the residual that rounding leaves, and
    `log_values` that of the largest datum. `attempts` is None until a solve has accepted the
    solution, and in one that was read from a store.
    """

    sites: Texts
    power: int
    shape: str
    digits: int
    working_digits: int
    coefficients: np.ndarray
    log_condition: float
    log_noise: float
    log_values: int
    attempts: int | None = None

    @property
    def log_roughness(self) -> float:
        """Of the size of random errors that would need coefficients as large as the data do.

        The noise columns were solved for errors of size 1. Smooth data come out far below their
        span, and noisy data at about their noise.
        """
        with precise.precision(20):
            rows = self.coefficients[: len(self.sites)].tolist()
            of_data = log10_norm([arb(row[0].decode()) for row in rows])
            of_noise = log10_norm([arb(text.decode()) for row in rows for text in row[1:]])
        return of_data - of_noise + math.log10(NOISE_COLUMNS) / 2


def solution_from(system: System, tiles: Sequence[Limbs]) -> Solution:
    """From the solution of K, in tiles with a row for each right side."""
    with system.working():
        solved = limbs.transposed(limbs.side_by_side(*tiles))
        of_others = precise.from_fixed(solved, system.fraction) / system.kernel_unit
        of_anchors = -system.lagrange(system.others((0, system.size))).transpose() * of_others
        radial = arb_mat(of_anchors.tolist() + of_others.tolist())
        kernel = system.to_anchors(system.sites).transpose()
        rest = system.sides_at(np.arange(system.anchors)) - kernel * radial
        polynomial = arb_mat(system.from_anchors) * rest
        of_anchors += system.constrained
        rows = of_anchors.tolist() + of_others.tolist() + polynomial.tolist()

        unit = arb(10) ** system.log_values
        kept = [[row[0] * unit, *row[1 : 1 + NOISE_COLUMNS]] for row in rows]
        texts = [[text_of(entry, system.working_digits) for entry in row] for row in kept]
        log_inverse = _log_inverse_norm([row[-CONDITION_COLUMNS:] for row in rows], system.randoms)
        log_size = log10_norm([row[0] for row in kept[: len(system.sites)]]) + system.log_kernel
    return Solution(
        sites=system.sites,
        power=system.kernel.power,
        shape=system.kernel.shape,
        digits=system.digits,
        working_digits=system.working_digits,
        coefficients=np.array(texts, "S"),
        log_condition=system.log_norm + log_inverse,
        log_noise=max(log_size + 1, system.log_values) - system.digits,
        log_values=system.log_values,
    )


def _log_inverse_norm(solved: list[list[Any]], randoms: np.ndarray) -> float:
    """From Y = A^-1 Z, for random Z. The largest ratio of Y'Y to Z'Y is close if A's smallest
    eigenvalues have one sign, and the size of Y keeps it in check if they have not."""
    scale = max(log10_of(entry) for row in solved for entry in row)
    unit = arb(10) ** math.floor(scale)
    y = np.array([[float(entry / unit) for entry in row] for row in solved])
    left, sizes, right = np.linalg.svd(y, full_matrices=False)
    ratio = sizes[0] / abs(left[:, 0] @ randoms[:, -CONDITION_COLUMNS:] @ right[0])
    return math.floor(scale) + math.log10(min(ratio, sizes[0]))
