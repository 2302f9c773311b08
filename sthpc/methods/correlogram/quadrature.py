"""The triple integrals of both forms, as short sums of products of one factor for each axis.

1 / D^order is an integral of s^(order - 1) exp(-s D) over s > 0, and under it each integral over
a spatial frequency is a Bessel function. What is left is smooth in log s, where the trapezoid rule
converges geometrically, at the same rate for every lag. So nothing aliases.

Here both parameters are 0 or more, and `gap` is 1 - 2 rho_space - rho_time. A node x stands for
s = exp(x) order / gap, which is where the integrand peaks at x = 0.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.correlogram.bessel import scaled_bessel

NEGLIGIBLE = 1e-18
_COSINES_AT_ONCE = 2**21
_gauss = cache(roots_legendre)


class Factors(NamedTuple):
    """The correlation at (h, g, k) is the sum over j of time[h, j] space(g)[j] space(k)[j]."""

    time: Floats
    arguments: Floats  # of the Bessel functions in space; a negative one alternates in sign

    def space(self, lags: Integers) -> Floats:
        sizes, places = np.unique(np.abs(self.arguments), return_inverse=True)
        values = scaled_bessel(lags, sizes)[:, places]
        values[lags % 2 == 1] *= np.where(self.arguments < 0, -1, 1)
        return values


class Integrand(NamedTuple):
    rho_space: float
    rho_time: float
    gap: float
    order: int
    fineness: float = 1.0  # above 1, a rule that shares no node with the usual one

    def additive(self, time_lags: Integers) -> Factors:
        x, steps = self._nodes(0)
        s = np.exp(x) * self.order / self.gap
        weights = steps * self._peak(x)
        time = weights * scaled_bessel(time_lags, self.rho_time * s)
        origin = weights * _at_lag_zero(self.rho_time * s) * _at_lag_zero(self.rho_space * s) ** 2
        return Factors(time / origin.sum(), self.rho_space * s)

    def multiplicative(self, time_lags: Integers) -> Factors:
        """The nodes are in s |cos t|, so that all frequencies t share their spatial factors."""
        within = time_lags <= self._longest_correlated_lag()
        t, widths = self._frequencies(int(time_lags[within].max(initial=0)))
        # The frequencies t and pi - t, at which the denominator's least value is gap (1 + rise).
        rise = 2 * (1 - self.gap) * np.sin(t / 2) ** 2 / self.gap
        matters = self.order * np.log1p(rise) < self._depth
        t, widths, rise = (array[matters] for array in (t, widths, rise))
        cosine = np.cos(t)
        x, steps = self._nodes(math.log(cosine.min()))
        arguments = self.rho_space * np.exp(x) * self.order / self.gap

        log_rises = np.log1p([rise, rise + 2 * cosine * self.rho_time / self.gap]).T[..., None]
        lags = np.append(0, time_lags[within])
        sums = np.zeros((len(lags), 2 * len(x)))
        step = max(_COSINES_AT_ONCE // max(sums.shape), 1)
        for start in range(0, len(t), step):
            part = slice(start, start + step)
            at = x + log_rises[part] - np.log(cosine[part])[:, None, None]
            weights = steps * self._peak(at, log_rises[part])
            sums += (np.cos(lags[:, None] * t[part]) * widths[part]) @ weights.reshape(len(at), -1)
        sums[lags % 2 == 1, len(x) :] *= -1

        time = np.zeros((len(time_lags), 2 * len(x)))
        time[within] = sums[1:] / (sums[0] @ np.tile(_at_lag_zero(arguments) ** 2, 2))
        return Factors(time, np.append(arguments, -arguments))

    def _peak(self, x: Floats, log_rise: Floats | float = 0) -> Floats:
        return np.exp(np.maximum(self.order * (x - np.expm1(x) - log_rise), -200))

    @property
    def _depth(self) -> float:
        """How far below its peak, in logarithms, a node may matter: Bessel factors shrink peaks."""
        return -math.log(NEGLIGIBLE) + 1.5 * math.log(2 * math.pi * self.order / self.gap)

    def _nodes(self, extension: float) -> tuple[Floats, Floats]:
        """With their relative steps. `extension` is how far below x = 0 the peak may lie."""
        # At a height d off the real line the integrand grows by cos(d)^-order at most, and the
        # rule's error is that times exp(-2 pi d / step).
        heights = np.geomspace(1e-4, 1.55, 100)
        steps = 2 * np.pi * heights / (38 - self.order * np.log(np.cos(heights)))
        step = steps.max() / self.fineness
        depth = self._depth / self.order
        width = math.sqrt(2 * depth)
        lowest = extension - depth - min(width, 1)
        highest = math.log1p(depth + width)
        # Well below s = 1 the integrand is nearly a power of s, so there the steps can grow fast.
        knee = extension + math.log(self.gap / self.order) - 3
        lowest = max(lowest, knee - math.log(self._depth))
        even = step * (np.arange(math.floor(lowest / step) - 1, highest / step + 1) + self.fineness)
        return even - np.exp(knee - even), 1 + np.exp(knee - even)

    def _longest_correlated_lag(self) -> float:
        """Past this time lag every correlation is negligible, by a shift of t off the real line."""
        if self.gap == 1:
            return 0
        height = 2 * math.asinh(math.sqrt(self.gap / (4 * (1 - self.gap))))
        return (self._depth + self.order * math.log(2)) / height

    def _frequencies(self, longest_lag: int) -> tuple[Floats, Floats]:
        """Gauss panels on (0, pi / 2). They widen away from the peak at 0, up to five waves."""
        widest = 32 / max(longest_lag, 32)
        edges = [0.0]
        width = min(math.sqrt(self.gap / self.order), widest)
        while edges[-1] < math.pi / 2:
            edges.append(edges[-1] + min(max(width, edges[-1]), widest))
        ends = np.array(edges) * (math.pi / 2 / edges[-1])
        nodes, weights = _gauss(round(28 * self.fineness))
        halves = np.diff(ends)[:, None] / 2
        return (ends[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _at_lag_zero(x: Floats) -> Floats:
    return scaled_bessel(np.zeros(1, np.int64), x)[0]


def block_of(factors: Factors, y_lags: Integers, x_lags: Integers) -> Floats:
    along_y = factors.space(y_lags)
    along_x = along_y if np.array_equal(y_lags, x_lags) else factors.space(x_lags)
    # A row for each node. Products of tiny factors would be denormal, and slow.
    time, along_y, along_x = (
        np.ascontiguousarray(np.where(np.abs(part) < 1e-80, 0, part).T)
        for part in (factors.time, along_y, along_x)
    )
    sizes = np.abs(time).max(axis=1) * np.abs(along_x).max(axis=1)
    block = np.zeros((time.shape[1], len(y_lags), len(x_lags)))
    for row, at_y in enumerate(along_y.T):
        kept = np.flatnonzero(sizes * np.abs(at_y) > NEGLIGIBLE)  # fewer at longer lags
        if len(kept):
            np.matmul(time[kept].T, along_x[kept] * at_y[kept, None], out=block[:, row])
    return block
