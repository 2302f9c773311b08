"""The kriging system C A = F, whose matrix is never formed.

F holds the trend's orthonormal terms and then the values, as rows. A holds their dual weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.kriging.iterative.multipole import MultipoleSum, Sources, by_anisotropy
from sthpc.methods.kriging.iterative.narrow_factor import NarrowFactor, narrow_factor
from sthpc.methods.kriging.iterative.stand_ins import without_nugget
from sthpc.methods.kriging.iterative.wide_factor import WideFactor, wide_factor
from sthpc.methods.kriging.problem import Problem


class System:
    """Its samples are in an `order` that keeps neighbours together."""

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.covariance, Covariance)
        self.problem = problem
        self.covariance = problem.covariance
        self.sources = [Sources(part, problem.positions) for part in by_anisotropy(self.covariance)]
        self.chart = self.sources[0].chart
        self.order = self.sources[0].tree.order
        self.positions = self.sources[0].positions
        self.place_of_row = np.argsort(self.order)
        for sources in self.sources:
            sources.tree.order = self.place_of_row[sources.tree.order]
        columns, self.term_factor = problem.orthonormal_columns()
        self.right_sides = np.ascontiguousarray(columns[self.order].T)

    def __len__(self) -> int:
        return len(self.order)

    @property
    def is_smooth(self) -> bool:
        """Whether the variogram begins nearer to a parabola than to a line."""
        short = min(part.range for part in self.covariance.components) / 100
        at_zero, near, further = without_nugget(self.covariance, np.array([0, short, 2 * short]))
        return bool(at_zero - further > 3 * (at_zero - near))

    def rows_of(self, part: int, parts: int) -> range:
        return range(len(self) * part // parts, len(self) * (part + 1) // parts)

    def sums(self, weights: Floats, degree: int) -> "Sums":
        return Sums([MultipoleSum(sources, weights, degree) for sources in self.sources])

    def product(self, weights: Floats, degree: int, part: int = 0, parts: int = 1) -> Floats:
        """C times each row of the `weights`, at some of the samples."""
        rows = self.rows_of(part, parts)
        return self.sums(weights, degree).at(self.positions[:, rows.start : rows.stop])

    def plain_product(self, weights: Floats, rows: Integers) -> Floats:
        """As `product`, sample by sample."""
        columns = (self.covariance.matrix(self.positions[:, [row]], self.positions) for row in rows)
        return np.column_stack([weights @ column[0] for column in columns])

    def narrow_factor(self, part: int, parts: int) -> NarrowFactor:
        isotropic = self.chart.isotropic(self.positions)
        return narrow_factor(self.covariance, self.positions, isotropic, self.rows_of(part, parts))

    def wide_factor(self, size: int, part: int, parts: int) -> WideFactor:
        isotropic = self.chart.isotropic(self.positions)
        return wide_factor(self.covariance, self.positions, isotropic, size, part, parts)


@dataclass(frozen=True)
class Sums:
    """One for each anisotropy of the covariance."""

    parts: Sequence[MultipoleSum]

    def at(self, positions: Floats) -> Floats:
        return np.sum([part.at(positions) for part in self.parts], axis=0)
