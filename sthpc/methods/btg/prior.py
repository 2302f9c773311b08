"""The model's families of transformations and correlations, and the prior on their parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.families import FAMILIES

Span = tuple[float, float]  # equal ends fix a parameter

_LARGEST_DRAWN = 28  # under a prior that is uniform in exp(-theta), as `theta_at` clips it


def theta_limits(correlation: str) -> tuple[float, ...]:
    """The largest value of each theta.

    The paper's exponential is our stable model, with theta1 the correlation at a unit of distance.
    In any other family theta1 is the range, and theta2 the shape if it has one.
    """
    if correlation == "exponential":
        return 1, 2
    shape = FAMILIES[correlation].shape
    return (math.inf, shape.largest) if shape else (math.inf,)


def widest_spans(correlation: str) -> tuple[Span, ...]:
    limits = theta_limits(correlation)
    return tuple((0, limit if limit < _LARGEST_DRAWN else math.inf) for limit in limits)


@dataclass(frozen=True)
class Transformation:
    """A family of transformations of your own, in place of Box-Cox.

    Parameters
    ----------
    function
        g(z, lambda), increasing in the value z. It takes arrays that broadcast.
    derivative
        That of g in z, likewise.

    Examples
    --------
    >>> arcsinh = Transformation(
    ...     function=lambda z, power: np.arcsinh(power * z),
    ...     derivative=lambda z, power: power / np.hypot(1, power * z),
    ... )
    >>> float(Prior(power=(0.1, 1), transformation=arcsinh).transformation.derivative(0, 0.5))
    0.5
    """

    function: Callable[[Floats, Floats], Floats]
    derivative: Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Prior:
    """Independent priors on BTG's parameters, each over a span (low, high). Equal ends fix one.

    Parameters
    ----------
    power
        Of lambda, the transformation's parameter; uniform.
    correlation
        A covariance model's name, or a function of (distances, theta). "exponential" is the
        paper's, theta1^(distance^theta2). Of the others, theta1 is the range and theta2 the shape.
    theta
        A span for each theta, by default the widest. The prior is uniform in theta for
        "exponential" and for a function, and otherwise in exp(-theta).
    nugget
        Of the share of the variance that is not correlated; uniform.
    distance_unit
        The length that the correlation counts as 1, in the unit of the coordinates or in km on the
        sphere. By default, the median distance between the samples.
    transformation
        By default, Box-Cox.

    Examples
    --------
    >>> Prior(power=(0, 1), correlation="spherical", nugget=(0, 0.5)).names
    ['theta1', 'nugget']
    """

    power: Span = (-3.0, 3.0)
    correlation: str | Callable[[Floats, Floats], Floats] = "exponential"
    theta: Sequence[Span] | None = None
    nugget: Span = (0.0, 0.0)
    distance_unit: float | None = None
    transformation: Transformation | None = None

    def __post_init__(self) -> None:
        for name in ("power", "nugget"):
            if np.isscalar(fixed := getattr(self, name)):
                object.__setattr__(self, name, (fixed, fixed))
        is_function = callable(self.correlation)
        if self.theta is None if is_function else self.correlation not in FAMILIES:
            raise InputError(
                f"correlation is one of {', '.join(FAMILIES)}, or a function with theta spans."
            )
        if any(not low <= high for low, high in (self.power, *self.spans)):
            raise InputError("Each span of a prior goes from low to high.")
        if not (0 <= self.nugget[0] < 1 and self.nugget[1] <= 1):
            raise InputError("nugget is a share of the variance, from 0 to below 1.")
        if not is_function:
            self._check_theta(str(self.correlation))

    def _check_theta(self, family: str) -> None:
        *spans, _ = self.spans
        limits = theta_limits(family)
        if len(spans) != len(limits):
            raise InputError(f"The {family} correlation has {len(limits)} theta.")
        for name, (low, high), limit in zip(self.names, spans, limits, strict=False):
            is_open_ended = high == math.inf and limit >= _LARGEST_DRAWN
            if not (low >= 0 and (0 < high <= limit or is_open_ended)):
                up_to = f", up to {limit}" if limit < math.inf else ""
                raise InputError(f"{name} of this correlation lies above 0{up_to}.")
        if family == "exponential" and spans[0][0] == 1:
            raise InputError(
                "theta1 is the correlation at one distance_unit, so it must be below 1."
            )

    @property
    def spans(self) -> list[Span]:
        """Of theta, and last of the nugget."""
        theta = widest_spans(str(self.correlation)) if self.theta is None else self.theta
        return [*theta, self.nugget]

    @property
    def names(self) -> list[str]:
        return [f"theta{number}" for number in range(1, len(self.spans))] + ["nugget"]

    @property
    def free(self) -> list[int]:
        return [index for index, (low, high) in enumerate(self.spans) if low < high]

    def open_ends(self, index: int) -> list[float]:
        """Those of a parameter's span that the prior only nears, since no correlation has them."""
        if index == len(self.spans) - 1:
            limits = [1.0]  # all nugget
        elif callable(self.correlation):
            limits = []
        else:
            limits = [0, 1] if (self.correlation, index) == ("exponential", 0) else [0, math.inf]
        return [float(end) for end in self.spans[index] if end in limits]

    def theta_at(self, shares: Floats) -> Floats:
        """From points of the unit cube, on which the prior of the free parameters is uniform."""
        theta = np.tile([float(low) for low, _ in self.spans], (len(shares), 1))
        for index, share in zip(self.free, np.clip(shares, 1e-12, 1 - 1e-12).T, strict=True):
            low, high = self.spans[index]
            is_nugget = index == len(self.spans) - 1
            if is_nugget or callable(self.correlation) or self.correlation == "exponential":
                theta[:, index] = low + share * (high - low)
            else:
                theta[:, index] = low - np.log1p(share * np.expm1(low - high))
        return theta

    def as_model(self, theta: Floats) -> tuple[str, float, float] | None:
        """The shared covariance model, its range and its shape; None if it has no usable one."""
        if callable(self.correlation):
            return None
        if self.correlation != "exponential":
            shape = float(theta[1]) if len(theta) > 2 else math.nan
            return self.correlation, float(theta[0]), shape
        log_range = -math.log(-math.log(theta[0])) / theta[1]
        return ("stable", math.exp(log_range), float(theta[1])) if abs(log_range) < 15 else None

    def correlations(self, distances: Floats, theta: Floats) -> Floats:
        if callable(self.correlation):
            values = np.asarray(self.correlation(distances, theta[:-1]), dtype=np.float64)
            if values.shape != distances.shape or not (np.abs(values) <= 1 + 1e-12).all():
                raise InputError(
                    f"At theta = {theta[:-1]}, the correlation function does not return a number "
                    "from -1 to 1 for each distance."
                )
        elif self.correlation == "exponential":
            values = np.exp(math.log(theta[0]) * distances ** theta[1])
        else:
            values = FAMILIES[self.correlation].correlation(distances / theta[0], theta[1])
        return np.where(distances == 0, 1, (1 - theta[-1]) * values)
