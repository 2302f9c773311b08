"""Luh's MN curve, whose minimum suggests a shape for a function of known bandwidth."""

import math
from dataclasses import dataclass

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.rbf.kernel import order_of
from sthpc.methods.rbf.precise import Texts
from sthpc.methods.rbf.sites import offsets

_FLAT_SHARE = 0.01
_FLAT_WIDTH = 2.5


@dataclass(frozen=True)
class MnCurve:
    """The factor in a spline's error bound that depends on its shape: Luh's equation 7.

    Parameters
    ----------
    bandwidth
        The paper's sigma: the highest frequency of the function that is interpolated, in radians
        per unit of the coordinates.
    diameter
        The paper's b0: the diameter of the domain, in the unit of the coordinates.
    delta
        A length in that unit, inversely proportional to the number of sites.
    dimensions
        The number of coordinates.
    power
        The spline's lambda.
    rho
        A constant of the bound, which is 1 in two dimensions with lambda 2.

    Examples
    --------
    >>> curve = MnCurve(bandwidth=0.1, diameter=200**0.5, delta=0.125)
    >>> round(curve.minimum, 1), curve.is_too_flat
    (169.7, False)
    """

    bandwidth: float
    diameter: float
    delta: float
    dimensions: int = 2
    power: int = 2
    rho: float = 1.0

    @property
    def start(self) -> float:
        """The smallest shape for which the bound holds, in the unit of the coordinates.

        >>> MnCurve(bandwidth=0.1, diameter=14, delta=0.125).start
        9.0
        """
        return 24 * self.rho * (order_of(self.power) + 1) * self.delta

    @property
    def knee(self) -> float:
        """The shape at which the curve's two branches meet."""
        return 12 * self.rho * self.diameter

    def log10(self, shapes: Floats) -> Floats:
        """The log10 of the curve at each shape.

        Parameters
        ----------
        shapes
            In the unit of the coordinates, from `start` up.

        Examples
        --------
        >>> MnCurve(bandwidth=0.1, diameter=14, delta=0.125).log10([20, 168]).round(1)
        array([-0.6, -6.3])
        """
        # This is equation 6, of which the two branches of equation 7 are cases.
        shapes = np.asarray(shapes, dtype=np.float64)
        c = np.maximum(8 * self.rho / shapes, 2 / (3 * self.diameter))
        logs = (1 + self.power - self.dimensions) / 4 * np.log(shapes) + np.log(c) / 2
        logs += shapes * self.bandwidth / 2 + math.log(2 / 3) / (3 * c * self.delta)
        return logs / math.log(10)

    @property
    def minimum(self) -> float:
        """The shape at which the curve is least, in the unit of the coordinates.

        >>> MnCurve(bandwidth=0.1, diameter=14, delta=0.125).minimum
        168.0
        """
        # Each branch is a log(c) + b c, which is least at one of its ends or at -a / b.
        a = (1 + self.power - self.dimensions) / 4
        b = self.bandwidth / 2
        falling = b + math.log(2 / 3) / (24 * self.rho * self.delta)
        shapes = np.array([self.start, self.knee, -a / b, (0.5 - a) / (falling or math.inf)])
        shapes = shapes[shapes >= self.start]
        return float(shapes[np.argmin(self.log10(shapes))])

    @property
    def flat_until(self) -> float:
        """The shape, right of the minimum, where the curve regains 1% of its height at `start`.

        >>> round(MnCurve(bandwidth=0.1, diameter=14, delta=0.125).flat_until, -1)
        360.0
        """
        shapes = self.minimum * np.geomspace(1, 1e6, 6000)
        risen = self.log10(shapes) >= self.log10(np.array(self.start)) + math.log10(_FLAT_SHARE)
        return float(shapes[np.argmax(risen) if risen.any() else -1])

    @property
    def is_too_flat(self) -> bool:
        """Whether `flat_until` is over 2.5 times the minimum, so that the best shape may be larger.

        >>> MnCurve(bandwidth=0.1, diameter=14, delta=0.06).is_too_flat
        True
        """
        return self.flat_until > _FLAT_WIDTH * self.minimum


def curve_for(sites: Texts, targets: Texts, bandwidth: float, power: int) -> MnCurve:
    """With the box around the sites and the targets as the domain."""
    sides = np.ptp(offsets(np.vstack([sites, targets]), sites[0]), axis=0)
    diameter = float(np.linalg.norm(sides))
    return MnCurve(bandwidth, diameter, float(sides.max()) / len(sites), len(sides), power)
