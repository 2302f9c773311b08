"""Luh's MN curve, whose minimum suggests a shape for a function of known bandwidth."""

import math
from dataclasses import dataclass

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.rbf.kernel import order_of

_FLAT_SHARE = 0.01
_FLAT_WIDTH = 2.5


@dataclass(frozen=True)
class MnCurve:
    """Equation 7 of the paper. `diameter` is its b0, and `bandwidth` its sigma."""

    bandwidth: float
    diameter: float
    delta: float
    dimensions: int = 2
    power: int = 2
    rho: float = 1.0

    @property
    def start(self) -> float:
        return 24 * self.rho * (order_of(self.power) + 1) * self.delta

    @property
    def knee(self) -> float:
        return 12 * self.rho * self.diameter

    def log10(self, shapes: Floats) -> Floats:
        """Equation 6, of which the two branches of equation 7 are cases."""
        shapes = np.asarray(shapes, dtype=np.float64)
        c = np.maximum(8 * self.rho / shapes, 2 / (3 * self.diameter))
        logs = (1 + self.power - self.dimensions) / 4 * np.log(shapes) + np.log(c) / 2
        logs += shapes * self.bandwidth / 2 + math.log(2 / 3) / (3 * c * self.delta)
        return logs / math.log(10)

    @property
    def minimum(self) -> float:
        # Each branch is a log(c) + b c, which is least at one of its ends or at -a / b.
        a, b = (1 + self.power - self.dimensions) / 4, self.bandwidth / 2
        falling = b + math.log(2 / 3) / (24 * self.rho * self.delta)
        shapes = np.array([self.start, self.knee, -a / b, (0.5 - a) / (falling or math.inf)])
        shapes = shapes[shapes >= self.start]
        return float(shapes[np.argmin(self.log10(shapes))])

    @property
    def flat_until(self) -> float:
        """Where the curve, right of its minimum, regains a hundredth of its height at the start."""
        shapes = self.minimum * np.geomspace(1, 1e6, 6000)
        risen = self.log10(shapes) >= self.log10(np.array(self.start)) + math.log10(_FLAT_SHARE)
        return float(shapes[np.argmax(risen) if risen.any() else -1])

    @property
    def is_too_flat(self) -> bool:
        return self.flat_until > _FLAT_WIDTH * self.minimum
