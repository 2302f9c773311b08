"""Least squares within bounds, for errors that can be evaluated at many points at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sthpc.methods.arrays import Booleans, Floats

_STEP = 1e-7
_NEAR_A_BOUND = 1e-4


@dataclass(frozen=True)
class BoundedLeastSquares:
    """`errors` takes a point, or a column for each of several, and then returns a row for each."""

    errors: Callable[[Floats], Floats]
    low: Floats
    high: Floats

    def squares(self, point: Floats) -> float:
        return float(np.sum(self.errors(point) ** 2))

    def slopes(self, point: Floats) -> Floats:
        steps = np.where(point + _STEP > self.high, -_STEP, _STEP)
        found = self.errors(np.column_stack([point, point[:, None] + np.diag(steps)]))
        return (found[1:] - found[0]).T / steps

    def descend(self, start: Floats, held: Booleans | None = None) -> Floats:
        """To the nearest minimum, leaving the `held` coordinates as they are."""
        free = np.ones(len(start), bool) if held is None else ~held

        def whole(part: Floats) -> Floats:
            point = start.copy()
            point[free] = part
            return point

        if not free.any():
            return start
        from scipy.optimize import least_squares

        found = least_squares(
            lambda part: self.errors(whole(part)),
            start[free],
            lambda part: self.slopes(whole(part))[:, free],
            bounds=(self.low[free], self.high[free]),
            x_scale="jac",
            ftol=1e-9,
            gtol=1e-12,
            max_nfev=60,
        )
        return whole(found.x)

    def settle(self, point: Floats, allowance: float) -> tuple[Floats, Booleans]:
        """A descent only nears its bounds. Put on them what fits as well there, and say which."""
        nearest = np.where(point - self.low < self.high - point, self.low, self.high)
        limit = self.squares(point) + allowance
        held = np.zeros(len(point), bool)
        for index in np.flatnonzero(np.abs(point - nearest) < _NEAR_A_BOUND):
            holding = held | (np.arange(len(point)) == index)
            trial = np.where(holding, nearest, point)
            if self.squares(trial) > limit:
                trial = self.descend(trial, holding)
            if self.squares(trial) <= limit:
                point = trial
                held = holding
        return point, held
