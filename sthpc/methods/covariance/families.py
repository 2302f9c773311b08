"""Correlation functions of r = distance / range, in gstat's conventions.

To add a model, add a class here. Kriging, its fits, the parts of space-time models, BTG and the
correlogram's fits then all take its name.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats

FAMILIES: dict[str, "Family"] = {}
# Those that a job tries if it names no model. A new family joins only by a decision made here.
AUTOMATIC = "exponential", "spherical", "gaussian", "matern", "stable", "rational-quadratic"


class Shape(NamedTuple):
    """A family's further parameter. It lies above 0, and a fit seeks it within `fitted`."""

    name: str  # "smoothness" or "exponent", the two keys that a job file has for it
    largest: float
    fitted: tuple[float, float]


class Family(ABC):
    """A correlation function that is 1 at r = 0, never rises, and is never negative."""

    name: ClassVar[str]
    formula: ClassVar[str]
    shape: ClassVar[Shape | None] = None
    is_compact: ClassVar[bool] = False  # whether it is 0 from r = 1 on

    def __init_subclass__(cls) -> None:
        FAMILIES[cls.name] = cls()

    @abstractmethod
    def correlation(self, r: Floats, shape: float) -> Floats:
        """`shape` is NaN if the family has none. In a fit it may be an array that broadcasts."""

    def holds_on_sphere(self, shape: float | None) -> bool:
        """Whether it is a covariance of great circles all round a sphere. None is any shape."""
        return False


class Exponential(Family):
    name = "exponential"
    formula = "exp(-r)"

    def correlation(self, r: Floats, shape: float) -> Floats:
        return np.exp(-r)

    def holds_on_sphere(self, shape: float | None) -> bool:
        return True


class Spherical(Family):
    name = "spherical"
    formula = "1 - 1.5 r + 0.5 r^3 for r < 1, else 0"
    is_compact = True

    def correlation(self, r: Floats, shape: float) -> Floats:
        r = np.minimum(r, 1)
        return 1 - r * (1.5 - 0.5 * r * r)

    def holds_on_sphere(self, shape: float | None) -> bool:
        return True


class Gaussian(Family):
    name = "gaussian"
    formula = "exp(-r^2)"

    def correlation(self, r: Floats, shape: float) -> Floats:
        return np.exp(-r * r)


class Matern(Family):
    name = "matern"
    formula = "2^(1 - smoothness) / Gamma(smoothness) r^smoothness K_smoothness(r)"
    shape = Shape("smoothness", largest=30, fitted=(0.1, 5))

    def correlation(self, r: Floats, shape: float) -> Floats:
        from scipy.special import gamma, k1, kv

        with np.errstate(all="ignore"):
            if np.ndim(shape) == 0 and shape == 1:  # Whittle's, in a fifth of the time
                value = r * k1(r)
            else:
                value = 2 / gamma(shape) * (r / 2) ** shape * kv(shape, r)
        # The factors overflow only where their product has reached its limit, 1 or 0.
        return np.where(np.isfinite(value) & (value > 0), np.minimum(value, 1), r < 1)

    def holds_on_sphere(self, shape: float | None) -> bool:
        return shape is not None and shape <= 0.5


class Stable(Family):
    name = "stable"
    formula = "exp(-r^exponent)"
    shape = Shape("exponent", largest=2, fitted=(0.2, 2))

    def correlation(self, r: Floats, shape: float) -> Floats:
        return np.exp(-(r**shape))

    def holds_on_sphere(self, shape: float | None) -> bool:
        return shape is not None and shape <= 1


class RationalQuadratic(Family):
    name = "rational-quadratic"
    formula = "(1 + r^2)^-exponent"
    shape = Shape("exponent", largest=1000, fitted=(0.1, 10))

    def correlation(self, r: Floats, shape: float) -> Floats:
        return np.exp(-shape * np.log1p(r * r))
