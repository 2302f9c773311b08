"""Predictive distributions: at each target, a mixture of transformed Student t laws."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import stdtr, stdtrit

from sthpc.methods.arrays import Floats
from sthpc.methods.btg import solver
from sthpc.methods.btg.prior import Span
from sthpc.methods.btg.problem import Problem


class Mixture:
    """Results have a row for each target, and are in the data's own unit.

    Box-Cox does not reach the whole line, so some of each law's mass has no z: `lost_mass`. Unless
    the mixture is to `renormalize`, a quantile that falls there is the end of `z_range`.
    """

    def __init__(
        self,
        problem: Problem,
        weights: Floats,
        powers: Floats,
        centers: Floats,
        scales: Floats,
        freedom: int,
        z_range: Span | None = None,
        renormalize: bool = False,
    ) -> None:
        self._problem = problem
        self._freedom = freedom
        self._renormalize = renormalize
        self._is_box_cox = problem.prior.transformation is None
        weights = np.atleast_2d(weights)
        self._scales = np.maximum(scales, 1e-300)
        self._laws = solver.Laws(
            weights, powers, centers, 1 / self._scales, solver.tail_table(freedom)
        )
        self._is_certain = (scales == 0).all(axis=1)
        ends = self._inward(np.array(z_range)) if z_range else np.array([0, np.inf])
        self._low, self._high = float(ends[0]), float(ends[1])

    def __len__(self) -> int:
        return len(self._scales)

    def cdf(self, z: Floats) -> Floats:
        """At the values `z`, which may differ from row to row."""
        below, within = self._reach
        raw = self._distribution(self._inward(np.asarray(z, dtype=np.float64)))
        return np.clip((raw - below[:, None]) / within[:, None] if self._renormalize else raw, 0, 1)

    def pdf(self, z: Floats) -> Floats:
        """The density at the values `z`, per unit of the data."""
        density = np.einsum("mjk,mk->mj", self.densities(z), self._laws.weights)
        return density / self._reach[1][:, None] if self._renormalize else density

    def densities(self, z: Floats) -> Floats:
        """Each law's own, along a last axis."""
        values = self._inward(np.asarray(z, dtype=np.float64))[..., None]
        with np.errstate(all="ignore"):
            slopes = (
                np.exp(self._problem.log_slope(values, self._laws.powers)) / self._problem.scale
            )
            found = (
                solver.t_density(self._t(values), self._freedom) * slopes / self._scales[:, None]
            )
        return np.nan_to_num(found, posinf=0)

    @property
    def lost_mass(self) -> Floats:
        """The probability that has no value of z."""
        return np.maximum(1 - self._reach[1], 0)

    def quantile(self, level: float) -> Floats:
        """The value below which the probability is `level`, from 0 to 1."""
        return self._outward(self._quantile(level))

    def is_lost(self, level: float) -> np.ndarray:
        below, within = self._reach
        wanted = self._wanted(level)
        return (wanted <= below) | (wanted >= below + within)

    def interval(self, level: float, symmetric: bool = False) -> tuple[Floats, Floats, Floats]:
        """The median and the ends. A symmetric interval is cut where it would leave `z_range`."""
        median = self._quantile(0.5)
        if not symmetric:
            return (
                self._outward(median),
                self.quantile((1 - level) / 2),
                self.quantile((1 + level) / 2),
            )
        with np.errstate(invalid="ignore"):
            room = np.nan_to_num(np.minimum(median - self._low, self._high - median), posinf=0)
        wanted = level * (self._reach[1] if self._renormalize else np.ones(len(self)))

        def held(reach: Floats) -> Floats:
            ends = np.column_stack([median - reach, median + reach])
            return np.diff(self._distribution(ends))[:, 0]

        fits = (held(room) > wanted) & ~self._is_certain
        if self._is_box_cox:
            start = np.abs(self._start((1 + level) / 2) - median)
            reach = solver.solve(self._laws, np.where(fits, wanted, np.nan), start, median)
        else:
            reach = _bisect(held, wanted, 0 * room, room)
        reach = np.where(fits, reach, room * ~self._is_certain)
        return self._outward(median), self._outward(median - reach), self._outward(median + reach)

    def _quantile(self, level: float) -> Floats:
        wanted = self._wanted(level)
        if not self._is_box_cox:
            low, high = np.full(len(self), self._low), np.full(len(self), self._high)
            return _bisect(lambda z: self._distribution(z[:, None])[:, 0], wanted, low, high)
        start = self._start(level)
        lost = self.is_lost(level)
        found = solver.solve(
            self._laws, np.where(lost | self._is_certain, np.nan, wanted), start, np.empty(0)
        )
        found = np.where(lost, np.where(wanted <= self._reach[0], 0, np.inf), found)
        return np.clip(np.where(self._is_certain, start, found), self._low, self._high)

    def _start(self, level: float) -> Floats:
        """The quantile of the heaviest law."""
        heaviest = np.argmax(self._laws.weights[0])
        power = self._laws.powers[heaviest]
        y = (
            self._laws.centers[:, heaviest]
            + stdtrit(self._freedom, level) * self._scales[:, heaviest]
        )
        with np.errstate(all="ignore"):
            return np.exp(np.log1p(power * y) / power if power else y)

    def _wanted(self, level: float) -> Floats:
        below, within = self._reach
        return below + level * within if self._renormalize else np.full(len(self), level)

    @cached_property
    def _reach(self) -> tuple[Floats, Floats]:
        """The mass below every z, and the mass that has one."""
        ends = (0.0, np.inf) if self._is_box_cox else (self._low, self._high)
        below, up_to = self._distribution(np.array(ends)).T
        return below, up_to - below

    def _distribution(self, values: Floats) -> Floats:
        values = np.broadcast_to(values, (len(self), values.shape[-1]))
        if self._is_box_cox:
            with np.errstate(divide="ignore"):
                return solver.distribution_at(self._laws, np.log(np.maximum(values, 0), order="C"))
        return np.einsum(
            "mjk,mk->mj", stdtr(self._freedom, self._t(values[..., None])), self._laws.weights
        )

    def _t(self, values: Floats) -> Floats:
        transformed = self._problem.transform(values, self._laws.powers)
        with np.errstate(over="ignore"):
            return (transformed - self._laws.centers[:, None]) / self._scales[:, None]

    def _inward(self, z: Floats) -> Floats:
        return (z + self._problem.shift) / self._problem.scale

    def _outward(self, values: Floats) -> Floats:
        return values * self._problem.scale - self._problem.shift


def _bisect(
    rising: Callable[[Floats], Floats], wanted: Floats, low: Floats, high: Floats
) -> Floats:
    for _ in range(52):
        middle = (low + high) / 2
        short = rising(middle) < wanted
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2
