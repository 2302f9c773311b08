"""Fitting a covariance model to a sample variogram, by least squares with gstat's weights."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.families import FAMILIES, Family
from sthpc.methods.covariance.spatial import Component, Covariance
from sthpc.methods.domain import PLANE, Domain
from sthpc.methods.fitting.variogram import SampleVariogram

LONGEST_RANGE = 30  # in cutoffs; past it the sample variogram cannot tell ranges apart
_RATIOS = 0.05, 1.0
_POLISHED_STARTS = 3


@dataclass(frozen=True)
class ComponentTemplate:
    """A `Component` whose parameters are fitted where they are None."""

    model: str
    partial_sill: float | None = None
    range: float | None = None
    shape: float | None = None
    azimuth: float | None = 0.0
    ratio: float | None = 1.0

    @property
    def family(self) -> Family:
        return FAMILIES[self.model]

    @property
    def unknowns(self) -> list[str]:
        has_shape = self.family.shape is not None
        left_out = [name for name, value in asdict(self).items() if value is None]
        return [name for name in left_out if has_shape or name != "shape"]

    def filled(self, **found: Any) -> Component:
        given: dict[str, Any] = {
            name: value for name, value in asdict(self).items() if value is not None
        }
        return Component(**given | found)


@dataclass(frozen=True)
class SpatialTemplate:
    """A `Covariance` whose parameters are fitted where they are None."""

    components: tuple[ComponentTemplate, ...]
    nugget: float | None = None
    domain: Domain = PLANE

    @property
    def unknowns(self) -> list[str]:
        names = [name for component in self.components for name in component.unknowns]
        return [*names, "nugget"] if self.nugget is None else names

    @property
    def is_anisotropic(self) -> bool:
        return any(component.ratio != 1 for component in self.components)

    def filled(self) -> Covariance:
        """If it has no unknowns."""
        components = tuple(component.filled() for component in self.components)
        return Covariance(components, self.nugget or 0.0, self.domain.sphere)


def expected_gamma(covariance: Covariance, sample: SampleVariogram) -> Floats:
    """Where the bins are not split by direction, the mean over all directions."""
    if sample.azimuth.any() or not covariance.is_anisotropic:
        return covariance.variogram(sample.lags)
    turned = (sample._replace(azimuth=sample.azimuth + angle) for angle in range(0, 180, 10))
    return np.mean([covariance.variogram(each.lags) for each in turned], axis=0)


def weighted_error(covariance: Covariance, sample: SampleVariogram) -> float:
    """The objective: squared errors, weighted by pairs / distance^2."""
    errors = expected_gamma(covariance, sample) - sample.gamma
    return float(np.sum(sample.pairs / sample.distance**2 * errors**2))


def fit_covariance(sample: SampleVariogram, template: SpatialTemplate) -> Covariance:
    """Needs no starting values, and gives the same model in any unit of distance or value."""
    from scipy.optimize import least_squares

    unknowns = len(template.unknowns)
    if len(sample.gamma) < unknowns or not sample.gamma.any():
        raise InputError(
            f"The sample variogram has {np.count_nonzero(sample.gamma)} bins with any variation, "
            f"too few to fit {unknowns} parameters."
        )
    problem = _Projection(sample, template.components, template.nugget)

    def polished(starts: Sequence[Floats]) -> Floats:
        tight = {"ftol": 1e-13, "gtol": 1e-13}
        fits = [least_squares(problem.residuals, x, bounds=(0, 1), **tight) for x in starts]
        return min(fits, key=lambda fit: fit.cost).x

    best = np.empty(0)
    if dimensions := len(problem.searched):
        starts = np.random.default_rng(0).random((40 * dimensions**2, dimensions))
        promising = sorted(starts, key=lambda start: np.sum(problem.residuals(start) ** 2))
        best = polished(promising[: _POLISHED_STARTS * dimensions])
        # A sum's worst trap is to give the short scale to the wrong component.
        best = polished([best, *problem.with_ranges_exchanged(best)])
    *partial_sills, fitted_nugget = problem.sills(best)[0].tolist()
    return Covariance(
        problem.components(best, partial_sills), fitted_nugget, template.domain.sphere
    )


class _Projection:
    """The search runs over the unit cube of ranges, shapes and anisotropies.

    Sills enter linearly, so at each point of it they follow from non-negative least squares.
    """

    def __init__(
        self, sample: SampleVariogram, templates: Sequence[ComponentTemplate], nugget: float | None
    ) -> None:
        self.sample = sample
        self.lags = sample.lags
        self.templates = templates
        weights = np.sqrt(sample.pairs) / sample.distance
        self.weights = weights / np.linalg.norm(weights)
        self.scale = np.linalg.norm(self.weights * sample.gamma)
        self.given_sills = np.array([t.partial_sill for t in templates] + [nugget], dtype=float)
        self.searched = [
            (index, name)
            for index, template in enumerate(templates)
            for name in template.unknowns
            if name != "partial_sill"
        ]

    def components(self, point: Floats, partial_sills: Sequence[float]) -> tuple[Component, ...]:
        found = [{"partial_sill": partial_sill} for partial_sill in partial_sills]
        for (index, name), share in zip(self.searched, point.tolist(), strict=True):
            found[index][name] = self._value(self.templates[index], name, share)
        return tuple(t.filled(**values) for t, values in zip(self.templates, found, strict=True))

    def _value(self, template: ComponentTemplate, name: str, share: float) -> float:
        if name == "azimuth":  # two full periods, so that no direction lies only on a bound
            return 360 * share % 180
        low, high = self._bounds(template, name)
        return float(min(low * math.exp(share * math.log(high / low)), high))

    def _bounds(self, template: ComponentTemplate, name: str) -> tuple[float, float]:
        if name == "range":
            return self.sample.distance.min() / 10, LONGEST_RANGE * self.sample.upper.max()
        if name == "shape" and (shape := template.family.shape):
            return shape.fitted
        return _RATIOS

    def sills(self, point: Floats) -> tuple[Floats, Floats]:
        """The partial sills followed by the nugget, and the weighted residuals that they leave."""
        from scipy.optimize import nnls

        parts = self.components(point, [1.0] * len(self.templates))
        shapes = [1 - part.correlation(self.lags) for part in parts] + [np.ones(len(self.lags))]
        design = np.column_stack(shapes) * self.weights[:, None]
        target = self.sample.gamma * self.weights
        free = np.isnan(self.given_sills)
        sills = np.nan_to_num(self.given_sills)
        if free.any():
            rest = (target - design @ sills) / self.scale
            sills[free] = self.scale * nnls(design[:, free], rest, maxiter=1000)[0]
        return sills, (design @ sills - target) / self.scale

    def with_ranges_exchanged(self, point: Floats) -> Iterator[Floats]:
        ranges = [i for i, (_, name) in enumerate(self.searched) if name == "range"]
        for a, b in itertools.combinations(ranges, 2):
            exchanged = point.copy()
            exchanged[[a, b]] = point[[b, a]]
            yield exchanged

    def residuals(self, point: Floats) -> Floats:
        return self.sills(point)[1]
