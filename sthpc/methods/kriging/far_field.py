"""Global kriging of dense targets, without a product of n^2 terms for each.

Over a small box, the covariance with a distant sample is so smooth that a Chebyshev series gives it
to rounding error. A target's n covariances then follow from a few hundred numbers: the series'
basis, and the covariances with the near samples. The box's share of the algebra is done once.

Which samples are near is measured, not assumed: any whose series has not converged.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander
from scipy.linalg import blas, lapack

from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.covariance.spatial import Covariance

BATCH = 512
_TOLERANCE = 2e-15  # of the sill, for each coefficient that is dropped
_DEGREE = 16
_NODES = chebpts2(_DEGREE + 2)
_TO_SERIES = np.linalg.inv(chebvander(_NODES, _DEGREE + 1))
_KEPT = np.add.outer(np.arange(len(_NODES)), np.arange(len(_NODES))) <= _DEGREE
_X_DEGREES, _Y_DEGREES = np.nonzero(_KEPT)
_TERMS = len(_X_DEGREES)
_NEAR = 3.6  # about how far the near samples reach, in half-diagonals of the box


def explain(across: Floats, whitener: Floats, whitened: Floats, lower: bool) -> Floats:
    """For each row c of `across`, which is overwritten: F' C^-1 c, and then c' C^-1 c."""
    across = blas.dtrmm(1.0, whitener, across.T, lower=lower, overwrite_b=True).T
    return np.vstack([(across @ whitened).T, np.vecdot(across, across)])


@dataclass(frozen=True)
class FarField:
    covariance: Covariance
    samples: Floats
    whitener: Floats
    whitened: Floats

    @classmethod
    def where_exact(
        cls, covariance: CovarianceModel, samples: Floats, whitener: Floats, whitened: Floats
    ) -> "FarField | None":
        """None off the plane, and where the weights would magnify the series' rounding."""
        if not isinstance(covariance, Covariance) or covariance.sphere:
            return None
        magnification = np.linalg.norm(whitened[:, -1] @ whitener) * covariance.sill
        if _TOLERANCE * magnification > 1e-11 * covariance.sill**0.5:
            return None
        return cls(covariance, samples, whitener, whitened)

    def explain(self, positions: Floats, out: Floats) -> Integers:
        """Fill `out` as `explain` would, where that is cheaper here. Returns the other targets."""
        count = self.samples.shape[1]
        boxes = [np.arange(positions.shape[1])]
        left_over = []
        while boxes:
            box = boxes.pop()
            if len(box) < 2 * _TERMS:
                left_over.append(box)
                continue
            targets = positions[:, box]
            low, high = targets.min(axis=1), targets.max(axis=1)
            center = (low + high) / 2
            half = (high - low) / 2
            distances = np.linalg.norm(self.samples - center[:, None], axis=0)
            near = np.count_nonzero(distances < _NEAR * np.linalg.norm(half))
            # A box that is far larger than the samples' spacing gains nothing from one halving.
            whole, *split = (k * self._cost(len(box) / k, near / k) for k in (1, 2, 16, 128))
            lower = targets[np.argmax(half)] <= center[np.argmax(half)]
            if min(whole, *split) > len(box) * count * (count + 50):
                left_over.append(box)
            elif min(split) < whole and not lower.all():
                boxes += [box[lower], box[~lower]]
            elif (explained := self._explain_box(targets, center, half)) is not None:
                out[:, box] = explained
            else:
                left_over.append(box)
        return np.concatenate([*left_over, np.empty(0, np.int64)])

    def _cost(self, targets: float, near: float) -> float:
        """In floating-point operations at the speed of a matrix product."""
        n = self.samples.shape[1]
        rank = _TERMS + near
        return _TERMS * n**2 + 5 * n * rank**2 + 1e5 * n + targets * rank * (rank + 100)

    def _explain_box(self, targets: Floats, center: Floats, half: Floats) -> Floats | None:
        # From the box's centre, large coordinates keep their digits.
        samples = self.samples - center[:, None]
        targets = targets - center[:, None]
        x, y = np.meshgrid(_NODES * half[0], _NODES * half[1], indexing="ij")
        nodes = np.array([x.ravel(), y.ravel(), np.zeros(x.size)])
        values = self.covariance.matrix(nodes, samples).reshape(*x.shape, -1)
        series = np.tensordot(_TO_SERIES, _TO_SERIES @ values, 1)
        unconverged = np.abs(series[~_KEPT]).max(axis=0) > _TOLERANCE * self.covariance.sill
        near = unconverged | self._kinked(samples, half)
        rank = _TERMS + np.count_nonzero(near)
        if rank > 0.7 * len(near):
            return None

        far = blas.dtrmm(1.0, self.whitener, (series[_KEPT] * ~near).T, lower=True)
        whitened_basis = np.concatenate([far.T, self.whitener.T[near]]).T
        factors, reflectors, _ = lapack.dgeqrt(32, whitened_basis, overwrite_a=True)
        whitened = lapack.dgemqrt(factors, reflectors, self.whitened, trans="T")[0][:rank]
        triangle = np.asfortranarray(factors[:rank])

        scaled = targets[:2] / np.where(half > 0, half, 1)[:2, None]
        along_x, along_y = (np.ascontiguousarray(chebvander(axis, _DEGREE)) for axis in scaled)
        parts = []
        near_samples = samples[:, near]
        for start in range(0, targets.shape[1], BATCH):
            batch = slice(start, start + BATCH)
            basis = along_x[batch].take(_X_DEGREES, 1) * along_y[batch].take(_Y_DEGREES, 1)
            across = np.hstack([basis, self.covariance.matrix(targets[:, batch], near_samples)])
            parts.append(explain(across, triangle, whitened, lower=False))
        return np.hstack(parts)

    def _kinked(self, samples: Floats, half: Floats) -> Booleans:
        """The samples whose cusp, or a compact model's edge, may lie between the box's nodes."""
        kinked = np.zeros(samples.shape[1], bool)
        corners = np.array([[half[0], half[1]], [half[0], -half[1]]])
        for part in self.covariance.components:
            r = np.linalg.norm(part.stretch @ samples[:2], axis=0)
            reach = np.linalg.norm(corners @ part.stretch.T, axis=1).max()
            kinked |= r <= 1.5 * reach
            if part.family.is_compact:
                kinked |= np.abs(r - 1) <= reach
        return kinked
