"""A GAM as the trend of a map, with networks that carry to the targets the effects they lack."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.domain import Domain
from sthpc.methods.samples import Samples, Targets
from sthpc.methods.trend.basis import TrendBasis
from sthpc.methods.trend.gam import Gam, fit_gam
from sthpc.methods.trend.sann import Sann, Tuner, Tuning


@dataclass(frozen=True)
class GamTerms:
    """The first so many covariates are `linear`. The targets lack those that are `carried`."""

    domain: Domain
    degree: int
    linear: int
    knots: int
    carried: tuple[bool, ...]


@dataclass(frozen=True)
class GamFit:
    """`centers` and `scales` are those of the coordinates, and then of the linear covariates."""

    gam: Gam
    centers: Floats
    scales: Floats


def fit_additive(samples: Samples, terms: GamTerms) -> GamFit:
    assert samples.covariates is not None
    linear, smooth = np.hsplit(samples.covariates, [terms.linear])
    basis = TrendBasis.around(terms.domain, samples.places, linear, terms.degree)
    gam = fit_gam(basis(samples.places, linear).T, smooth, samples.values, terms.knots)
    return GamFit(gam, basis.centers, basis.scales)


def residuals(samples: Samples, fit: GamFit, terms: GamTerms) -> Samples:
    direct, carried = AdditiveTrend(fit, terms).split(samples)
    return replace(samples, values=samples.values - direct - carried, covariates=None)


@dataclass(frozen=True)
class AdditiveTrend:
    fit: GamFit
    terms: GamTerms

    def direct(self, targets: Targets) -> Floats:
        """The part that follows from the targets' own coordinates and covariates."""
        domain = self.terms.domain
        axes = slice(len(domain.spatial_axes))
        basis = TrendBasis(domain, self.terms.degree, self.fit.centers[axes], self.fit.scales[axes])
        polynomial = basis(targets.places, None)
        effects = self._effects(targets.covariates, np.logical_not(self.terms.carried))
        return self.fit.gam.coefficients[: len(polynomial)] @ polynomial + effects

    def as_targets(self, samples: Samples) -> Targets:
        """Without the covariates that are carried."""
        assert samples.covariates is not None
        known = samples.covariates[:, np.logical_not(self.terms.carried)]
        return Targets(samples.places, known, samples.domain)

    def split(self, samples: Samples) -> tuple[Floats, Floats]:
        """At the samples: the part that targets know, and the part that is carried to them."""
        assert samples.covariates is not None
        is_carried = np.array(self.terms.carried)
        carried = self._effects(samples.covariates[:, is_carried], is_carried)
        return self.direct(self.as_targets(samples)), np.broadcast_to(carried, len(samples))

    def _effects(self, columns: Floats | None, is_present: Booleans) -> Floats:
        """The sum of the effects of some covariates, which `columns` holds in their order."""
        gam = self.fit.gam
        linear = self.terms.linear
        numbers = np.flatnonzero(is_present).tolist()
        total = np.zeros(())
        for number, x in zip(numbers, () if columns is None else columns.T, strict=True):
            if number >= linear:
                total = total + gam.effect(number - linear, x)
            else:
                slope = gam.coefficients[gam.span_of(0).start - linear + number]
                row = len(self.terms.domain.spatial_axes) + number
                total = total + slope * (x - self.fit.centers[row]) / self.fit.scales[row]
        return total


class Networks:
    """A network for each time that has samples. Any other time takes that of the nearest.

    `tunings` has a `Tuning` as a row for each time; without it, each is tuned when it is needed.
    """

    def __init__(
        self, samples: Samples, trend: AdditiveTrend, tunings: Floats | None = None
    ) -> None:
        self._space = samples.domain.without_time
        self._positions = self._space.positions(samples.places)
        self._values = trend.split(samples)[1]
        self._tunings = tunings
        self._tuner: Tuner | None = None
        self.times, self._rows = _rows_by_label(samples.times)

    def at(self, step: int) -> Sann:
        rows = self._rows[step][np.lexsort(self._positions[:, self._rows[step]])]
        positions = self._positions[:, rows]
        values = self._values[rows]
        if self._tunings is not None:
            factor, neighbors, error = self._tunings[step]
            return Sann(self._space, positions, values, Tuning(factor, int(neighbors), error))
        if not (self._tuner and np.array_equal(self._tuner.positions, positions)):
            self._tuner = Tuner(self._space, positions)
        return Sann(self._space, positions, values, self._tuner(values))

    def carry(self, targets: Targets) -> tuple[Floats, Floats]:
        """The carried part at the targets, and its network's mean squared error."""
        nearest = np.searchsorted((self.times[1:] + self.times[:-1]) / 2, targets.times)
        values, errors = np.empty((2, len(targets)))
        for step, rows in zip(*_rows_by_label(nearest), strict=True):
            network = self.at(step)
            values[rows] = network(self._space.positions(targets.places[rows]))
            errors[rows] = network.tuning.error
        return values, errors


def tune_networks(samples: Samples, fit: GamFit, terms: GamTerms) -> Floats:
    networks = Networks(samples, AdditiveTrend(fit, terms))
    return np.array([networks.at(step).tuning for step in range(len(networks.times))])


def _rows_by_label(labels: np.ndarray) -> tuple[np.ndarray, Sequence[Integers]]:
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return distinct, np.split(order, starts[1:]) if len(order) else []
